"""Gaze keys: the person selects a key by looking at its flicker."""
