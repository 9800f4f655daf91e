"""The exceptions for bad input, and the warnings of a running pipeline."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class RtbciError(ValueError):
    """Bad input or settings. The message names the cause and the remedy."""


class BusyError(RtbciError):
    """The request is valid, but cannot be met now."""


class WriteError(RtbciError):
    """A result cannot be written to its destination."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_lower = {name.lower(): name for name in known}
    nearest = get_close_matches(wrong.lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""


@dataclass(frozen=True)
class Problem:
    """A warning about a running pipeline: a plain sentence with what to do, and whether the output suffers now."""

    text: str
    degrades: bool = False
    taints_results: bool = False  # if so, it is reported after the analysis of a file too
    is_failure: bool = False  # a stage has stopped for good
