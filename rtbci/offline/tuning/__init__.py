"""Tuning the trackers on recordings, and drawing what they see."""
