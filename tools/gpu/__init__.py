"""Checks and timings of the GPU path, and a stand-in for machines that have no GPU."""
