"""From raw samples to clean ones: timeline, channels, filters, quality, windows."""
