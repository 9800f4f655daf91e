"""Filling in missing samples, for a file format that cannot store them."""

from typing import Any

import numpy as np

BAD_MISSING = "BAD missing"
_MAX_MISSING_SHARE = 0.5  # a channel that lacks more of its samples is marked as bad


def bridge_missing(raw: Any) -> None:
    """Fill each missing stretch of an MNE `Raw` with a straight line between its neighbours, and mark it as bad.

    A line makes no step, whatever the channel's offset, so it does not ring in a later filter. A channel that lacks
    most of its samples is marked as a bad channel, so that it does not cost the other channels their time.
    """
    is_missing = ~np.isfinite(raw.get_data())  # (n_channels, n_samples)
    if not is_missing.any():
        return
    raw.apply_function(_bridged, picks="all", verbose="error")

    is_mostly_missing = is_missing.mean(axis=1) > _MAX_MISSING_SHARE
    absent = [name for name, is_absent in zip(raw.ch_names, is_mostly_missing, strict=True) if is_absent]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *absent]))

    is_bad = is_missing[~is_mostly_missing].any(axis=0) | is_missing.all(axis=0)
    starts, stops = np.flatnonzero(np.diff(is_bad, prepend=False, append=False)).reshape(-1, 2).T
    if len(starts):
        raw.annotations.append(starts / raw.info["sfreq"], (stops - starts) / raw.info["sfreq"], BAD_MISSING)


def _bridged(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros_like(values)
    return np.interp(np.arange(len(values)), known, values[known])
