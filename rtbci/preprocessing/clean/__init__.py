"""Removing blinks, and repairing bursts."""
