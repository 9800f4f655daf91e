"""The clean stage: it removes blinks, repairs bursts with ASR, and flags the artifacts that remain."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from rtbci.arrays import BoolArray, FloatArray, IntArray
from rtbci.errors import Problem
from rtbci.preprocessing.artifacts import ArtifactDetector
from rtbci.preprocessing.clean.asr import Asr, BurstModel, calibrate
from rtbci.preprocessing.clean.eyes import EyeFilter, EyeRemoval, fit_eyes, watchers
from rtbci.preprocessing.clean.settings import CleanSettings
from rtbci.preprocessing.settings import QualitySettings
from rtbci.signal.baseline import BaselineLearner, BaselineSamples
from rtbci.signal.events import BaselineEnded, Event, ReviewDue
from rtbci.signal.stage import Setup, SignalInfo, Snapshot
from rtbci.signal.streams import ARTIFACT, EYES, FILLED, GROSS, REPAIRED, VOID, Blocks, Chunk, Origin, Stream
from rtbci.signal.validity import learnable

MIN_CHANNELS = 8
_LEARNING_S = 40.0  # of calibration, if the protocol has no baseline
_MAX_LEARNING_S = 90.0
_REFIT_S = 10.0  # between two fits during the baseline
_BEYOND_REPAIR_UV = 1000.0  # a flagged sample this large stays flagged
_RECENT_S = 4.0  # time constant of the averages in the status


class Clean(BaselineLearner):
    """Removes eye artifacts and repairs bursts.

    It refits on all of the baseline so far every ten seconds, and keeps the last fit.
    """

    def __init__(
        self, settings: CleanSettings, signal: SignalInfo, quality: QualitySettings, baseline_s: float | None = None
    ) -> None:
        names = signal.ch_names
        sfreq = signal.sfreq
        self._positions = np.full((len(names), 3), np.nan) if signal.positions is None else signal.positions
        self.is_cleaning = settings.enabled and len(names) >= MIN_CHANNELS
        self._sees_eyes = bool(watchers(self._positions))
        self._notices = []
        if settings.enabled and not self.is_cleaning:
            self._notices.append(
                f"Cleaning needs {MIN_CHANNELS} channels, and there are {len(names)}. Artifacts are only flagged."
            )
        elif settings.enabled and not self._sees_eyes:
            self._notices.append("No electrode is known to lie on the forehead, so blinks are repaired only as bursts.")
        self.streams = {"eeg": Stream.labelled("eeg", names, "microvolts", sfreq)} if settings.publish else {}
        if settings.enabled:
            self.streams["repair"] = Stream.labelled(
                "repair", ["eyes", "bursts", *names], role="status", origin=Origin(step_s=0.25)
            )
        self._eyes = EyeRemoval(sfreq)
        self._asr = Asr(len(names), sfreq)
        self._artifacts = (
            ArtifactDetector(len(names), sfreq, quality.artifact_threshold, False) if quality.enabled else None
        )
        seconds = min(baseline_s or _LEARNING_S, _MAX_LEARNING_S)
        self._baseline = BaselineSamples(len(names), sfreq, seconds, self._asr.stride, n_versions=2)
        self._good: BoolArray = np.ones(len(names), bool)
        # Samples with eyes, samples with bursts, and each channel's removed energy.
        self._sums = np.zeros(2 + len(names))
        self._count = 0
        self._recent = np.zeros(2 + len(names))
        self._recent_share = 0.25 / _RECENT_S

    @classmethod
    def build(cls, settings: CleanSettings, setup: Setup) -> Self:
        return cls(settings, setup.signal, setup.config.quality, setup.baseline_s)

    def clean(self, chunk: Chunk) -> Chunk:
        self._count += len(chunk.times)
        if not self.is_cleaning:
            return chunk
        if chunk.starts_segment:
            self._asr.weighting.reset()
            if self._artifacts:
                self._artifacts.reset()
        versions = chunk.samples[None] if chunk.twin is None else np.stack([chunk.samples, chunk.twin])
        blinkless, had_eyes = self._eyes.process(versions)
        weighted = self._asr.weighting.process(blinkless[0])
        self._baseline.add(chunk, chunk.samples, weighted)
        repaired, had_burst, is_beyond = self._asr.process(blinkless, weighted)
        samples = repaired[0]
        flags = self._flags(chunk, samples, is_beyond) | had_eyes * np.uint8(EYES) | had_burst * np.uint8(REPAIRED)
        if flags.any():
            self._sums += [had_eyes.sum(), had_burst.sum(), *((chunk.samples - samples) ** 2).sum(axis=0)]
        self._good = chunk.states == 0
        return replace(chunk, samples=samples, flags=flags, twin=None if chunk.twin is None else repaired[1])

    def _flags(self, chunk: Chunk, samples: FloatArray, is_beyond: BoolArray) -> IntArray:
        """The flags after cleaning. Earlier artifact flags are dropped, unless void or too large to trust a repair."""
        if not self._artifacts:
            return chunk.flags | is_beyond * np.uint8(ARTIFACT)
        flags = self._artifacts.process(samples)[0] | is_beyond * np.uint8(ARTIFACT)
        if not chunk.flags.any():
            return flags
        stays = (chunk.flags & VOID > 0) | (np.abs(chunk.samples).max(axis=1) > _BEYOND_REPAIR_UV)
        return flags | np.where(stays, chunk.flags, chunk.flags & ~np.uint8(ARTIFACT | GROSS))

    def process(self, chunk: Chunk) -> Blocks:
        blocks = {}
        if "eeg" in self.streams:
            blocks["eeg"] = self.streams["eeg"].block(chunk.times, chunk.samples, chunk.is_clean)
        if chunk.ends_block and "repair" in self.streams:
            means = self._sums / self._count
            blocks["repair"] = self.streams["repair"].block(chunk.times[-1:], np.append(means[:2], np.sqrt(means[2:])))
        return blocks

    def on(self, event: Event) -> None:
        if isinstance(event, ReviewDue):
            self._recent = self._recent + self._recent_share * (self._sums / self._count - self._recent)
            self._sums[:] = 0
            self._count = 0
            if self._artifacts and self.is_cleaning:
                self._artifacts.learn(self._artifacts.end_block(), self._good)
        elif isinstance(event, BaselineEnded) and self._artifacts:
            self._artifacts.remember_usual()
        super().on(event)

    def _collect(self) -> tuple[FloatArray, IntArray] | None:
        return self._baseline.take_so_far(_REFIT_S)

    def _fit(self, *collected: Any) -> tuple[EyeFilter | None, BurstModel | None]:
        samples, weighted = map(np.ascontiguousarray, np.hsplit(collected[0], 2))
        flags = collected[1]
        sfreq = self._baseline.sfreq
        eyes = fit_eyes(samples, flags & (FILLED | VOID) == 0, sfreq, self._positions) if self._sees_eyes else None
        return eyes, calibrate(samples, weighted, learnable(flags, sfreq) & (flags & VOID == 0), sfreq)

    def _use(self, fitted: tuple[EyeFilter | None, BurstModel | None]) -> None:
        eyes, bursts = fitted
        self._eyes.fitted = eyes or self._eyes.fitted
        self._asr.calibration = bursts or self._asr.calibration

    def _problems(self) -> list[Problem]:
        has_learnt = (self._baseline.is_stopped or self._baseline.is_taken) and not (self.has_work or self._fitted)
        if not (self.is_cleaning and has_learnt):
            return []
        if not self._asr.calibration:
            return [Problem("Cleaning had too little clean signal to learn from, so artifacts are only flagged.")]
        if self._sees_eyes and not self._eyes.fitted:
            return [Problem("Cleaning saw no blink while it learnt, so blinks are repaired only as bursts.")]
        return []

    def status(self) -> Snapshot:
        eyes = self._eyes.fitted
        blinking, bursts, *powers = self._recent.tolist()
        learnt = {"eye_components": len(eyes.patterns) if eyes else 0, "repairs_bursts": bool(self._asr.calibration)}
        recent = {"eyes": blinking, "bursts": bursts, "removed_uv": np.sqrt(powers).round(1).tolist()}
        return Snapshot({"clean": learnt | recent}, self._problems(), self._notices)
