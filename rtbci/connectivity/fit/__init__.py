"""Fitting MVAR models to arrays."""
