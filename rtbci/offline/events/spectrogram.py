"""One recording's time-frequency map, from a tracker beside Morlet wavelets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import minimum_filter1d

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.events import maps
from rtbci.offline.events.design import Design
from rtbci.offline.events.figures import draw_map
from rtbci.offline.events.person import joined
from rtbci.offline.events.trials import count_trials, cut_run
from rtbci.offline.tuning.tune_signal import TrackedSignal

_STEP_HZ = 0.5
_SETTLING_S = 2.0  # left out at the start of a whole recording's map
_MAX_COLUMNS = 1000  # in the picture of a whole recording


@dataclass(frozen=True)
class Spectrogram:
    """Power in µV²/Hz, shape (n_channels, n_freqs, n_times), and NaN where nothing is clean."""

    tracker: FloatArray
    morlet: FloatArray
    ch_names: list[str]
    freqs: FloatArray
    times: FloatArray
    n_trials: int
    account: str  # of the trials that were left out; empty if none was
    blur: maps.Blur


def spectrogram(recording: Recording, design: Design) -> Spectrogram:
    """The mean of the clean trials, or the whole recording if the design names no marker."""
    run = cut_run(recording, design, needs_brain=False)  # a test signal may be drawn too
    signal = run.tracked
    settings = design.config.tvar
    freqs = maps.frequencies(signal, _STEP_HZ)
    both = maps.tracker_maps(signal, settings, freqs), maps.morlet_maps(signal, freqs)
    if design.classes:
        onsets = [trial.onset for trial in joined([run], design, 1).trials]
        times = np.arange(design.start_s, design.stop_s, 1 / signal.sfreq)
        tracker, morlet = (maps.around(own, signal, onsets, times).mean(axis=0) for own in both)
    else:
        (times, tracker), (_, morlet) = (_in_columns(own, signal) for own in both)
    blur = maps.blur_of(settings, signal.ch_names[0], signal.sfreq)
    account = count_trials(run.counts) if run.counts.total() > len(run.trials) else ""
    return Spectrogram(tracker, morlet, signal.ch_names, freqs, times, len(run.trials), account, blur)


def _in_columns(channels: Iterator[FloatArray], signal: TrackedSignal) -> tuple[FloatArray, FloatArray]:
    """The times of a picture's columns, and the mean of the clean samples in each."""
    is_clean = minimum_filter1d(signal.learns, 2 * round(maps.WAVELET_S * signal.sfreq) + 1)
    is_clean &= signal.times >= signal.times[0] + _SETTLING_S
    if is_clean.sum() < signal.sfreq:
        raise RtbciError(
            f"The recording has less than 1 s of clean signal after its first {_SETTLING_S:g} s. "
            "Give a longer one, or set quality.enabled = false."
        )
    size = -(-len(signal.times) // _MAX_COLUMNS)
    rows = np.arange(len(signal.times) // size * size).reshape(-1, size)
    counts = is_clean[rows].sum(axis=1)
    sums = [(is_clean * power)[:, rows].sum(axis=2) for power in channels]
    return signal.times[rows].mean(axis=1), np.array(sums) / np.where(counts, counts, np.nan)


def plot_spectrogram(result: Spectrogram, method: str, title: str, is_relative: bool) -> Figure:
    """Draw a row for each channel, on one scale.

    If `is_relative`, the baseline is the time before the event and its blur.
    """
    power = np.ma.masked_invalid([result.tracker, result.morlet]) + 1e-30
    if is_relative:
        is_baseline = result.times <= max(min(result.blur.first_s, 0), result.times[0] / 2)
        power = power / power[..., is_baseline].mean(axis=-1, keepdims=True)
    decibels = 10 * np.ma.log10(power)
    most = np.percentile(np.abs(decibels.compressed()), 99)
    limits = (-most, most) if is_relative else np.percentile(decibels.compressed(), [2, 99.8])
    figure = Figure(figsize=(10, 1.2 + 2.3 * len(result.ch_names)), layout="constrained")
    grid = figure.subplots(len(result.ch_names), 2, sharex=True, sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        mesh = draw_map(axes, result.times, result.freqs, decibels[column, row], limits, is_relative)
        axes.set_title(f"{result.ch_names[row]}, {'Morlet wavelets' if column else method}", parse_math=False)
    figure.colorbar(mesh, ax=grid, label="dB against the time before the event" if is_relative else "dB re 1 µV²/Hz")
    figure.suptitle(title, parse_math=False)
    caution = f"In the tracker's map, {result.blur}. It also spreads over other frequencies: believe the wavelets."
    figure.supxlabel(f"{caution}\n{result.account}".strip(), fontsize=8)
    return figure
