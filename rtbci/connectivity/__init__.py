"""Directed connectivity: MVAR models, their ICA sources and their measures, on a CPU or a GPU."""
