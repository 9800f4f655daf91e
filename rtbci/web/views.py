"""What the console draws, thinned here so that a page costs the lanes little."""

import math
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from rtbci import blinding
from rtbci.arrays import BoolArray, FloatArray, centre_and_spread
from rtbci.connectivity.arrows import LONGEST_SPAN_S
from rtbci.io import lsl
from rtbci.service.publisher import age_s
from rtbci.service.run import Run
from rtbci.signal.channels.positions import has_head
from rtbci.signal.channels.sphere import on_disc
from rtbci.signal.streams import BAD, EYES, REPAIRED
from rtbci.web.links import links_view

CHANNELS_PER_PAGE = 16
_EEG_S = 4.0  # of EEG in the traces
_EEG_POINTS = 500  # in one trace, at most
_SPECTRUM_TO_HZ = 65
_TRACE_S = 30.0  # of feedback and latency in their plots
_UNPLACED_IN_A_ROW = 8


class ViewRequest(BaseModel):
    """The channels come in the order of their use to the job, and `count` of them from `first` are traced."""

    first: int = Field(0, ge=0)
    count: int = Field(CHANNELS_PER_PAGE, ge=1, le=CHANNELS_PER_PAGE)
    links: bool = True
    band: str = ""
    measure: str = ""
    span_s: float = Field(10.0, ge=0, le=LONGEST_SPAN_S)


def _head(positions: FloatArray | None, count: int) -> dict[str, Any]:
    """Where to draw the electrodes: on a head if they are placed, with the others in rows below it; else in a grid."""
    if positions is None or not has_head(positions):
        width = math.ceil(math.sqrt(count))
        rows, columns = np.divmod(np.arange(count), width)
        places = np.column_stack([columns - columns.max() / 2, rows.max() / 2 - rows]) * 1.8 / width
        return {"places": places.round(3).tolist(), "has_head": False}
    places = on_disc(positions)
    is_unknown = np.isnan(positions[:, 0])
    rows, columns = np.divmod(np.arange(is_unknown.sum()), _UNPLACED_IN_A_ROW)
    below = min(-1.0, np.nanmin(places[:, 1])) - 0.2 * (1 + rows)
    places[is_unknown] = np.column_stack([0.25 * (columns - columns.max(initial=0) / 2), below])
    return {"places": places.round(3).tolist(), "has_head": True}


def _rounded(values: FloatArray, digits: int) -> Any:
    return np.nan_to_num(values.astype(np.float64)).round(digits).tolist()


def _signals(run: Run, rows: list[int]) -> dict[str, Any]:
    """The thinned EEG traces, their flags and their spectra, for the channels `rows`. Empty in the first second."""
    sfreq = run.pipeline.resampler.sfreq
    samples, flags = run.pipeline.windows.newest(round(_EEG_S * sfreq))
    samples = samples[:, rows]
    length = round(sfreq)
    if len(samples) < length:
        return {}
    step = math.ceil(round(_EEG_S * sfreq) / _EEG_POINTS)
    flags = np.bitwise_or.reduce(flags[len(flags) % step :].reshape(-1, step), axis=1)
    groups = samples[len(samples) % step :].reshape(-1, step, samples.shape[1])
    # The sample farthest from zero stands for its group, so that thinning hides no spike.
    thinned = np.take_along_axis(groups, np.abs(groups).argmax(axis=1)[:, None], axis=1)[:, 0]
    # Welch's method: segments of one second that overlap by half, with a Hann window.
    pieces = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0)[:: -length // 2]
    taper = np.hanning(length)
    power = (np.abs(np.fft.rfft(pieces * taper)) ** 2).mean(axis=0) * 2 / (sfreq * taper @ taper)
    return {
        "eeg": _rounded(thinned.T, 2),
        "eeg_flags": (flags & BAD > 0).astype(int).tolist(),
        "eeg_step_s": step / sfreq,
        "eeg_eyes": (flags & EYES > 0).astype(int).tolist(),
        "eeg_repaired": (flags & REPAIRED > 0).astype(int).tolist(),
        "spectra_db": _rounded(10 * np.log10(power[:, 1 : _SPECTRUM_TO_HZ + 1] + 1e-12), 1),  # from 1 Hz, a bin a hertz
        "tracked_db": _tracked_spectra(run, rows, power),
    }


def _tracked_spectra(run: Run, rows: list[int], power: FloatArray) -> list[list[float]] | None:
    """The trackers' newest spectra, from 1 Hz in steps of a quarter, at the level of the measured `power`."""
    if not (block := run.publisher.newest.get("tvar")):
        return None
    coefs = block.values[-1].reshape(len(run.pipeline.ch_names), -1)[rows, :-1]
    sfreq = run.pipeline.streams["tvar"].sfreq
    hertz = np.arange(1, min(0.45 * sfreq, _SPECTRUM_TO_HZ), 0.25)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(1, coefs.shape[1] + 1), hertz) / sfreq)
    shapes = 1 / (np.abs(1 - coefs @ waves) ** 2 + 1e-9)
    levels = power[:, 1 : int(hertz[-1]) + 1].mean(axis=1) / shapes.mean(axis=1)
    return _rounded(10 * np.log10(shapes * levels[:, None] + 1e-12), 1)


