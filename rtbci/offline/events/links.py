"""Links from one model over all trials, at each short window (Ding, Bressler, Yang and Liang)."""

from collections.abc import Sequence

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.connectivity.fit.ridge import RidgeFit
from rtbci.connectivity.fixed import FixedModel
from rtbci.connectivity.measures.modelled import model_measures
from rtbci.connectivity.measures.names import PAIRWISE, PER_NODE, SIGNED, UNDIRECTED, base_measures
from rtbci.connectivity.measures.pairs import trial_measures
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError
from rtbci.offline.events.design import Design, Measure
from rtbci.signal.bands import Bands
from rtbci.signal.channels.links import choose_links
from rtbci.signal.stage import SignalInfo

MAX_NODES = 64
_GROUPS = 10  # one person's trials are split into about as many groups for the test
_RIDGES = 0.01, 0.03, 0.1, 0.3, 1.0, 3.0  # as shares of the δ that would weigh as much as the data
_BINS = 128  # the longest FFT, as a short window resolves no more


def link_measures(settings: ConnectivitySettings) -> list[str]:
    """The measures of links that the settings ask for."""
    return [name for name in base_measures(settings.measures) if name not in PER_NODE and settings.enabled]


def find_nodes(trials: FloatArray, good: BoolArray, signal: SignalInfo, settings: ConnectivitySettings) -> FixedModel:
    """One spatial filter for all `trials` (n_trials, n_samples, n_channels), so it favours no condition or time."""
    size = len(good) if settings.components == "all" else min(settings.components, len(good))
    if size > MAX_NODES and settings.space != "regions":
        raise RtbciError(f"Links around a cue take {MAX_NODES} nodes, not {size}. Use --config regions.")
    own = {"window_s": trials.shape[1] / signal.sfreq, "band_windows_s": {}}
    centred = trials - trials.mean(axis=1, keepdims=True)
    return FixedModel(settings.model_copy(update=own), signal, list(centred), good)


class TrialModel:
    """The links between fixed `nodes` in each short window around the cue."""

    def __init__(self, nodes: FixedModel, design: Design, offsets_s: FloatArray, sfreq: float) -> None:
        self._nodes = nodes
        self._design = design
        self._windows = design.rows_of_windows(offsets_s, sfreq)
        self._settings = settings = design.config.connectivity
        self._bands = Bands(settings.bands, sfreq, min(settings.nfft, _BINS))
        self._names = link_measures(settings)
        self._modelled = [name for name in self._names if name not in PAIRWISE]
        self.order = min(nodes.order, round(design.window_s * sfreq) // 4)
        self._ridge = _RIDGES[2]

    def measure(self, conditions: Sequence[FloatArray], is_alone: bool) -> dict[str, Measure]:
        """Compute each link measure from each condition's trials, shape (n_trials, n_samples, n_channels).

        A model's bias depends on its number of trials, so all conditions are cut to the same. To test one person, their
        trials are dealt into small groups with a model each.
        """
        n_trials = min(map(len, conditions))
        signals = [own[np.linspace(0, len(own) - 1, n_trials).round().astype(int)] for own in conditions]
        signals = [(own - own.mean(axis=0)).astype(float) @ self._nodes.weights.T for own in signals]
        if self._modelled:
            self._choose_ridge(np.concatenate(signals))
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
        samples, rows = self._concatenated(trials)
        delta = self._settings.delta
        natural = np.linalg.norm(samples) / np.sqrt(samples.shape[1])
        return RidgeFit(samples, rows, self.order, ridge * float(natural) if delta == "auto" else delta)

    def _concatenated(self, trials: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """The demeaned trials end to end, and the rows whose lags all lie in their own trial."""
        rows = np.arange(trials[..., 0].size).reshape(len(trials), -1)[:, self.order :].ravel()
        return (trials - trials.mean(axis=1, keepdims=True)).reshape(-1, trials.shape[2]), rows

    def _choose_ridge(self, signals: FloatArray) -> None:
        """Choose the ridge whose fit to the first window best predicts the last."""
        seen = signals[:, self._windows[0]]
        unseen = self._concatenated(signals[:, self._windows[-1]])
        self._ridge = min(_RIDGES, key=lambda ridge: self._fit(seen, ridge).score(*unseen)[0])

    def _courses(self, signals: FloatArray) -> dict[str, FloatArray]:
        """Each measure as (n_labels, n_times)."""
        size = len(self._nodes.layout.node_names)
        there = np.flatnonzero(self._nodes.is_there)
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
        """A mask of the links to keep, [band, sink, source]. A signed or undirected measure has each pair once."""
        size = len(self._nodes.layout.node_names)
        chosen = np.zeros((len(self._bands.names), size, size), bool)
        published = choose_links(self._settings.publish, self._bands.names, self._nodes.layout.node_names)
        chosen.flat[slice(None) if published is None else published] = True
        if name in (*SIGNED, *UNDIRECTED):
            chosen &= ~np.triu(chosen.mT)
        return chosen & ~np.eye(size, dtype=bool)

    def _labels(self, name: str) -> list[str]:
        bands = self._bands.names
        nodes = self._nodes.layout.node_names
        return [f"{bands[b]}:{nodes[source]}->{nodes[sink]}" for b, sink, source in np.argwhere(self._chosen(name))]
