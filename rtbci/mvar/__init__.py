"""Directed connectivity from a multivariate autoregressive model of sources."""
