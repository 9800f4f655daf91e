"""MATLAB and NumPy files: one matrix of samples, and perhaps a rate, triggers and names. Nothing is unpickled."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.recording import Column, Contents, Notes
from rtbci.io.files.timing import settle
from rtbci.settings import MAX_CHANNELS
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.labels import is_electrode, kind_of
from rtbci.text import listing

_RATE = re.compile(r"f_?s|s_?freq|s_?rate|sr|f_?sample|sampl\w*(rate|freq\w*)|rate", re.IGNORECASE)
_TIME = re.compile(r"t|times?|time_?stamps?", re.IGNORECASE)
_CODES = re.compile(r"y|y_stim|labels?|class(es)?|cues?|codes?", re.IGNORECASE)
_NAMES = re.compile(r"(ch|chan|channel|electrode)s?_?(names?|labels?)?|clab|names", re.IGNORECASE)
_MIN_SAMPLES = 64  # a shorter array is not taken for the EEG


def read_arrays(path: Path, sfreq: float | None, wanted: str | None, notes: Notes) -> Contents:
    """Read a .mat, .npz or .npy file. `wanted` names the array of samples, where that is not clear."""
    arrays = _load(path, notes)
    name = _samples_among(arrays, wanted)
    samples = arrays[name].reshape(len(arrays[name]), -1).astype(np.float64)
    samples = samples.T if samples.shape[1] > len(samples) else samples
    if samples.shape[1] > MAX_CHANNELS:
        raise RtbciError(f"{name} has the shape {samples.shape}, and so over {MAX_CHANNELS} channels. Save EEG only.")
    # Of several runs in one file, each has its own rate and triggers.
    own = {key: one for key, one in arrays.items() if key != name and name.startswith(key[: key.rfind(".") + 1])}
    beside = {key.rpartition(".")[2]: one for key, one in own.items()}
    numbers = {key: one for key, one in beside.items() if one.dtype.kind in "biuf"}
    rates = [float(one) for key, one in numbers.items() if not one.ndim and _RATE.fullmatch(key) and one > 0]
    vectors = {key: one.astype(np.float64) for key, one in numbers.items() if one.shape == samples.shape[:1]}
    stamps = next((vectors.pop(key) for key in list(vectors) if _TIME.fullmatch(key)), None)
    if stamps is not None and rates:
        step = np.nanmedian(np.diff(stamps))
        if step > 0:  # in s, ms, µs or samples
            stamps = stamps / min((1, 1e3, 1e6, rates[0]), key=lambda unit: abs(np.log(step * rates[0] / unit)))
    rate, grid = settle(len(samples), stamps, None, rates[0] if rates else None, sfreq, notes)
    labels = _labels_among(beside, samples.shape[1])
    columns = [Column(Channel(label.strip()), values) for label, values in zip(labels, samples.T, strict=True)]
    for key, values in vectors.items():
        is_codes = kind_of(key) == "trigger" or _CODES.fullmatch(key) or (len(vectors) == 1 and not (values % 1).any())
        columns.append(Column(Channel(key, "trigger" if is_codes else "misc"), values))
    times = grid.ticks / rate
    markers = []
    for texts in (one.astype(str) for one in beside.values() if one.dtype.kind in "US" and one.shape == times.shape):
        begins = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
        markers += [(float(times[k]), texts[k].strip()) for k in begins if texts[k].strip()]
    used = {name, *(key for key, one in own.items() if one.shape == times.shape or not one.ndim)}
    unused = [key for key, one in arrays.items() if key not in used and one.dtype.kind in "biuf"]
    if unused:
        notes.warn(f"These arrays were not used, and any cues in them are not read: {listing(unused)}.")
    return Contents(columns, rate, times, markers)


def _labels_among(arrays: Mapping[str, np.ndarray], n_channels: int) -> list[str]:
    """The channels' labels: an array of one text for each, whose name says so or which names electrodes."""
    for key, one in arrays.items():
        texts = one.astype(str).tolist() if one.dtype.kind in "US" and one.shape == (n_channels,) else []
        if texts and (_NAMES.fullmatch(key) or 2 * sum(map(is_electrode, texts)) > n_channels):
            return texts
    return [""] * n_channels


def _samples_among(arrays: Mapping[str, np.ndarray], wanted: str | None) -> str:
    """The name of the array that holds the EEG."""
    long = [
        key
        for key, one in arrays.items()
        if one.dtype.kind in "iuf" and 0 < one.ndim < 3 and max(one.shape) >= _MIN_SAMPLES
    ]
    vectors = [key for key in long if not _TIME.fullmatch(key) and (arrays[key] % 1).any()]
    if wanted:
        found = [key for key in long if key == wanted]
    else:
        found = [key for key in long if arrays[key].ndim == 2] or vectors
    if len(found) != 1:
        held = listing([f"{key} ({' × '.join(map(str, one.shape)) or 'one value'})" for key, one in arrays.items()], 30)
        remedy = (
            "Name the samples with --stream." if long else "Save one matrix of continuous samples, and the rate as fs."
        )
        raise RtbciError(f"It is not clear which of its arrays is the EEG. It holds {held or 'none'}. {remedy}")
    return found[0]


def _load(path: Path, notes: Notes) -> dict[str, np.ndarray]:
    if path.suffix.lower() == ".mat":
        from pymatreader import read_mat

        with warnings.catch_warnings(action="ignore"):
            return dict(_flattened({key: one for key, one in read_mat(str(path)).items() if key[:2] != "__"}))
    with path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
        except ValueError as error:
            raise RtbciError("It holds Python objects, which are never loaded. Save plain arrays.") from error
        if isinstance(loaded, np.ndarray):
            return {"its array": loaded.squeeze()}
        arrays = {}
        for key in loaded.files:
            try:
                arrays[key] = loaded[key].squeeze()
            except ValueError:
                notes.warn(f"{key} holds Python objects, which are never loaded.")
        return arrays


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Each array in `value`, with its name. A field of a struct is `struct.field`, and an entry of a cell `cell.1`."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _flattened(inner, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list) and not all(isinstance(one, str | int | float) for one in value):
        yield from _flattened(dict(enumerate(value, 1)), name)
    else:
        yield name, np.asarray(value).squeeze()
