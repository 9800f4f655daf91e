"""Slow cortical potentials."""
