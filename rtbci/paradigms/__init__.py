"""What the person is asked, shown and told. Every paradigm runs on the one sequencer."""
