"""The one writer of all results: `destination` for files and folders, and `tables` for what is in a table."""
