"""All measures of one person, from any number of runs."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.signal import periodogram

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files import Recording, read
from rtbci.offline.copies import Trace, first_copy
from rtbci.offline.events import links, maps
from rtbci.offline.events.design import EVOKED, MAP, POWER, WAVELETS, Design, Measure
from rtbci.offline.events.trials import CutRun, check_trials, cut_run
from rtbci.signal.stage import SignalInfo
from rtbci.text import listing

MIN_TRIALS = 4  # clean ones, in each condition
_MAX_BAD_SHARE = 0.5  # of the trials; a channel that is bad this often counts as bad


@dataclass
class PersonsResults:
    """One person's measures, and what became of their trials."""

    name: str
    counts: Counter[tuple[str, str]]  # of trials, as in `CutRun`
    positions: dict[str, FloatArray]  # of the channels
    shown: list[str]  # the channels that have a map
    bad: list[str]
    measures: dict[str, Measure]
    blur: maps.Blur
    traces: list[Trace]  # of the runs
    places: dict[str, FloatArray] = field(default_factory=dict)  # of the nodes
    order: int = 0


@dataclass(frozen=True)
class PersonJob:
    """The work on one person's recordings, which can run in another process."""

    name: str
    runs: Sequence[Any]  # whatever `rtbci.read` takes or gives
    design: Design
    is_alone: bool
    read_options: dict[str, Any] = field(default_factory=dict)

    def run(self, on_progress: Callable[[float], None]) -> PersonsResults:
        """Cut the runs into trials, and compute every measure."""
        return measure_person(self.name, list(self.cut(on_progress)), self.design, self.is_alone)

    def cut(self, on_progress: Callable[[float], None] = lambda share: None) -> Iterator[CutRun]:
        """Read, clean and cut each run in turn."""
        for i, source in enumerate(self.runs):
            yield cut_run(source if isinstance(source, Recording) else read(source, **self.read_options), self.design)
            on_progress((i + 1) / (len(self.runs) + 1))


def joined(runs: Sequence[CutRun], design: Design, fewest: int) -> CutRun:
    """Join the runs' trials, on the channels that all have. Each condition needs `fewest` trials."""
    counts = sum((run.counts for run in runs), Counter[tuple[str, str]]())
    check_trials(design, counts, {text for run in runs for _, text in run.tracked.markers}, fewest)
    if copy := first_copy([run.trace for run in runs]):
        raise RtbciError(
            f"Runs {copy[0] + 1} and {copy[1] + 1} hold the same EEG, so its trials would count twice. Give it once, "
            "and keep backup copies out of the folder."
        )
    first = runs[0]
    names = [name for name in first.ch_names if all(name in run.ch_names for run in runs)]
    if len({(run.sfreq, *run.tracked.ch_names) for run in runs}) > 1:
        raise RtbciError("The runs differ in rate or cap. Give them as two people, or set connectivity.resample_hz.")
    if lost := sorted({name for run in runs for name in run.ch_names} - set(names)):
        warnings.warn(f"Left out, as some runs lack them: {listing(lost)}.", stacklevel=1)
    trials = []
    for run in runs:
        columns = [run.ch_names.index(name) for name in names]
        trials += [replace(one, samples=one.samples[:, columns], states=one.states[columns]) for one in run.trials]
    positions = first.positions[[first.ch_names.index(name) for name in names]]
    return replace(first, trials=trials, counts=counts, ch_names=names, positions=positions)


