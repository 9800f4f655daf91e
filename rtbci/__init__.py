"""Real-time EEG: adaptive AR trackers and directed connectivity."""
