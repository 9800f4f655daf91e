"""The running run: its input, lanes, outlets and recording."""
