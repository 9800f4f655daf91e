"""Writes settings as commented TOML, from the same models that validate them."""

import json
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import tomli_w
from pydantic import BaseModel

from rtbci.pipeline.config import Config


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in value]
        pairs = ", ".join(f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)  # for text, numbers and booleans, JSON is valid TOML


def described_tables(model: BaseModel, name: str = "") -> Iterator[tuple[str, list[tuple[str, str, str]]]]:
    """Each table's name, with the key, value and description of its settings."""
    values = model.model_dump(mode="json", exclude_none=True)
    if name == "rhythms":  # each virtual channel is of one kind, and the other keys would only confuse
        values["virtual"] = {key: {k: v for k, v in one.items() if v} for key, one in values["virtual"].items()}
    fields = type(model).model_fields
    attributes = {key: getattr(model, key) for key in fields}
    inner = {key: table for key, table in attributes.items() if isinstance(table, BaseModel)}
    plain = [key for key in fields if key not in inner and key in values and key != "stages"]
    if plain:
        yield name, [(key, _toml(values[key]), " ".join((fields[key].description or "").split())) for key in plain]
    for key, table in inner.items():
        yield from described_tables(table, f"{name}.{key}".lstrip("."))


def commented_toml(config: Config) -> str:
    """`config` as TOML, with each setting's description as a comment above it."""
    lines = ["# Settings for rtbci. Whatever is left out keeps its default."]
    for name, settings in described_tables(config):
        lines += ["", f"[{name}]"]
        for key, value, description in settings:
            lines += [*textwrap.wrap(description, 100, initial_indent="# ", subsequent_indent="# "), f"{key} = {value}"]
    own = {name: {"use": stage.use, **stage.arguments} for name, stage in config.stages.items()}
    return "\n".join(lines) + "\n" + (f"\n{tomli_w.dumps({'stages': own})}" if own else "")
