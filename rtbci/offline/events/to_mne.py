"""Trials and their means in MNE's containers, in volts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from rtbci.arrays import FloatArray
from rtbci.connectivity.measures.names import SIGNED, UNDIRECTED
from rtbci.offline.events.clusters import reverse
from rtbci.offline.events.design import EVOKED, MAP, POWER, WAVELETS, known_mean
from rtbci.offline.events.trials import KEPT, CutRun
from rtbci.offline.to_mne import to_mne_connectivity
from rtbci.signal.streams import Block

if TYPE_CHECKING:
    from rtbci.offline.events.results import EventResults

_HEAD_RADIUS_M = 0.095


def _info(names: list[str], positions: Mapping[str, FloatArray], sfreq: float) -> Any:
    info = mne.create_info(names, sfreq, "eeg")
    placed = {name: _HEAD_RADIUS_M * positions[name] for name in names if np.isfinite(positions[name]).all()}
    montage = mne.channels.make_dig_montage(placed, coord_frame="head") if placed else None
    return info.set_montage(montage, on_missing="ignore", verbose="error")


def epochs(run: CutRun, conditions: list[str]) -> Any:
    """The cleaned trials as `mne.Epochs`, in volts."""
    info = _info(run.ch_names, dict(zip(run.ch_names, run.positions, strict=True)), run.sfreq)
    data = np.array([1e-6 * one.samples.T for one in run.trials])
    codes = {n: i for i, n in enumerate(conditions, 1)}
    events = [(i * data.shape[2], 0, codes[one.marker]) for i, one in enumerate(run.trials)]
    return mne.EpochsArray(data, info, np.array(events), run.trials[0].offsets_s[0], codes, verbose="error")


def averaged(results: "EventResults", name: str, condition: str) -> Any:
    """One condition's mean of a measure, as the MNE object that fits that measure."""
    measure = results.measures[name]
    people = results.people
    means = known_mean(measure.means[:, results.conditions.index(condition)])
    sfreq = 1 / np.diff(measure.times).mean()
    positions = {channel: place for person in people for channel, place in person.positions.items()}
    n_averaged = len(people) if len(people) > 1 else people[0].counts[condition, KEPT]
    if name == EVOKED:
        info = _info(measure.labels, positions, round(sfreq, 6))
        return mne.EvokedArray(1e-6 * means, info, measure.times[0], condition, n_averaged, verbose="error")
    if name in (POWER, WAVELETS, MAP):
        parts = [label.split(":", 1) for label in measure.labels]
        edges = results.design.config.connectivity.bands
        hertz = [sum(edges[band]) / 2 if name == POWER else float(band.split()[0]) for band, _ in parts]
        freqs = sorted(set(hertz))
        names = list(dict.fromkeys(channel for _, channel in parts))
        data = np.full((len(names), len(freqs), len(measure.times)), np.nan)
        data[[names.index(channel) for _, channel in parts], list(map(freqs.index, hertz))] = 1e-12 * means
        info = _info(names, positions, sfreq)
        about = {"nave": n_averaged, "comment": condition, "method": name}
        return mne.time_frequency.AverageTFRArray(info, data, measure.times, np.array(freqs), **about)
    labels = measure.labels
    if name in (*SIGNED, *UNDIRECTED):
        labels = [*labels, *map(reverse, labels)]
        means = np.vstack([means, -means if name in SIGNED else means])
    return to_mne_connectivity(Block(measure.times, means.T, labels), results.design.config, name)
