"""Neurofeedback: protocols, thresholds and rewards."""
