"""Adaptive autoregressive trackers, updated on every sample."""
