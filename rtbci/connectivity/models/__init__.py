"""Models that follow a signal, one segment after another."""
