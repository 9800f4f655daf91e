"""Which samples, and so which rows, may be believed. All of it follows from the flags."""

from collections.abc import Mapping

import numpy as np

from rtbci.arrays import BoolArray, IntArray
from rtbci.signal.streams import ARTIFACT, BAD, CHANGED, EYES, GROSS, VOID, Blocks, Chunk, Stream

ONSET_S = 0.15  # an artifact begins about this long before it crosses a threshold
_LEAST_CLEAN_SHARE = 0.5
VALIDITY = Stream.labelled("validity", ["validity"], is_text=True, role="status")
_REPEAT_S = 1.0  # for a client that has just come


class CleanRun:
    """Finds the samples that are unflagged, as are the `span` before them in their segment.

    A gross artifact counts for `ringing` samples more. The `ignored` flags do not count. With
    `starts_clean`, the very first sample needs none before it.
    """

    def __init__(self, span: float, ringing: int = 0, ignored: int = 0, starts_clean: bool = False) -> None:
        self._span, self._ringing, self._counted = span, ringing, BAD & ~np.uint8(ignored)
        self._run, self._starts_clean = int(span) * starts_clean, starts_clean

    def process(self, chunk: Chunk) -> BoolArray:
        """`chunk` holds at least one sample."""
        flags, run = chunk.flags, 0 if chunk.starts_segment and not self._starts_clean else self._run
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
    """Whether a model that leaves out all but the `clean` samples still describes the present."""
    is_bad = (flags[-len(clean) :] & (GROSS | VOID)).any() or (flags[-n_newest:] & ARTIFACT).any()
    return bool(not is_bad and clean.mean() >= _LEAST_CLEAN_SHARE)


class ValidityChanges:
    """`Block.valid` for outlets and files, whose columns are fixed: `probabilities=0` from that row on."""

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        features = [name for name, stream in streams.items() if stream.role == "feature" and not stream.is_text]
        self._told = dict.fromkeys(features, (-np.inf, False))

    def of(self, blocks: Blocks) -> Blocks:
        events = []
        for name in self._told.keys() & blocks.keys():
            (told_at, was_valid), block = self._told[name], blocks[name]
            is_due = not 0 <= block.times[-1] - told_at < _REPEAT_S
            if is_due or (block.valid != was_valid).any():
                news = np.diff(block.valid, prepend=was_valid)
                news[0 if told_at == -np.inf else -1] |= is_due
                events += [(block.times[i], f"{name}={int(block.valid[i])}") for i in np.flatnonzero(news)]
                self._told[name] = block.times[news][-1], bool(block.valid[-1])
        return {VALIDITY.name: VALIDITY.events(sorted(events))} if events else {}
