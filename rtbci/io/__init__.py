"""Input and output: LSL inlets and outlets, OSC, the player, the XDF recorder and the file readers."""
