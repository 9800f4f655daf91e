"""A recording for offline statistics: cleaned as it would be live, but with zero-phase filters.

A causal high-pass turns a slow positive wave into a small one and a negative one after it. So the pipeline's cleaner
looks at its usual causal signal, and all that it finds is applied to a twin that was filtered forwards and backwards.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.signal import resample_poly

from rtbci.arrays import BoolArray, FloatArray, IntArray, one_blas_thread
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.signal.stage import SignalInfo
from rtbci.signal.streams import FILLED, VOID, Chunk
from rtbci.signal.validity import ONSET_S, learnable
from rtbci.signal.zero_phase import high_passed, lead_in, without_hum

# Half the amplitude passes here, as in MNE's filter for 0.1 Hz. A wave of half a second keeps its size.
EVOKED_HIGHPASS_HZ = 0.05
_CHUNK_S = 0.25
_MAINS_SOUGHT_S = 5.0  # hum that takes longer to notice is too weak to ring


@dataclass(frozen=True)
class Undistorted:
    """Cleaned, zero-phase filtered EEG, in stretches of evenly spaced samples with a gap or a join between them."""

    signal: SignalInfo
    samples: FloatArray  # (n_samples, n_channels), float32 µV
    times: FloatArray
    flags: IntArray  # (n_samples,)
    states: IntArray  # (n_samples, n_channels)
    starts: IntArray  # the first sample of each stretch

    @property
    def stretches(self) -> list[slice]:
        """The rows of each unbroken stretch."""
        return [slice(start, stop) for start, stop in pairwise([*self.starts.tolist(), len(self.times)])]

    def at_rate(self, sfreq: float) -> "Undistorted":
        """Resampled with no delay. A rate of 0, or one that is not lower, changes nothing."""
        if not 0 < sfreq < self.signal.sfreq:
            return self
        ratio = Fraction(sfreq / self.signal.sfreq).limit_denominator(1000)
        parts = []
        for rows in self.stretches:
            samples = resample_poly(self.samples[rows], ratio.numerator, ratio.denominator, padtype="mean")
            at = np.arange(len(samples)) / float(ratio)
            at = at[at <= rows.stop - rows.start - 1]
            times = np.interp(at, np.arange(rows.stop - rows.start), self.times[rows])
            firsts = at.astype(int)
            flags = np.bitwise_or.reduceat(self.flags[rows], firsts)
            parts.append((samples[: len(at)].astype(np.float32), times, flags, self.states[rows][firsts]))
        return _joined(replace(self.signal, sfreq=self.signal.sfreq * float(ratio)), parts)

    def high_passed(self, cutoff_hz: float) -> "Undistorted":
        """A copy with a further zero-phase high-pass."""
        parts = [high_passed(self.samples[rows], cutoff_hz, self.signal.sfreq) for rows in self.stretches]
        return replace(self, samples=np.concatenate(parts))

    def columns(self, columns: list[int]) -> "Undistorted":
        """A copy with only these channels."""
        names = [self.signal.ch_names[column] for column in columns]
        signal = SignalInfo(names, self.signal.sfreq, ["EEG"] * len(names))
        return replace(self, signal=signal, samples=self.samples[:, columns], states=self.states[:, columns])

    def chunks(self) -> Iterator[Chunk]:
        """The samples in short chunks, as a stage would get them live."""
        length = max(1, round(_CHUNK_S * self.signal.sfreq))
        for stretch in self.stretches:
            for start in range(stretch.start, stretch.stop, length):
                rows = slice(start, min(start + length, stretch.stop))
                samples = self.samples[rows].astype(np.float64)
                states = self.states[rows].max(axis=0)
                yield Chunk(samples, self.times[rows], self.flags[rows], states, starts_segment=start == stretch.start)

    def clean_stretches(self) -> list[FloatArray]:
        """The unbroken runs of samples that a model may learn from."""
        found = []
        for rows in self.stretches:
            edges = np.flatnonzero(np.diff(self._is_clean(rows), prepend=False, append=False))
            found += [self.samples[rows][start:stop] for start, stop in edges.reshape(-1, 2)]
        return [stretch for stretch in found if len(stretch) > 2 * ONSET_S * self.signal.sfreq]

    def _is_clean(self, rows: slice) -> BoolArray:
        flags = self.flags[rows]
        return learnable(flags, self.signal.sfreq, since_last_change=False) & (flags & VOID == 0)


def undistorted(
    recording: Recording, config: Config, highpass_hz: float, pieces: Iterable[Recording] | None = None
) -> Undistorted:
    """Clean and filter a recording, and resample it to the connectivity's rate.

    A long recording may come in `pieces`, which are filtered separately.
    """
    results = []
    with pipeline_for(recording, _with_mains_found(recording, config.only())) as pipeline, one_blas_thread():
        for piece in [recording] if pieces is None else pieces:
            if chunks := list(pipeline.chunks(piece.as_sent(), piece.times)):
                results.append(_cleaned(pipeline, chunks, highpass_hz).at_rate(pipeline.resampler.sfreq))
    if not results:
        raise RtbciError("The recording holds no usable sample. Give another one.")
    parts = [(one.samples[s], one.times[s], one.flags[s], one.states[s]) for one in results for s in one.stretches]
    return _joined(results[0].signal, parts)


def _with_mains_found(recording: Recording, config: Config) -> Config:
    """The config with the mains frequency found in the recording's first seconds.

    Live, the notch comes on once the hum has been noticed. Here it can be on from the first sample.
    """
    if config.preprocess.notch_hz != "auto":
        return config
    beginning = recording.cropped(slice(round(_MAINS_SOUGHT_S * recording.sfreq)))
    with warnings.catch_warnings(action="ignore"), pipeline_for(beginning, config) as pipeline:
        for _ in pipeline.cleaned(beginning.as_sent(), beginning.times):
            pass
    preprocess = config.preprocess.model_copy(update={"notch_hz": _mains_hz(pipeline) or "auto"})
    return config.model_copy(update={"preprocess": preprocess})


def _cleaned(pipeline: Pipeline, chunks: list[Chunk], highpass_hz: float) -> Undistorted:
    """Run the cleaner on each segment, and keep what it makes of the zero-phase twin."""
    signal = pipeline.signal
    starts = [at for at, chunk in enumerate(chunks) if chunk.starts_segment or not at]
    parts = []
    for first, stop in pairwise([*starts, len(chunks)]):
        own = chunks[first:stop]
        raw = np.concatenate([chunk.samples for chunk in own])
        if _mains_hz(pipeline) and own[0].starts_segment:
            _lead_in(pipeline, own[0], raw)
            own[0] = replace(own[0], starts_segment=False)
        twin = high_passed(raw[:, signal.columns], highpass_hz, signal.sfreq)
        twins = np.split(twin, np.cumsum([len(chunk.times) for chunk in own[:-1]]))
        done = list(pipeline.clean(replace(chunk, twin=twin) for chunk, twin in zip(own, twins, strict=True)))
        samples = np.concatenate([chunk.twin for chunk in done if chunk.twin is not None], dtype=np.float32)
        states = np.repeat([chunk.states for chunk in done], [len(chunk.times) for chunk in done], axis=0)
        times = np.concatenate([chunk.times for chunk in done])
        parts.append((samples, times, np.concatenate([chunk.flags for chunk in done]), states))
    # By now the mains are known. The cleaner mixes only channels, so the order of the two does not matter.
    if mains_hz := _mains_hz(pipeline):
        for samples, *_ in parts:
            samples[:] = without_hum(samples, mains_hz, signal.sfreq)
    return _joined(signal, parts)


def _mains_hz(pipeline: Pipeline) -> float:
    return pipeline.status("preprocess").sections["input"]["mains_hz"] or 0.0


def _lead_in(pipeline: Pipeline, first: Chunk, raw: FloatArray) -> None:
    """Let the cleaner's notch settle on made-up samples. Else its ringing would void every short stretch."""
    sfreq = pipeline.signal.sfreq
    samples = lead_in(raw, _mains_hz(pipeline), sfreq)
    times = first.times[0] - np.arange(len(samples), 0, -1) / sfreq
    flags = np.full(len(samples), FILLED, np.uint8)
    pieces = np.array_split(np.arange(len(samples)), np.ceil(len(samples) / sfreq / _CHUNK_S))
    for _ in pipeline.clean(Chunk(samples[p], times[p], flags[p], first.states, not p[0]) for p in pieces):
        pass


def _joined(signal: SignalInfo, parts: list[tuple[FloatArray, FloatArray, IntArray, IntArray]]) -> Undistorted:
    samples, times, flags, states = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Undistorted(signal, samples, times, flags, states, np.cumsum([0, *(len(part[1]) for part in parts[:-1])]))
