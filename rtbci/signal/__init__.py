"""The contract of a stage, and what passes between stages: chunks, windows, epochs, events and streams."""
