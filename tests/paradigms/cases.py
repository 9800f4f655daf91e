"""Protocols that stay as they are, whatever becomes of the presets."""

from pathlib import Path

RELEASED = Path(__file__).parents[1] / "formats" / "presets-0.1"
ALPHA = RELEASED / "alpha.toml"
ENVELOPE = Path(__file__).with_name("envelope.toml")
