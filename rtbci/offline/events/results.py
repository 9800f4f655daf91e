"""The results of an event-related analysis over people, and the Python functions `events` and `epochs`."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.io.files.parts import files_of
from rtbci.offline.cohort.jobs import run_jobs
from rtbci.offline.cohort.work import Outcome
from rtbci.offline.copies import first_copy
from rtbci.offline.events import to_mne
from rtbci.offline.events.clusters import Cluster, find_clusters
from rtbci.offline.events.design import EVOKED, MAP, POWER, START_S, STOP_S, WAVELETS, WINDOW_S, Design, Measure
from rtbci.offline.events.findings import Neighbourhood, findings_among
from rtbci.offline.events.person import PersonJob, PersonsResults, joined
from rtbci.offline.events.trials import count_trials
from rtbci.offline.side_files import with_whole_paths
from rtbci.pipeline.config import Config, as_config
from rtbci.signal.channels.sphere import on_disc
from rtbci.signal.cues import marker_key, parse_classes


class EventResults:
    """The results of an event-related analysis.

    `measures` by stream name, `clusters`, and the `people` with their counts of trials.
    """

    def __init__(self, design: Design, outcomes: Sequence[Outcome[PersonJob]]) -> None:
        self.design = design
        self.conditions = design.conditions
        self.failures = [f"{one.job.name}: {one.error}" for one in outcomes if one.error]
        self.notes = [f"{one.job.name}: {text}" for one in outcomes for text in dict.fromkeys(one.warnings)]
        self.people: list[PersonsResults] = [one.result for one in outcomes if not one.error]
        if len(self.people) < min(len(outcomes), 2):
            raise RtbciError(" ".join(self.failures[:3]))
        _refuse_copies(self.people)
        rates = sorted({round(1 / np.diff(person.measures[EVOKED].times).mean(), 2) for person in self.people})
        if len(rates) > 1:
            listed = ", ".join(f"{rate:g}" for rate in rates)
            self.notes.append(f"The rates differ ({listed} Hz), so all evoked responses were brought to the lowest.")
        names = dict.fromkeys(name for person in self.people for name in person.measures)
        self.measures = {
            name: joined_measure([person.measures.pop(name, None) for person in self.people]) for name in names
        }

    @cached_property
    def clusters_by_label(self) -> list[Cluster]:
        """What the tests found, before the parts of one effect are joined."""
        tested = {name: measure for name, measure in self.measures.items() if name != MAP}
        return [one for name, measure in tested.items() for one in find_clusters(name, measure, self.conditions)]

    @cached_property
    def clusters(self) -> list[Cluster]:
        """One cluster for each significant effect, with its `extent`, and the nearest misses."""
        by_test = groupby(self.clusters_by_label, key=lambda one: (one.measure, one.contrast))
        return [one for (name, _), own in by_test for one in findings_among(list(own), self._neighbourhood(name))]

    def _neighbourhood(self, name: str) -> Neighbourhood:
        if name in (EVOKED, POWER, WAVELETS):
            positions = {channel: xyz for person in self.people for channel, xyz in person.positions.items()}
            places = dict(zip(positions, on_disc(np.array(list(positions.values()))), strict=True))
        else:
            places = {node: place for person in self.people for node, place in person.places.items()}
        step_s = float(np.diff(self.measures[name].times).mean())
        return Neighbourhood(self.design.config.connectivity.bands, places, step_s)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, the figures as SVG, and the tables. They replace an earlier analysis as a whole."""
        from rtbci.offline.events.report import write_report
        from rtbci.offline.events.saving import events_destination
        from rtbci.offline.events.tables import write_tables

        with events_destination(folder, self.design).writing() as draft:
            write_tables(self, draft)
            write_report(self, draft)

    def to_mne(self, measure: str, condition: str) -> Any:
        """The mean over people as an `Evoked` (eeg), an `AverageTFR` (any power), or connectivity."""
        if measure not in self.measures or condition not in self.conditions:
            raise RtbciError(f"Choose a measure from {list(self.measures)} and a condition from {self.conditions}.")
        return to_mne.averaged(self, measure, condition)


def _refuse_copies(people: Sequence[PersonsResults]) -> None:
    owners = [person.name for person in people for _ in person.traces]
    if copy := first_copy([trace for person in people for trace in person.traces]):
        raise RtbciError(
            f"{owners[copy[0]]} and {owners[copy[1]]} hold the same EEG, so one person would count as two. Give "
            "each recording once."
        )


def joined_measure(own: list[Measure | None]) -> Measure:
    """Stack the people's values of one measure, on all labels that anyone has and the times of the lowest rate."""
    there = [one for one in own if one]
    if len(own) == 1:
        return there[0]
    first = min(there, key=lambda one: len(one.times))
    rows = {label: i for i, label in enumerate(dict.fromkeys(x for one in there for x in one.labels))}
    means, samples = np.full((2, len(own), len(first.samples), len(rows), len(first.times)), np.nan, np.float32)
    for person, one in enumerate(own):
        if one:
            where = [rows[label] for label in one.labels]
            means[person][:, where] = _at(one.means[0], one.times, first.times)
            samples[person][:, where] = _at(np.concatenate(one.samples), one.times, first.times)
    return replace(first, labels=list(rows), means=means, samples=list(samples.swapaxes(0, 1)))