def measure_person(name: str, runs: Sequence[CutRun], design: Design, is_alone: bool) -> PersonsResults:
    """Compute every measure from one person's cleaned trials."""
    whole = joined(runs, design, MIN_TRIALS)
    settings = design.config
    if (between_s := np.median(np.concatenate([np.diff(run.cue_times) for run in runs]))) < design.stop_s:
        warnings.warn(
            f"The cues are usually {between_s:.2g} s apart, so an effect later than that may follow the next cue.",
            stacklevel=1,
        )
    names = whole.ch_names
    sfreq = whole.sfreq
    offsets_s = whole.trials[0].offsets_s
    trials = np.array([one.samples for one in whole.trials])
    conditions = np.array([one.marker for one in whole.trials])
    groups = [conditions == condition for condition in design.conditions]

    def averaged(labels: Iterable[str], times: FloatArray, unit: str, each: FloatArray, reach_s: float) -> Measure:
        """Average the trials' values by condition.

        Power is tested in dB for each trial, because the mean of those does not depend on how many there are.
        """
        tested = each if unit == "µV" else 10 * np.log10(each + 1e-12)
        samples = [tested[own] if is_alone else tested[own].mean(axis=0, keepdims=True) for own in groups]
        means = np.array([[each[own].mean(axis=0) for own in groups]])
        return Measure(list(labels), times, unit, means, samples, reach_s)

    evoked = np.array([one.less_baseline().T for one in whole.trials])
    bands, power = band_power(trials, design, offsets_s, sfreq)
    freqs = maps.frequencies(whole.tracked, 1.0)
    shown = whole.tracked.ch_names
    blur = maps.blur_of(settings.tvar, shown[0], whole.tracked.sfreq)
    with_trials = [run for run in runs if run.trials]
    wavelets = [_around_cues(maps.morlet_maps(run.tracked, freqs), run, design) for run in with_trials]
    tracked = [_around_cues(maps.tracker_maps(run.tracked, settings.tvar, freqs), run, design) for run in with_trials]
    of_maps = [f"{f:g} Hz:{n}" for n in shown for f in freqs]
    measures = {
        EVOKED: averaged(names, offsets_s, "µV", evoked, 0.0),
        POWER: averaged((f"{b}:{n}" for b in bands for n in names), design.centres, "µV²", power, design.window_s / 2),
        WAVELETS: averaged(of_maps, design.centres, "µV²/Hz", np.concatenate(wavelets), maps.WAVELET_REACH_S),
        MAP: averaged(of_maps, design.centres, "µV²/Hz", np.concatenate(tracked), max(-blur.first_s, 0)),
    }
    good = np.mean([one.states > 0 for one in whole.trials], axis=0) < _MAX_BAD_SHARE
    bad = [name for name, is_good in zip(names, good, strict=True) if not is_good]
    positions = dict(zip(names, whole.positions, strict=True))
    person = PersonsResults(name, whole.counts, positions, shown, bad, measures, blur, [run.trace for run in runs])
    if links.link_measures(settings.connectivity):
        signal = SignalInfo(names, sfreq, ["EEG"] * len(names), whole.positions)
        try:
            nodes = links.find_nodes(trials, good, signal, settings.connectivity)
        except RtbciError as error:
            warnings.warn(f"Links are left out. {error}", stacklevel=1)
            return person
        model = links.TrialModel(nodes, design, offsets_s, sfreq)
        measures |= model.measure([trials[own] for own in groups], is_alone)
        person.places = dict(zip(nodes.layout.node_names, nodes.places, strict=True))
        person.order = model.order
    return person


def band_power(trials: FloatArray, design: Design, offsets_s: FloatArray, sfreq: float) -> tuple[list[str], FloatArray]:
    """The bands, and µV² as (n_trials, n_bands × n_channels, n_times), from a Hann taper on each window."""
    bands = {name: edges for name, edges in design.config.connectivity.bands.items() if edges[0] < sfreq / 2}
    columns = []
    for rows in design.rows_of_windows(offsets_s, sfreq):
        freqs, density = periodogram(trials[:, rows], sfreq, "hann", axis=1)
        inside = np.array([(low <= freqs) & (freqs < high) for low, high in bands.values()])
        for bins, edges in zip(inside, bands.values(), strict=True):  # a band between two bins takes the nearer
            bins[np.abs(freqs - np.mean(edges)).argmin()] |= not bins.any()
        columns.append((freqs[1] * inside @ density).reshape(len(trials), -1).astype(np.float32))
    return list(bands), np.stack(columns, axis=-1)


def _around_cues(whole: Iterator[FloatArray], run: CutRun, design: Design) -> FloatArray:
    """From each channel's map of a whole run, to (n_trials, n_channels × n_freqs, n_times)."""
    each = maps.around(whole, run.tracked, [trial.onset for trial in run.trials], design.centres)
    return each.reshape(len(each), -1, len(design.centres))
