"""Latency sweeps and fault scenarios."""
