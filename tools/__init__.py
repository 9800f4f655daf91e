"""Benchmarks and studies. Run each as a module, from the project's folder."""