def _average(run: Run, rows: list[int]) -> dict[str, Any] | None:
    """The ERP average of the channels `rows`, if one is being taken."""
    if not (average := run.pipeline.average):
        return None
    now = average.newest
    told = {"marker": average.wanted.markers[0], "n_kept": now.n_kept, "n_left_out": now.n_left_out}
    if now.samples is None or now.offsets_s is None:
        return told
    step = math.ceil(len(now.offsets_s) / _EEG_POINTS)
    return told | {"times_s": _rounded(now.offsets_s[::step], 4), "uv": _rounded(now.samples[::step, rows].T, 2)}


def _by_use(positions: FloatArray | None, is_needed: BoolArray) -> list[int]:
    """The needed electrodes from their middle outwards, and then the others from the nearest on."""
    nearness = np.zeros(len(is_needed))
    if positions is not None and is_needed.any():
        to_needed = np.nan_to_num(positions @ positions[is_needed].T, nan=-1)
        nearness = np.where(is_needed, to_needed.mean(axis=1), to_needed.max(axis=1))
    return np.lexsort((-nearness.round(6), ~is_needed)).tolist()


def operator_view(run: Run, asked: ViewRequest) -> dict[str, Any]:
    """The traces, spectra, links and timings for one refresh of the operator's page."""
    names = run.pipeline.ch_names
    publisher = run.publisher
    status = run.pipeline.status()
    facts = status.facts
    needed = set(status.sections.get("job", {}).get("electrodes", ()))
    order = _by_use(run.pipeline.signal.positions, np.isin(names, list(needed)))
    first = min(asked.first, (len(names) - 1) // asked.count * asked.count)
    rows = order[first : first + asked.count]
    view = {
        "names": names,
        "first": first,
        "rows": rows,
        "head": _head(run.pipeline.signal.positions, len(names)),
        "states": facts["states"][: len(names)].tolist(),
        **_signals(run, rows),
        "links": links_view(run, facts, asked.band, asked.measure, asked.span_s) if asked.links else None,
        "average": _average(run, rows),
        "commands": [[round(age_s(time), 1), text, is_sent] for time, text, is_sent in publisher.commands.copy()],
        "responses": run.course.facts.get("responses"),
        "feedback": _feedback(run, facts.get("scale")),
        "latency_ms": {
            name: publisher.latencies.course_ms(name, _TRACE_S) for name in ("quality", "tvar", "probabilities")
        },
        "deadline_ms": 1e3 * run.config.output.deadline_s,
    }
    if not run.config.feedback.is_blinded:
        return view
    if facts.get("is_in_training", True):
        return blinding.only(view, blinding.OPERATOR_VIEW) | {"is_hidden": True}
    return blinding.only(view, blinding.OPERATOR_VIEW_OUTSIDE_TRAINING)


def _feedback(run: Run, scale: tuple[float, float] | None) -> list[list[float]]:
    """Rows of [seconds from now, value, threshold, reward, is training]. Outside training, the person's own value."""
    settings = run.config.feedback
    now = lsl.now()
    rows = [row for row in run.publisher.feedback_trace.copy() if now - row[0] < _TRACE_S]
    if not rows:
        return []
    times, _, shown, threshold, reward, _, training, feature = np.array(rows[:: 1 + len(rows) // 400]).T
    centre, spread = scale or centre_and_spread(feature)
    value = np.where(training, shown, (feature - centre) / spread * (1 if settings.direction == "up" else -1))
    return _rounded(np.column_stack([times - now, value, threshold, reward, training]), 2)
