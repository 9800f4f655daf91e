"""LSL inlets, outlets and player, and the file readers."""
