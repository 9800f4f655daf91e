"""A run, cleaned by the pipeline and cut into trials. A trial counts whole or not at all."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rtbci.arrays import FloatArray, one_blas_thread
from rtbci.channels.plan import find_channels
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.events.design import Design
from rtbci.offline.tuning.tune_signal import TrackedSignal, TrackerInput
from rtbci.signal.cues import matching
from rtbci.signal.epochs import Epoch, EpochCutter, Epochs
from rtbci.signal.events import Marked
from rtbci.signal.streams import ARTIFACT, FILLED, GROSS, VOID
from rtbci.text import listing

KEPT, NOT_WHOLE = "kept", "not wholly in the recording"
_FAULTS = {
    VOID: "bad electrodes, or no sign of a brain",
    FILLED: "samples were missing",
    ARTIFACT | GROSS: "an artifact",
}


@dataclass(frozen=True)
class CutRun:
    trials: list[Epoch]  # each with its condition as `marker`, and the true time as `onset`
    counts: Counter[tuple[str, str]]  # by condition, and KEPT or why not
    ch_names: list[str]
    positions: FloatArray
    sfreq: float
    tracked: TrackedSignal  # the design's channels


def cut_run(recording: Recording, design: Design, needs_brain: bool = True) -> CutRun:
    faults = {flags: fault for flags, fault in _FAULTS.items() if needs_brain or flags != VOID}
    cues = _cues(recording, design)
    with pipeline_for(recording, design.config.only()) as pipeline, one_blas_thread():
        names, resampler, signal = pipeline.ch_names, pipeline.resampler, pipeline.signal
        shown = design.channels or [name for name in ("C3", "C4") if name in names] or names[:1]
        tracked = TrackerInput(signal, design.config.tvar, find_channels(shown, names, "--channels"))
        # The high-pass and the notch let an onset through at once, so only the resampler's delay counts.
        delay_s = resampler.delay_s(signal.alpha_hz)
        cutter = EpochCutter(Epochs("*", design.start_s, design.stop_s), len(names), resampler.sfreq)
        for time, condition in cues:
            cutter.mark(Marked(time + delay_s, str(design.conditions.index(condition))))
        epochs: list[Epoch] = []
        for chunk in pipeline.cleaned(recording.as_sent(), recording.times):
            tracked.add(chunk)
            if len((slower := resampler.process(chunk)).times):
                epochs += cutter.cut(slower)

    def break_around(time: float) -> str:
        return recording.break_between(time + min(design.start_s, 0), time + max(design.stop_s, 0))

    counts, trials = Counter((condition, break_around(time) or NOT_WHOLE) for time, condition in cues), []
    cue_times = np.array([time for time, _ in cues])
    for epoch in epochs:
        if break_around(cue_times[np.abs(cue_times + delay_s - epoch.onset).argmin()]):
            continue
        condition = design.conditions[int(epoch.marker)]
        verdict = next((fault for flags, fault in faults.items() if (epoch.flags & flags).any()), KEPT)
        counts.update({(condition, verdict): 1, (condition, NOT_WHOLE): -1})
        if verdict == KEPT:
            samples = epoch.samples.astype(np.float32)
            trials.append(replace(epoch, marker=condition, onset=epoch.onset - delay_s, samples=samples))
    positions = np.full((len(names), 3), np.nan) if signal.positions is None else signal.positions
    return CutRun(trials, +counts, names, positions, resampler.sfreq, tracked.joined(recording.markers))


def _cues(recording: Recording, design: Design) -> list[tuple[float, str]]:
    """A marker that fits two conditions is no cue, and one that was sent twice at once is one."""
    fits = [(at, {design.classes[key] for key in matching(design.classes, text)}) for at, text in recording.markers]
    return list(dict.fromkeys((at, conditions.pop()) for at, conditions in fits if len(conditions) == 1))


def check_trials(design: Design, counts: Counter[tuple[str, str]], texts: set[str], fewest: int) -> None:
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
