"""Training and scoring decoders on recordings."""
