"""A study: a folder of protocols and recordings."""