def _at(values: FloatArray, times: FloatArray, wanted: FloatArray) -> FloatArray:
    """Resample `values` along their last axis, from `times` to `wanted`."""
    if np.array_equal(times, wanted):
        return values
    if len(times) > len(wanted):  # what the lower rate cannot hold would alias
        lowpass = butter(4, 0.9 * len(wanted) / len(times), output="sos")
        values = sosfiltfilt(lowpass, values, padlen=min(len(times) - 1, 30))
    return np.apply_along_axis(lambda course: np.interp(wanted, times, course), -1, values)


def jobs_for(people: Iterable[Any], design: Design, read_options: dict[str, Any]) -> list[PersonJob]:
    """One job for each person."""
    design.check_windows()
    design = replace(design, config=with_whole_paths(design.config))
    given = list(people)
    if not given:
        raise RtbciError("No person was given. Give a recording, or a list of them, for each.")
    names = [Path(one).name if isinstance(one, str | os.PathLike) else "" for one in given]
    names = [name if name and names.count(name) == 1 else f"{i} {name}".strip() for i, name in enumerate(names, 1)]
    jobs = [
        PersonJob(name, _runs(one), design, len(given) == 1, read_options)
        for name, one in zip(names, given, strict=True)
    ]
    files = Counter(run for job in jobs for run in job.runs if isinstance(run, Path))
    if twice := [file for file, count in files.items() if count > 1]:
        raise RtbciError(f"{twice[0]} is given twice, which would count its trials twice. Give each recording once.")
    return jobs


def _runs(person: Any) -> list[Any]:
    if isinstance(person, list | tuple):
        return [run for one in person for run in _runs(one)]
    return [file.resolve() for file in files_of(Path(person))] if isinstance(person, str | os.PathLike) else [person]


def _design(first: Any, classes: Any, config: Any, start_s: float | None, stop_s: float | None, *more: Any) -> Design:
    """Build the design. If `first` is an `mne.Epochs`, it gives the default conditions and times."""
    from mne import BaseEpochs

    settings = as_config(config)
    span = (START_S, STOP_S)
    if isinstance(first, BaseEpochs):
        rate = settings.connectivity.rate_for(first.info["sfreq"])
        margin_s = 2 / rate if 0 < rate < first.info["sfreq"] else 0.0  # the new samples miss the epoch's ends
        span = first.tmin + margin_s, first.tmax - margin_s
        classes = classes or {name: name for name in first.event_id}
    cues = (
        parse_classes(classes) if isinstance(classes, str) else {marker_key(k): v for k, v in (classes or {}).items()}
    )
    return Design(cues, settings, span[0] if start_s is None else start_s, span[1] if stop_s is None else stop_s, *more)


def events(
    people: Any,
    classes: str | Mapping[str, str] | None = None,
    config: Config | str | os.PathLike[str] = "regions",
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    channels: Sequence[str] = (),
    window_s: float = WINDOW_S,
    jobs: int = 1,
    scheduler: str | None = None,
) -> EventResults:
    """`rtbci events` for a list of people. Each is a path, a recording, a `Raw`, `Epochs`, or a list of those."""
    people = people if isinstance(people, list | tuple) else [people]
    design = _design(next(iter(_runs(people[:1])), None), classes, config, start_s, stop_s, channels, window_s)
    to_do = jobs_for(people, design, {})
    results = in_order(to_do, run_jobs(to_do, jobs, scheduler, lambda share: None))
    for text in [*results.notes, *(f"Left out: {failure}" for failure in results.failures)]:
        warnings.warn(text, stacklevel=2)
    return results


def in_order(jobs: Sequence[PersonJob], outcomes: Iterable[Outcome[PersonJob]]) -> EventResults:
    """Gather the outcomes in the order of `jobs`, so that the permutations do not depend on which finished first."""
    by_name = {one.job.name: replace(one, job=replace(one.job, runs=())) for one in outcomes}
    return EventResults(jobs[0].design, [by_name[job.name] for job in jobs])


def epochs(
    person: Any,
    classes: str | Mapping[str, str] | None = None,
    config: Config | str | os.PathLike[str] = "regions",
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Any:
    """The cleaned trials that `events` keeps of one person, as `mne.Epochs`."""
    runs = _runs(person)
    design = _design(next(iter(runs), None), classes, config, start_s, stop_s)
    if not (runs and design.classes):
        raise RtbciError('Give a recording and its cues, as in epochs("run.edf", "T1=left,T2=right").')
    whole = joined(list(PersonJob("", runs, design, True).cut()), design, 1)
    if len(whole.trials) < whole.counts.total():
        warnings.warn(count_trials(whole.counts), stacklevel=2)
    return to_mne.epochs(whole, design.conditions)
