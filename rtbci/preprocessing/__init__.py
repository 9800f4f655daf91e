"""Filters, the reference, and finding bad channels, artifacts and signals that come from no brain."""
