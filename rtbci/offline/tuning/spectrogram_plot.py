"""The picture of `rtbci spectrogram`."""

import numpy as np
from matplotlib.figure import Figure

from rtbci.offline.tuning.spectrogram import Spectrogram


def plot_spectrogram(result: Spectrogram, method: str, title: str, is_relative: bool) -> Figure:
    """A row for each channel, tracker beside wavelets, on one scale. Relative is against the time before the event."""
    power = np.ma.masked_invalid([result.tracker, result.morlet]) + 1e-30
    if is_relative:
        power = power / power[..., result.times < 0].mean(axis=-1, keepdims=True)
    decibels = 10 * np.ma.log10(power)
    if is_relative:
        high = np.percentile(np.abs(decibels.compressed()), 99)
        low = -high
    else:
        low, high = np.percentile(decibels.compressed(), [2, 99.8])

    figure = Figure(figsize=(10, 1 + 2.3 * len(result.ch_names)), layout="constrained")
    grid = figure.subplots(len(result.ch_names), 2, sharex=True, sharey=True, squeeze=False)
    colours = "RdBu_r" if is_relative else "viridis"
    for (row, column), axes in np.ndenumerate(grid):
        mesh = axes.pcolormesh(
            result.times, result.freqs, decibels[column, row], cmap=colours, vmin=low, vmax=high, rasterized=True
        )
        axes.set_title(f"{result.ch_names[row]}, {'Morlet wavelets' if column else method}", parse_math=False)
        axes.set(xlabel="seconds", ylabel="Hz")
        axes.label_outer()
        if result.n_trials and result.times[0] < 0 < result.times[-1]:
            axes.axvline(0, color="black", linewidth=0.8)
    figure.colorbar(mesh, ax=grid, label="dB against the time before the event" if is_relative else "dB re 1 µV²/Hz")
    figure.suptitle(title, parse_math=False)
    return figure
