"""What the columns of an input are: their names, types, units and places on the head."""
