"""Connectivity measures, from coefficients or straight from signals. Each runs where its input lies."""
