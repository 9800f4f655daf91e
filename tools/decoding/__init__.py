"""The decoding tables of docs/decoding.md."""
