"""Decides from the samples' flags which samples, and so which output rows, are valid."""

from collections.abc import Mapping

import numpy as np

from rtbci.arrays import BoolArray, IntArray
from rtbci.signal.streams import ARTIFACT, BAD, CHANGED, EYES, GROSS, VOID, Blocks, Chunk, Stream

ONSET_S = 0.15  # an artifact begins about this long before it crosses a threshold
_MIN_CLEAN_SHARE = 0.5  # of a model's window
VALIDITY = Stream.labelled("validity", ["validity"], is_text=True, role="status")
_REPEAT_S = 1.0  # validity is repeated this often, for a client that has just connected


class CleanRun:
    """Finds the samples that are unflagged, as are the `span` before them in their segment.

    A gross artifact counts for `ringing` samples more. The `ignored` flags do not count. With
    `starts_clean`, the very first sample needs none before it.
    """

    def __init__(self, span: float, ringing: int = 0, ignored: int = 0, starts_clean: bool = False) -> None:
        self._span = span
        self._ringing = ringing
        self._counted = BAD & ~np.uint8(ignored)
        self._run = int(span) if starts_clean else 0
        self._starts_clean = starts_clean

    def process(self, chunk: Chunk) -> BoolArray:
        """Which samples end a clean run, shape (n_samples,). `chunk` must hold at least one."""
        flags = chunk.flags
        run = 0 if chunk.starts_segment and not self._starts_clean else self._run
        self._starts_clean = False
        position = np.arange(len(flags))
        if flags.any():
            bad_until = position + np.where(flags & GROSS, self._ringing, 0)
            last_bad = np.maximum.accumulate(np.where(flags & self._counted, bad_until, -1 - run))
            runs = position - np.maximum(last_bad, -1 - run)
        else:
            runs = position + (1 + run)
        self._run = int(runs[-1])
        return runs > self._span


def learnable(flags: IntArray, sfreq: float, since_last_change: bool = True) -> BoolArray:
    """The samples that a model may learn from. The changing projection of a repair could pass for a link.

    A model of the present takes only those `since_last_change` of the preprocessing.
    """
    clean = flags & ~np.uint8(CHANGED | EYES | VOID) == 0
    if since_last_change:
        clean[: np.flatnonzero(flags & CHANGED).max(initial=0)] = False
    for crossing in np.flatnonzero(flags[1:] & ~flags[:-1] & ARTIFACT) + 1:
        clean[max(0, crossing - round(ONSET_S * sfreq)) : crossing] = False
    return clean


def can_be_fitted(flags: IntArray, clean: BoolArray, n_newest: int) -> bool:
    """True if a model fitted on only the `clean` samples still describes the present."""
    is_bad = (flags[-len(clean) :] & (GROSS | VOID)).any() or (flags[-n_newest:] & ARTIFACT).any()
    return bool(not is_bad and clean.mean() >= _MIN_CLEAN_SHARE)


class ValidityChanges:
    """Reports changes of `Block.valid` as markers, for outlets and files, whose columns are fixed.

    `probabilities=0` says that the stream `probabilities` is invalid from that row on.
    """

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        features = [name for name, stream in streams.items() if stream.role == "feature" and not stream.is_text]
        self._last_reported = dict.fromkeys(features, (-np.inf, False))

    def of(self, blocks: Blocks) -> Blocks:
        """The validity markers for `blocks`: one for each change, and a repeat every second."""
        events = []
        for name in self._last_reported.keys() & blocks.keys():
            (reported_at, was_valid) = self._last_reported[name]
            block = blocks[name]
            is_due = not 0 <= block.times[-1] - reported_at < _REPEAT_S
            if is_due or (block.valid != was_valid).any():
                is_reported = np.diff(block.valid, prepend=was_valid)
                is_reported[0 if reported_at == -np.inf else -1] |= is_due
                events += [(block.times[i], f"{name}={int(block.valid[i])}") for i in np.flatnonzero(is_reported)]
                self._last_reported[name] = block.times[is_reported][-1], bool(block.valid[-1])
        return {VALIDITY.name: VALIDITY.events(sorted(events))} if events else {}
