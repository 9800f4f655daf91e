"""The live service: a run's input, lanes, outlets and recording, and the study that it belongs to."""
