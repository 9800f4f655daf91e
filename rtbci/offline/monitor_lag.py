"""The monitor's lag: the time from a frame's stamp until its light reaches a photodiode."""

import tomllib
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import read
from rtbci.io.files.outputs import read_outputs
from rtbci.text import listing

_OFFSETS_S = np.arange(-0.04, 0.25, 0.0005)  # the times around each onset at which the light is read
_MIN_ONSETS = 8
_MIN_CLARITY = 4.0  # the median step from dark to bright, over its median absolute deviation
_EDGE = 30  # steps of `_OFFSETS_S`: the edge is looked for over 15 ms each way


def recorded_lags(path: Path, channel: str) -> list[float]:
    """The 10th, 50th and 90th percentile of the lag in seconds, including the run's own `screen.lag_s`."""
    recording = read(path)
    stored = read_outputs(path, ["frames"])
    columns = dict(zip((each.label for each in recording.channels()), recording.as_sent().T, strict=True))
    if channel not in columns:
        raise RtbciError(
            f"There is no channel {channel!r}.{suggest(channel, columns)} It has {listing(list(columns))}."
        )
    screen = tomllib.loads(stored.about.get("config", "")).get("screen", {})
    frames = stored.blocks.get("frames")
    if not frames or not screen.get("photodiode"):
        raise RtbciError("The patch was not shown. Record with --set screen.photodiode=true and /participant open.")
    texts = frames.values[:, 0].astype(str)
    is_flash = np.char.startswith(texts, "drawn:flash ")
    onsets = frames.times[is_flash if is_flash.any() else np.char.startswith(texts, "drawn:")]
    onsets = onsets - (stored.eeg_start or 0.0) - screen.get("lag_s", 0.0)
    return np.percentile(light_lags(recording.times, columns[channel], onsets), [10, 50, 90]).tolist()


def light_lags(times: FloatArray, light: FloatArray, onsets: FloatArray) -> FloatArray:
    """Seconds from each onset until the light is halfway up, shape (n_onsets,). The channel may have either sign."""
    if len(onsets) < _MIN_ONSETS:
        raise RtbciError(f"There are {len(onsets)} onsets. Record {_MIN_ONSETS} or more, as in a cued test.")
    around = np.interp(onsets[:, None] + _OFFSETS_S, times, np.nan_to_num(light))
    mean = np.median(around - around.mean(axis=1, keepdims=True), axis=0)
    steps = mean[2 * _EDGE :] - mean[: -2 * _EDGE]
    first = int(np.argmax(np.abs(steps) > 0.6 * np.abs(steps).max()))  # the rise comes before the fall
    around *= np.sign(steps[first])
    around = around[:, max(first - _EDGE, 0) : first + 4 * _EDGE]
    dark = np.median(around[:, :_EDGE], axis=1)
    bright = np.median(around[:, -_EDGE:], axis=1)
    if not np.median(bright - dark) > _MIN_CLARITY * np.median(np.abs(bright - dark - np.median(bright - dark))):
        raise RtbciError("That channel does not follow the patch. Fix the photodiode on the upper left corner.")
    return _OFFSETS_S[max(first - _EDGE, 0) + np.argmax(around > (dark + bright)[:, None] / 2, axis=1)]
