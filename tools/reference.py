"""Rewrite the tables of docs/reference from the code's own descriptions: `python -m tools.reference`."""

import re
from pathlib import Path

from typer.main import get_command

from rtbci.cli import app
from rtbci.pipeline.config import Config, preset_summary, presets
from rtbci.pipeline.config_text import described_tables

FOLDER = Path(__file__).parents[1] / "docs" / "reference"


def _table(noun, rows):
    return f"\n| {noun} | what it is for |\n|---|---|\n" + "".join(f"| `{name}` | {words} |\n" for name, words in rows)


def _settings():
    lines = []
    for name, settings in described_tables(Config()):
        lines += [f"### `[{name}]`", "", "| key | default | meaning |", "|---|---|---|"]
        for key, value, description in settings:
            meaning = re.sub(r"([*<|])", r"\\\1", description)
            lines.append(f"| `{key}` | `{value}` | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def pages():
    """Each page, with what follows its last written heading made anew."""
    commands = ((name, one.get_short_help_str(200)) for name, one in get_command(app).commands.items())
    tails = {
        ("commands.md", "## Commands\n"): _table("command", commands),
        ("settings.md", "## Presets\n"): _table("preset", ((name, preset_summary(name)) for name in presets()))
        + f"\n## Every setting\n\n{_settings()}",
    }
    return {
        FOLDER / name: (FOLDER / name).read_text(encoding="utf-8").partition(heading)[0] + heading + tail
        for (name, heading), tail in tails.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
