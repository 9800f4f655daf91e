"""EEG with a known network, for the demo, the benchmarks and the tests."""
