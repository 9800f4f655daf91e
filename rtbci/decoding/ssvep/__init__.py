"""Gaze keys: which steady flicker the person looks at, from its SSVEP."""
