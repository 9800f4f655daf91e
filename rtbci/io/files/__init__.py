"""Recordings of any supported format, as EEG in µV with markers."""

from rtbci.io.files.reader import read
from rtbci.io.files.recording import Recording

__all__ = ["Recording", "read"]
