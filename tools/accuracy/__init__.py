"""Connectivity against planted truth, SCoT and real recordings."""
