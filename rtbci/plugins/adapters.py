"""Wraps a user's function as a stage, and checks the streams and blocks that a user's code gives."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.settings import STREAM_NAME
from rtbci.signal.epochs import Epochs
from rtbci.signal.stage import Lane
from rtbci.signal.streams import Block, Blocks, Origin, Stream
from rtbci.signal.windows import Window
from rtbci.text import encodable

_MAX_VALUE = float(np.finfo(np.float32).max)  # the largest value that an outlet carries


class WrongOutput(Exception):
    """A user's code gave something that cannot be used. The text completes "it is set aside, because it …"."""


class OwnFunction:
    """Runs a user's `function(samples, sfreq)` on each hop's window. A first call, on noise, finds its labels."""

    lane: Lane = "hop"

    def __init__(self, function: Callable[..., Any], name: str, ch_names: list[str], sfreq: float, length: int) -> None:
        self._function = function
        self._sfreq = sfreq
        self._name = name
        self._ch_names = ch_names
        self._length = length
        labels, _ = self._row(np.random.default_rng(0).normal(scale=10, size=(length, len(ch_names))))
        self.streams = {name: Stream.labelled(name, labels)}

    def _row(self, samples: FloatArray) -> tuple[list[str], FloatArray]:
        """Call the function, and return its labels and one value for each."""
        found = self._function(samples, self._sfreq)
        if isinstance(found, Mapping):
            found = {str(label): value for label, value in found.items()}
            labels = list(found)
            values = _numbers(list(found.values()))
        else:
            values = _numbers(found)
            labels = self._ch_names if values.ndim else [self._name]
        if not labels or np.atleast_1d(values).shape != (len(labels),):
            raise WrongOutput(
                f"returned the shape {values.shape}, and not a number, a dict of numbers, or {len(self._ch_names)} "
                "values, one for each channel"
            )
        return labels, np.atleast_1d(values)

    def process(self, window: Window) -> Blocks:
        """One row for the newest `length` samples of `window`."""
        labels, values = self._row(window.samples[-self._length :])
        stream = self.streams[self._name]
        if set(labels) != set(stream.labels):
            raise WrongOutput("returned another shape, or other labels, than on its first call")
        row = dict(zip(labels, values, strict=True))
        return {self._name: stream.block(np.array([window.time]), np.array([row[label] for label in stream.labels]))}


def _numbers(found: Any) -> FloatArray:
    try:
        if found is not None and not np.iscomplexobj(found):
            return np.array(found, np.float64)
    except (TypeError, ValueError):
        pass
    raise WrongOutput(f"returned {repr(found)[:60]}, and not real numbers")


def checked_epochs(made: Any) -> Epochs | None:
    """The epochs that the user's object asks for, if any. An attribute `epochs` of another type is ignored."""
    epochs = getattr(made, "epochs", None)
    if not isinstance(epochs, Epochs):
        return None
    if getattr(made, "lane", "") == "hop":
        raise WrongOutput('asks both for epochs and for the lane "hop"')
    return epochs


def checked_streams(made: Any, origin: Origin) -> dict[str, Stream]:
    """Check the `streams` of the user's object, and return them with `origin` set."""
    streams = getattr(made, "streams", None)
    if not isinstance(streams, Mapping) or not callable(getattr(made, "process", None)):
        raise WrongOutput("lacks `streams`, a dict from name to Stream, or `process`")
    for name, stream in streams.items():
        if not isinstance(stream, Stream) or stream.name != name or not re.fullmatch(STREAM_NAME, name):
            raise WrongOutput(f"lists {name!r}, which is not a Stream of that name in letters, digits, _ and -")
        if not stream.labels or not all(isinstance(label, str) for label in stream.labels):
            raise WrongOutput(f"gives {name!r} no labels, or some that are not text")
    return {name: replace(stream, origin=origin) for name, stream in streams.items()}


def checked_blocks(found: Any, streams: Mapping[str, Stream], moments: FloatArray, valid: np.ndarray) -> Blocks:
    """Check the blocks that a user's code returned in `found`, and copy them.

    `valid` is the signal's validity at each of the times `moments`.
    """
    if not isinstance(found, Mapping) or not all(isinstance(block, Block) for block in found.values()):
        raise WrongOutput(f"returned {repr(found)[:60]}, and not a dict from a stream's name to a Block")
    blocks = {}
    for name, block in found.items():
        if name not in streams:
            raise WrongOutput(f"returned {name!r}, which is not among its streams")
        stream = streams[name]
        times = _numbers(block.times)
        values = np.array(block.values, object) if stream.is_text else _numbers(block.values)
        if times.ndim != 1 or values.shape != (len(times), stream.width):
            raise WrongOutput(f"gave {name!r} the shape {values.shape}, and not ({times.size}, {stream.width})")
        if not (np.isfinite(times) & (times <= moments[-1] + 1e-6)).all():
            raise WrongOutput(f"gave {name!r} times that are no numbers, or later than its samples'")
        is_valid = block.valid & valid[np.searchsorted(moments, times - 1e-6).clip(max=len(moments) - 1)]
        if stream.is_text:
            values = np.array([[encodable(str(text)) for text in row] for row in values], object).reshape(values.shape)
            kept = is_valid | (stream.role != "action")
        else:
            kept = (np.abs(values) <= _MAX_VALUE).all(axis=1)
            if (is_valid & ~kept).any():  # the logarithm of a dead signal, say, is not the code's fault
                raise WrongOutput(f"returned NaN or Inf in {name!r}")
        blocks[name] = stream.block(times[kept], values[kept], is_valid[kept])
    return blocks
