"""Accuracy and speed of the adaptive AR trackers: the tables of docs/evidence/trackers.md."""
