"""A run, cleaned without distortion and cut into trials. A trial counts whole or not at all."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from rtbci.arrays import BoolArray, FloatArray
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording
from rtbci.offline.copies import Trace
from rtbci.offline.events.design import Design
from rtbci.offline.tuning.tune_signal import TrackedSignal, TrackerInput
from rtbci.offline.undistorted import EVOKED_HIGHPASS_HZ, Undistorted, undistorted
from rtbci.signal.channels.plan import find_channels
from rtbci.signal.cues import Marker, matching
from rtbci.signal.epochs import Epoch
from rtbci.signal.streams import ARTIFACT, FILLED, GROSS, VOID
from rtbci.text import listing

KEPT = "kept"
NOT_WHOLE = "not wholly in the recording"
BROKEN = "it spans a gap or a join"
MARKED_BAD = "the file marks it as bad"
_ARTIFACT = "an artifact"
_FAULTS = {
    VOID: "bad electrodes, or no sign of a brain",
    FILLED: "samples were missing",
    ARTIFACT | GROSS: _ARTIFACT,
}


@dataclass(frozen=True)
class CutRun:
    """The trials of one recording, or of several that were joined."""

    trials: list[Epoch]  # each with its condition as `marker`
    counts: Counter[tuple[str, str]]  # by condition, and KEPT or why not
    ch_names: list[str]
    positions: FloatArray
    sfreq: float
    tracked: TrackedSignal  # the design's channels
    trace: Trace
    cue_times: FloatArray


def cut_run(recording: Recording, design: Design, needs_brain: bool = True) -> CutRun:
    """Clean a recording, and cut a trial around each of the design's cues."""
    config = design.config
    whole = undistorted(recording, config, min(config.preprocess.highpass_hz, EVOKED_HIGHPASS_HZ))
    faults = {flags: fault for flags, fault in _FAULTS.items() if needs_brain or flags != VOID}
    counts: Counter[tuple[str, str]] = Counter()
    trials = []
    cues = _cues(recording, design)
    for time, condition in cues:
        trial = _cut(whole, time, condition, design)
        if isinstance(trial, str):
            counts[condition, trial] += 1
        elif any(start <= time + design.stop_s and time + design.start_s < stop for start, stop in recording.bad_spans):
            counts[condition, MARKED_BAD] += 1
        elif fault := next((fault for flags, fault in faults.items() if (trial.flags & flags).any()), None):
            counts[condition, fault] += 1
        else:
            trials.append(trial)
    is_outlier = _outliers(trials, config.quality.artifact_threshold if config.quality.enabled else np.inf)
    counts.update((trial.marker, _ARTIFACT if out else KEPT) for trial, out in zip(trials, is_outlier, strict=True))
    trials = [trial for trial, out in zip(trials, is_outlier, strict=True) if not out]

    signal = whole.signal
    positions = np.full((len(signal.ch_names), 3), np.nan) if signal.positions is None else signal.positions
    tracked = _tracked(whole, design, recording.markers)
    cue_times = np.array([time for time, _ in cues])
    return CutRun(trials, counts, signal.ch_names, positions, signal.sfreq, tracked, Trace.of(recording), cue_times)


def _cut(whole: Undistorted, time: float, condition: str, design: Design) -> Epoch | str:
    """The trial around a cue, or why there is none. Its first and last samples are both included, as in MNE."""
    sfreq = whole.signal.sfreq
    times = whole.times
    offsets = np.arange(round(design.start_s * sfreq), round(design.stop_s * sfreq) + 1)
    onset = min(int(np.searchsorted(times, time - 0.5 / sfreq)), len(times) - 1)
    first = onset + min(offsets[0], 0)
    last = onset + max(offsets[-1], 0)
    if first < 0 or last >= len(times) or not times[0] - 1 / sfreq <= time <= times[-1] + 1 / sfreq:
        return NOT_WHOLE
    if abs(times[onset] - time) > 1 / sfreq or ((whole.starts > first) & (whole.starts <= last)).any():
        return BROKEN
    rows = onset + offsets
    states = whole.states[rows].max(axis=0)
    return Epoch(condition, times[onset], times[last], whole.samples[rows], offsets / sfreq, whole.flags[rows], states)


def _outliers(trials: list[Epoch], threshold: float) -> BoolArray:
    """True for each trial in which a channel spans over `threshold` times its usual range.

    The cleaner watches a signal that forgets an electrode's jump within a second. This one drifts for many more.
    """
    if not trials:
        return np.empty(0, bool)
    ranges = np.array([np.ptp(trial.samples, axis=0) for trial in trials])
    usual = np.median(ranges, axis=0)
    return (ranges / threshold > np.maximum(usual, np.median(usual))).any(axis=1)


def _tracked(whole: Undistorted, design: Design, markers: list[Marker]) -> TrackedSignal:
    """The channels that get a time-frequency map, at the trackers' rate and with none of the drift."""
    names = whole.signal.ch_names
    config = design.config
    shown = design.channels or [name for name in ("C3", "C4") if name in names] or names[:1]
    own = whole.columns(list(find_channels(shown, names, "--channels")))
    own = own.high_passed(config.preprocess.highpass_hz).at_rate(config.tvar.resample_hz)
    tracked = TrackerInput(own.signal, config.tvar.model_copy(update={"resample_hz": 0}), range(len(shown)))
    for chunk in own.chunks():
        tracked.add(chunk)
    return tracked.joined(markers)


def _cues(recording: Recording, design: Design) -> list[tuple[float, str]]:
    """The time and condition of each cue. A marker that fits two conditions is skipped, and a duplicate counts once."""
    fits = [(at, {design.classes[key] for key in matching(design.classes, text)}) for at, text in recording.markers]
    return list(dict.fromkeys((at, conditions.pop()) for at, conditions in fits if len(conditions) == 1))


def count_trials(counts: Counter[tuple[str, str]]) -> str:
    """How many trials were kept, and why the others were not."""
    by_outcome: Counter[str] = Counter()
    for (_, outcome), n in counts.items():
        by_outcome[outcome] += n
    lost = "".join(f" {n} left out: {why}." for why, n in by_outcome.items() if why != KEPT)
    return f"{by_outcome[KEPT]} of {by_outcome.total()} trials were kept.{lost}"


def check_trials(design: Design, counts: Counter[tuple[str, str]], texts: set[str], fewest: int) -> None:
    """Raise unless each condition has `fewest` trials. `texts` are all the markers."""
    for marker, condition in design.classes.items():
        lost = {reason: n for (own, reason), n in counts.items() if own == condition}
        if not lost:
            known = sorted(texts)
            remedy = f"Choose from: {listing(known, 40)}." if known else "There are no markers."
            raise RtbciError(f"No marker reads {marker!r}.{suggest(marker, known)} {remedy}")
        if (n_kept := lost.pop(KEPT, 0)) < fewest:
            why = "".join(f"; {n} left out: {reason}" for reason, n in lost.items())
            raise RtbciError(
                f"{condition!r} has {n_kept} clean trials from {design.start_s:g} to {design.stop_s:g} s, and needs "
                f"{fewest}{why}. Narrow --from and --to, add runs, or set clean.enabled = true."
            )
