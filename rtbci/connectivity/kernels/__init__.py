"""The innermost loops: compiled by numba for the CPU, and by cupyx.jit for a GPU."""
