"""From EEG to class probabilities and commands."""
