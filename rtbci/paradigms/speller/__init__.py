"""The speller and the yes/no channel: the person attends to one of several keys that flash."""
