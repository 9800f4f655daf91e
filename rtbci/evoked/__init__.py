"""Responses that a stimulus evokes: to steady flicker (SSVEP), and to single flashes (P300)."""
