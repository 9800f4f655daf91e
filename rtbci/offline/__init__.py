"""The pipeline over files."""
