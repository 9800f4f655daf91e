"""What changes around a cue, in one person or a group."""
