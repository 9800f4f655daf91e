"""Picking a number out of the published streams."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product

import numpy as np

from rtbci.errors import RtbciError, suggest
from rtbci.paradigms.reading import Reading, Row
from rtbci.signal.channels.labels import is_electrode, split_reference, standard_name
from rtbci.signal.channels.places import Places
from rtbci.signal.stage import Setup
from rtbci.signal.streams import Block
from rtbci.text import listing

_SELF_LINK = re.compile(r"(?:^|:)([^:*?\[]+)->\1$")
# A feature is dead once it has kept one value for this long and this many rows.
_CONSTANT_S = 0.5
_CONSTANT_ROWS = 3


def plain(label: str) -> str:
    """A label without spaces and capitals, for comparing."""
    return label.replace(" ", "").lower()


def _matches(label: str, pattern: str) -> bool:
    """Whether `label` matches the wildcard `pattern`.

    A node's link to itself is several times any real one, so it counts only where it is spelt out.
    """
    return fnmatchcase(label, pattern) and (not _SELF_LINK.search(label) or bool(_SELF_LINK.search(pattern)))


def _on_this_cap(stream: str, label: str, setup: Setup, places: Places, setting: str) -> list[str]:
    """`label` with the nearest electrodes for its 10-05 places.

    On a cap with 10-05 names, a missing one is more likely a slip, unless rhythms.channels asks for it too.
    """
    hops = setup.config.connectivity
    if hops.enabled and hops.space == "regions" and (stream in hops.measures if stream else "->" in label):
        return [label]  # a place is a region's name there
    listed = setup.config.rhythms.channels if setup.config.rhythms.enabled else []

    def electrodes(part: str) -> list[str]:
        if part not in places.names and split_reference(part)[1] and split_reference(part)[0] in places.names:
            return [split_reference(part)[0]]
        is_meant = not places.has_standard_names or standard_name(part) in map(standard_name, listed)
        if is_meant and is_electrode(part) and places.are_known and part not in setup.config.rhythms.virtual:
            return [places.names[row] for row in places.find(part, setting)]
        return [part]

    moved = ["".join(parts) for parts in product(*map(electrodes, re.split("(:|->)", label)))]
    return [one for one in moved if _SELF_LINK.search(label) or not _SELF_LINK.search(one)]


class Feature(Reading):
    """One number from a published stream: the mean of the columns whose labels match the patterns."""

    def __init__(self, patterns: Sequence[str], setup: Setup, places: Places, setting: str) -> None:
        numeric = {
            name: stream for name, stream in setup.streams.items() if not stream.is_text and stream.role == "feature"
        }
        parts = [pattern.rpartition("/")[::2] for pattern in patterns]
        named = {name for name, _ in parts if name}
        if len(named) > 1 or not named <= set(numeric):
            raise RtbciError(
                f"{setting} must name one published stream, not {listing(sorted(named))}. Choose from "
                f"{', '.join(numeric) or 'none'}, or add one by rhythms.enabled, tvar.derived, "
                "connectivity.measures or --model."
            )
        wanted = [plain(moved) for part in parts for moved in _on_this_cap(*part, setup, places, setting)]
        for name in named or numeric:
            labels = numeric[name].labels
            self._columns = [i for i, label in enumerate(labels) if any(_matches(plain(label), w) for w in wanted)]
            if self._columns:
                self.labels = [labels[i] for i in self._columns]
                break
        else:
            for stream in named or numeric:
                for band, (_, high) in setup.config.bands_of(stream).items():
                    if high >= setup.signal.sfreq / 2 and any(label.startswith(f"{band}:") for _, label in parts):
                        raise RtbciError(
                            f"{setting} uses the band {band}, which reaches {high:g} Hz. An amplifier that samples at "
                            f"{setup.signal.sfreq:g} Hz shows only what lies below half of that. Lower the band."
                        )
            known = [label for name in named or numeric for label in numeric[name].labels[:5000]]
            raise RtbciError(
                f"{setting} matches no label: {listing(patterns)}.{suggest(parts[0][1], known)} "
                f"Set it to some of: {listing(known, 24)}."
            )
        super().__init__(numeric[name])
        self._ch_names = setup.signal.ch_names
        self._changed_at = -np.inf
        self._n_same = 0

    def electrodes(self) -> list[str]:
        """The electrodes that the feature depends on, in the signal's order."""
        named = self.origin.names_behind(self.labels)
        return [name for name in self._ch_names if name in named]

    @property
    def is_dead(self) -> bool:
        """Whether the feature is absent or constant. No signal from a brain is constant."""
        is_constant = self._n_same >= _CONSTANT_ROWS and self.newest.time - self._changed_at >= _CONSTANT_S
        return is_constant or self.origin.lacks(self.labels)

    def _values(self, block: Block) -> list[float]:
        return (block.values[:, self._columns].sum(axis=1, dtype=np.float64) / len(self._columns)).tolist()

    def take(self, time: float = np.inf) -> Iterator[Row]:
        before = self.newest
        for row in super().take(time):
            if row.value != before.value or row.time < before.time:
                self._changed_at = row.time
                self._n_same = 0
            self._n_same += 1
            before = row
            yield row
