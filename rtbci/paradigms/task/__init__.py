"""A bar or a cursor that a decoder moves."""
