"""The first stage: filters, channel checks and repair."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import Problem, RtbciError
from rtbci.preprocessing.bad_channels import QualityMonitor
from rtbci.preprocessing.channel_plan import ChannelPlan, plan_channels
from rtbci.preprocessing.eog import EogRegression
from rtbci.preprocessing.levels import noise_and_hum
from rtbci.preprocessing.mains import MainsNotch
from rtbci.preprocessing.repair import Repair
from rtbci.preprocessing.settings import PreprocessSettings, QualitySettings
from rtbci.signal.channels.columns import unique_names
from rtbci.signal.channels.plan import find_channels
from rtbci.signal.events import BaselineEnded, ChecksDue, Event, ReviewDue
from rtbci.signal.filters import butterworth
from rtbci.signal.stage import Setup, SignalInfo, Snapshot, Stage
from rtbci.signal.streams import ARTIFACT, CHANGED, GROSS, VOID, ChannelState, Chunk

_STATE_NAMES = {state.value: state.name.lower() for state in ChannelState}


class Preprocessing(Stage):
    """High-pass, notch, EOG regression, quality checks, repair and reference, in that order."""

    def __init__(
        self,
        plan: ChannelPlan,
        sfreq: float,
        preprocess: PreprocessSettings,
        quality: QualitySettings,
        is_surely_eeg: bool,
    ) -> None:
        if preprocess.highpass_hz >= sfreq / 2:
            raise RtbciError(f"preprocess.highpass_hz must be below Nyquist, {sfreq / 2:g} Hz here. Lower it.")
        self.plan = plan
        self._sfreq = sfreq
        self._highpass = butterworth(2, preprocess.highpass_hz, np.inf, sfreq)
        self.notch = MainsNotch(preprocess.notch_hz, sfreq, len(plan.columns))
        self._notices = list(plan.notices)
        if self.notch.mains_hz and not len(self.notch.filter.sos):
            self._notices.append(f"The {self.notch.mains_hz:g} Hz notch is off: it does not lie below Nyquist.")
        self.eog = None
        if plan.eog:
            self.eog = EogRegression(plan.n_eeg, len(plan.eog), sfreq, preprocess.eog_calibration_s)
        self._monitor = None
        names = plan.names[: plan.n_eeg]
        if quality.enabled:
            is_highpassed = preprocess.highpass_hz >= 1
            self._monitor = QualityMonitor(names, sfreq, quality.artifact_threshold, is_highpassed, is_surely_eeg)
            self._repair = Repair(plan.positions[: plan.n_eeg])
        self.states: IntArray = np.zeros(plan.n_eeg, np.uint8)
        self._reference = plan.reference
        self._is_void = False
        self._has_shrunk = False
        self._next_flags = 0
        self._levels = list[FloatArray]()
        used = names[: plan.n_outputs]
        self.signal = SignalInfo(
            used,
            sfreq,
            ["EEG"] * len(used),
            plan.positions[: plan.n_outputs],
            plan.columns,
            self._delay_s,
            self._response,
        )

    @classmethod
    def build(cls, settings: PreprocessSettings, setup: Setup) -> Self:
        config = setup.config
        source = setup.input
        plan = plan_channels(source, config.input, settings)
        stage = cls(plan, source.sfreq, settings, config.quality, config.input.channels != "all")
        setup.signal = stage.signal
        return stage

    def calibrate_eog(self, samples: FloatArray, labels: Sequence[str], sfreq: float) -> None:
        """Fit the EOG regression on a recording (n_samples, n_channels) whose columns have these `labels`."""
        if self.eog is None:
            raise RtbciError("An EOG calibration was given, but preprocess.eog_channels is 'none'. Set it to 'auto'.")
        columns = find_channels(self.plan.names, unique_names(labels)[0], "The input, unlike the EOG calibration,")
        self.eog.calibrate(np.nan_to_num(samples[:, columns]), sfreq)

    def overlook_blinks(self) -> None:
        """Double the artifact limit for slow waves, so that blinks pass."""
        if self._monitor:
            self._monitor.artifacts.overlook_blinks()

    def _delay_s(self, at_hz: float) -> float:
        return self._highpass.delay_s(at_hz, self._sfreq) + self.notch.filter.delay_s(at_hz, self._sfreq)

    def _response(self, freqs: FloatArray) -> np.ndarray:
        return self._highpass.response(freqs, self._sfreq) * self.notch.filter.response(freqs, self._sfreq)

    def clean(self, chunk: Chunk) -> Chunk:
        """Preprocess `chunk`, which has all of the input's columns, and return only the channels in use."""
        if chunk.starts_segment:
            self._highpass.reset()
            self.notch.filter.reset()
            if self._monitor:
                self._monitor.artifacts.reset()
        raw = chunk.samples.take(self.plan.columns, axis=1)
        flags = chunk.flags.copy()
        samples = self.notch.process(self._highpass.process(raw))
        flags[0] |= self._next_flags
        self._next_flags = 0
        if self.eog:
            samples = self.eog.process(samples)
        if self._monitor:
            flags |= self._monitor.process(raw[:, : self.plan.n_eeg], samples)
        if self._is_void or self._has_shrunk:
            flags |= ARTIFACT | GROSS | VOID
        twin = chunk.twin
        if twin is not None:
            twin = self._repaired_and_referenced(self.eog.subtract(twin) if self.eog else twin)
        samples = self._repaired_and_referenced(samples)
        states = self.states[: self.plan.n_outputs]
        return replace(chunk, samples=samples, flags=flags, states=states, raw=chunk, twin=twin)

    def _repaired_and_referenced(self, samples: FloatArray) -> FloatArray:
        if self._monitor:
            samples = self._repair.process(samples)
        if self._reference:
            samples = samples - samples.take(self._reference, axis=1).mean(axis=1, keepdims=True)
        return np.ascontiguousarray(samples[:, : self.plan.n_outputs])

    def on(self, event: Event) -> None:
        if isinstance(event, ReviewDue):
            self._review()
        elif isinstance(event, BaselineEnded) and self._monitor:
            self._monitor.artifacts.remember_usual()
        elif isinstance(event, ChecksDue) and self._monitor:
            raw = self._monitor.recent()
            if raw is not None:
                self._levels = [*self._levels[-2:], noise_and_hum(raw, self._sfreq)]

    def _review(self) -> None:
        """Let the notch, the EOG regression and the monitor adapt. Redo repair and reference if channels changed."""
        changes = [part.review() for part in (self.notch, self.eog, self._monitor) if part]
        self._next_flags = CHANGED if any(changes) else 0
        if self._monitor:
            self.states = self._monitor.states
            self._has_shrunk = self._monitor.artifacts.has_shrunk(self.states == ChannelState.OK)
            if changes[-1]:
                good = self.states == ChannelState.OK
                self._repair.set_good(good)
                self._reference = [i for i in self.plan.reference if good[i]]
                n_eeg = np.count_nonzero(self.states != ChannelState.NOT_EEG)
                lost_reference = bool(self.plan.reference) and not self._reference
                self._is_void = lost_reference or not good.any() or 2 * good.sum() < n_eeg

    def _problems(self) -> list[Problem]:
        """The problems of the whole cap, without those of single channels."""
        problems = self._monitor.unit_problems(self.plan.unit_uv) if self._monitor else []
        if self._is_void:
            text = "Most channels, or the reference, are bad, so all output is marked invalid. Check the cap."
            problems.append(Problem(text, degrades=True))
        elif self._has_shrunk:
            text = "The signal has shrunk to under a quarter of its size in the baseline, so it is marked invalid."
            problems.append(Problem(f"{text} Check the cap and the amplifier's gain.", degrades=True))
        if self.eog and self.eog.weights is None:
            problems.append(Problem("The EOG regression is calibrating. Ask the participant to blink and look around."))
        return problems

    def status(self) -> Snapshot:
        states = {name: _STATE_NAMES[code] for name, code in zip(self.plan.names, self.states.tolist(), strict=False)}
        bad = [name for name, state in states.items() if state != "ok"]
        channels = {"bad_channels": bad, "channel_states": states, "left_out": self.plan.left_out}
        problems = self._problems()
        of_channels = self._monitor.channel_problems(self.plan.zero_by_design) if self._monitor else []
        facts = {
            "channel_plan": self.plan,
            "states": self.states.copy(),
            "cap_problems": problems,
            "levels": self._levels,
        }
        section = {**channels, "mains_hz": self.notch.mains_hz or None}
        return Snapshot({"input": section}, problems + of_channels, self._notices, facts=facts)
