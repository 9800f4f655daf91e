"""Which sentences of a protocol's methods hold for all of its recordings, and which only for some."""

import re
from collections import defaultdict
from collections.abc import Sequence

from rtbci.offline.report.blocks import Described
from rtbci.text import listing

_MAX_NAMED_RUNS = 6


def split_by_variation(paragraph: str, files: Sequence[Described]) -> tuple[str, list[tuple[str, str]]]:
    """Split `paragraph` into the text that holds for all `files`, and the other sentences with their runs.

    A run that ended before it gave feedback is ignored, unless all did.
    """
    files = [file for file in files if file.as_given] or files
    runs: dict[str, list[str]] = defaultdict(list)
    for file in files:
        for sentence in dict.fromkeys(_sentences(file.methods)):
            runs[sentence].append(_name_of(file))
    varying = {sentence: names for sentence, names in runs.items() if len(names) < len(files)}
    common = " ".join(sentence for sentence in _sentences(paragraph) if sentence not in varying)
    return common, [(sentence, listing(names, _MAX_NAMED_RUNS)) for sentence, names in varying.items()]


def _sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) ", text) if text else []


def _name_of(file: Described) -> str:
    if not file.visit:
        return file.name
    return f"{file.participant} at visit {file.visit}" + (f" run {file.run}" if file.run > 1 else "")
