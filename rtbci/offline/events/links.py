"""Links from one model over all trials, at each short window (Ding, Bressler, Yang and Liang)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.channels.links import choose_links
from rtbci.channels.sphere import on_disc
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.hop import source_model
from rtbci.connectivity.measures.modelled import model_measures
from rtbci.connectivity.measures.names import PAIRWISE, PER_NODE, SIGNED, base_measures
from rtbci.connectivity.measures.pairs import trial_measures
from rtbci.connectivity.models.segment import Segment
from rtbci.connectivity.models.source import SourceModel
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError
from rtbci.offline.events.design import Design, Measure
from rtbci.regions.beamformer import band_covariances, beams_for, strongest_dipoles
from rtbci.regions.head import find_leads
from rtbci.regions.leads import drawn_at
from rtbci.signal.bands import Bands
from rtbci.signal.stage import SignalInfo

UNDIRECTED = ("coh", "pcoh", "wpli", "plv")
MOST_NODES = 64
_GROUPS = 10
_RIDGES = 0.01, 0.03, 0.1, 0.3, 1.0, 3.0  # as shares of the δ that would weigh as much as the data
_LONGEST_MEMORY_S = 120.0
_BINS = 128  # a short window resolves no more


@dataclass(frozen=True)
class Nodes:
    """One spatial filter for all of a person's trials, so that it favours no condition and no time."""

    names: list[str]
    places: FloatArray  # (n_nodes, 2), as seen from above
    is_there: BoolArray
    weights: FloatArray  # (is_there.sum(), n_channels)
    order: int


def link_measures(settings: ConnectivitySettings) -> list[str]:
    return [name for name in base_measures(settings.measures) if name not in PER_NODE and settings.enabled]


def find_nodes(trials: FloatArray, good: BoolArray, signal: SignalInfo, settings: ConnectivitySettings) -> Nodes:
    """From `trials` (n_trials, n_samples, n_channels)."""
    if settings.space == "regions":
        leads = find_leads(settings.region_names, settings, signal)
        covariances = band_covariances(trials.astype(float), signal.sfreq, settings.focus_hz)
        beams = beams_for(leads, strongest_dipoles(leads, covariances, good, leads.typical), covariances[1], good)
        weights = beams.weights[beams.is_seen]
        if len(weights) < 2:
            raise RtbciError("Fewer than two regions lie under good electrodes, so there are no links. Check the cap.")
        order = _learnt(trials @ weights.T, np.ones(len(weights), bool), signal.sfreq, settings).order
        return Nodes(leads.names, drawn_at(leads), beams.is_seen, weights, order)
    size = len(good) if settings.components == "all" else min(settings.components, len(good))
    if size > MOST_NODES:
        raise RtbciError(f"Links around a cue take {MOST_NODES} nodes, not {size}. Use --config regions.")
    model = _learnt(trials, good, signal.sfreq, settings)
    names = signal.ch_names if settings.components == "all" else [f"S{i + 1}" for i in range(size)]
    assert signal.positions is not None
    places = on_disc(signal.positions) if settings.components == "all" else np.full((size, 2), np.nan)
    return Nodes(names, places, np.isin(np.arange(size), model.nodes), model.unmixing, model.order)


