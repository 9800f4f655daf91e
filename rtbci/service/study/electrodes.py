"""Making a protocol's features follow the form's field Electrodes."""

import re
from itertools import product
from typing import Any

from rtbci.errors import RtbciError
from rtbci.paradigms.feedback.settings import Inhibit, Reward
from rtbci.pipeline.config import Config
from rtbci.signal.channels.labels import is_electrode, standard_name

_BETWEEN_PLACES = "(/|:|->)"


def with_features_moved(base: Config, edited: Config) -> dict[str, Any]:
    """The feedback's fields, with each electrode that was replaced in `rhythms.channels` replaced there too."""
    own = edited.feedback
    new = edited.rhythms.channels
    if new in ("all", base.rhythms.channels):
        return {}
    if not edited.rhythms.enabled and not any(":" in pattern for pattern in own.value):
        raise RtbciError("rhythms.channels has no effect on this protocol's feature. Leave it, and change the feature.")
    rows: list[Inhibit | Reward] = [*own.inhibits, *own.rewards]
    trained = _places_in([*own.value, *own.over])
    named = _places_in([*own.value, *own.over, *(pattern for row in rows for pattern in row.feature)])
    old = named if base.rhythms.channels == "all" else list(map(standard_name, base.rhythms.channels))
    moves = _moves(old, list(map(standard_name, new)), trained, named)

    def moved(patterns: list[str]) -> list[str]:
        return list(dict.fromkeys(one for pattern in patterns for one in _moved(pattern, moves)))

    fields: dict[str, Any] = {"feedback.value": moved(own.value), "feedback.over": moved(own.over)}
    for key, listed in ("feedback.inhibits", own.inhibits), ("feedback.rewards", own.rewards):
        fields[key] = [row.model_dump(exclude_none=True) | {"feature": moved(row.feature)} for row in listed]
    return fields


def _places_in(patterns: list[str]) -> list[str]:
    words = [word.strip() for pattern in patterns for word in re.split(_BETWEEN_PLACES, pattern)]
    return list(dict.fromkeys(standard_name(word) for word in words if is_electrode(word)))


def _moves(old: list[str], new: list[str], trained: list[str], named: list[str]) -> dict[str, list[str]]:
    """For each old electrode that a feature still names, those that take its place."""
    gone = [place for place in old if place not in new]
    added = [place for place in new if place not in old]
    if not gone:  # if there was one electrode, those added beside it join its features, unless one names them
        unused = [place for place in added if place not in named]
        return {old[0]: [old[0], *unused]} if len(old) == 1 and trained == old else {}
    if len(gone) == len(added):
        return {place: [other] for place, other in zip(gone, added, strict=True)}
    if len(gone) == 1 and added:
        return {gone[0]: added}
    if still_named := [place for place in gone if place in named]:
        raise RtbciError(
            f"rhythms.channels no longer has {', '.join(still_named)}, and it is not clear what takes its place. "
            "Change the features and inhibits that name it too."
        )
    return {}


def _moved(pattern: str, moves: dict[str, list[str]]) -> list[str]:
    parts = re.split(_BETWEEN_PLACES, pattern)
    choices = [moves.get(standard_name(part.strip()), [part]) for part in parts]
    return ["".join(chosen) for chosen in product(*choices)]
