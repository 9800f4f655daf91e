"""The speller: which flashes the person attends to, from their P300."""
