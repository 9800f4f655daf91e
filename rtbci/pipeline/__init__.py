"""The loop that runs the stages, and the config that chooses them."""
