"""Cued trials from which a person's own decoder is trained."""