def _learnt(trials: FloatArray, good: BoolArray, sfreq: float, settings: ConnectivitySettings) -> SourceModel:
    """The live model's sources and order, after it has seen the trials one by one."""
    length = trials.shape[1]
    own = {"recipe": "rtbci", "window_s": length / sfreq, "memory_s": _LONGEST_MEMORY_S + 1, "band_windows_s": {}}
    model = source_model(settings.model_copy(update=own), len(good), sfreq)
    for trial in trials[:: -(-len(trials) * length // round(2 * _LONGEST_MEMORY_S * sfreq))]:
        model.learn_all(Segment.whole(trial.astype(float), good))
    return model


class TrialModel:
    def __init__(self, nodes: Nodes, design: Design, offsets_s: FloatArray, sfreq: float) -> None:
        self._nodes, self._design, self._windows = nodes, design, design.rows_of_windows(offsets_s, sfreq)
        self._settings = settings = design.config.connectivity
        self._bands, self._names = Bands(settings.bands, sfreq, min(settings.nfft, _BINS)), link_measures(settings)
        self._modelled = [name for name in self._names if name not in PAIRWISE]
        self.order = min(nodes.order, round(design.window_s * sfreq) // 4)
        self._ridge = _RIDGES[2]

    def measure(self, conditions: Sequence[FloatArray], is_alone: bool) -> dict[str, Measure]:
        """From each condition's trials (n_trials, n_samples, n_channels).

        A model's bias depends on its number of trials, so all conditions are cut to the same. To test one person,
        their trials are dealt into small groups with a model each.
        """
        n_trials = min(map(len, conditions))
        signals = [own[np.linspace(0, len(own) - 1, n_trials).round().astype(int)] for own in conditions]
        signals = [(own - own.mean(axis=0)).astype(float) @ self._nodes.weights.T for own in signals]
        if self._modelled:
            self._choose_ridge(signals[0])
        whole = [self._courses(own) for own in signals]
        parts = [[one] for one in whole]
        if is_alone:
            size = max(n_trials // _GROUPS, 2)
            parts = [[self._courses(own[i : i + size]) for i in range(0, n_trials - size + 1, size)] for own in signals]
        return {
            name: Measure(
                self._labels(name),
                self._design.centres,
                "",
                np.array([[one[name] for one in whole]]),
                [np.array([one[name] for one in own]) for own in parts],
                self._design.window_s / 2,
            )
            for name in self._names
        }

    def _fit(self, trials: FloatArray, ridge: float) -> RidgeFit:
        samples, rows = self._in_a_row(trials)
        delta = self._settings.delta
        natural = np.linalg.norm(samples) / np.sqrt(samples.shape[1])
        return RidgeFit(samples, rows, self.order, ridge * float(natural) if delta == "auto" else delta)

    def _in_a_row(self, trials: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """The samples, and those of them whose lags lie in their own trial."""
        rows = np.arange(trials[..., 0].size).reshape(len(trials), -1)[:, self.order :].ravel()
        return (trials - trials.mean(axis=1, keepdims=True)).reshape(-1, trials.shape[2]), rows

    def _choose_ridge(self, signals: FloatArray) -> None:
        """The one that best predicts the last window from the first."""
        seen, unseen = signals[:, self._windows[0]], self._in_a_row(signals[:, self._windows[-1]])
        self._ridge = min(_RIDGES, key=lambda ridge: self._fit(seen, ridge).score(*unseen)[0])

    def _courses(self, signals: FloatArray) -> dict[str, FloatArray]:
        """Each measure as (n_labels, n_times)."""
        size, there = len(self._nodes.names), np.flatnonzero(self._nodes.is_there)
        shape = len(self._windows), len(self._bands.names), size, size
        courses = {name: np.full(shape, np.nan, np.float32) for name in self._names}
        for step, rows in enumerate(self._windows):
            found = trial_measures(signals[:, rows], self._bands, [name for name in self._names if name in PAIRWISE])
            if self._modelled:
                found |= self._modelled_measures(self._fit(signals[:, rows], self._ridge))
            for name, values in found.items():
                courses[name][step][:, there[:, None], there] = values
        return {name: own[:, self._chosen(name)].T for name, own in courses.items()}

    def _modelled_measures(self, fit: RidgeFit) -> dict[str, FloatArray]:
        return model_measures(fit.coefs, lambda: fit.noise, self._bands, self._modelled)

    def _chosen(self, name: str) -> BoolArray:
        """[band, sink, source]. A measure that only changes its sign with the direction has each pair once."""
        size = len(self._nodes.names)
        chosen = np.zeros((len(self._bands.names), size, size), bool)
        published = choose_links(self._settings.publish, self._bands.names, self._nodes.names)
        chosen.flat[slice(None) if published is None else published] = True
        if name in (*SIGNED, *UNDIRECTED):
            chosen &= ~np.triu(chosen.mT)
        return chosen & ~np.eye(size, dtype=bool)

    def _labels(self, name: str) -> list[str]:
        bands, nodes = self._bands.names, self._nodes.names
        return [f"{bands[b]}:{nodes[source]}->{nodes[sink]}" for b, sink, source in np.argwhere(self._chosen(name))]
