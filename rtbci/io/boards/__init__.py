"""A bridge from BrainFlow's boards to LSL."""
