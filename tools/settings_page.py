"""Rewrite the tables of docs/settings.md from the settings' own descriptions."""

from pathlib import Path

from rtbci.config_text import markdown_tables

if __name__ == "__main__":
    page = Path(__file__).parents[1] / "docs" / "settings.md"
    introduction = page.read_text(encoding="utf-8").partition("### `[")[0]
    page.write_text(introduction + markdown_tables(), encoding="utf-8")
