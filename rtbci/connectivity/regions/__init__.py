"""Regions of the cortex: where they lie, how the cap sees them, and the beamformer that makes their signals."""
