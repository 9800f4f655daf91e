"""`rtbci analyze` over many recordings, here or on a cluster."""
