"""From the raw input to the windows that a decoder looks at. Training and live use both come through here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.preprocessing.channel_plan import ChannelPlan, plan_channels
from rtbci.preprocessing.clean.settings import CleanSettings
from rtbci.preprocessing.clean.stage import Clean
from rtbci.preprocessing.quality import Quality
from rtbci.preprocessing.settings import PreprocessSettings, QualitySettings
from rtbci.preprocessing.stage import Preprocessing
from rtbci.signal.channels.labels import split_reference
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.channels.sphere import degrees_between
from rtbci.signal.events import Event, ReviewDue
from rtbci.signal.filters import Filter
from rtbci.signal.resample import Resampler
from rtbci.signal.stage import Chain, SignalInfo, Stage
from rtbci.signal.streams import ARTIFACT, BAD, GROSS, VOID, Blocks, Chunk
from rtbci.signal.timeline import Timeline
from rtbci.signal.windows import Window, Windows
from rtbci.text import listing

_MAX_BAD_CHANNELS = 0.2  # share of the model's channels
_MAX_FLAGGED = 0.5  # share of a window's samples
_SAME_DEGREES = 30.0  # an electrode further from its place in training belongs to another cap


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a model's windows are made."""

    ch_names: list[str]
    sfreq: float
    n_samples: int
    highest_hz: float  # that a feature needs
    preprocess: PreprocessSettings  # with any EOG channels listed by name
    quality: QualitySettings
    eog_weights: FloatArray | None = None  # (n_eog, n_eeg)
    positions: FloatArray | None = None  # of `ch_names` in training
    clean: bool = False
    sees_blinks: bool = True

    def plan(self, source: SignalInfo) -> ChannelPlan:
        """Where the model's channels are in an input."""
        extras = [
            names for names in (self.preprocess.reference, self.preprocess.eog_channels) if isinstance(names, list)
        ]
        needed = dict.fromkeys(name for names in (self.ch_names, *extras) for name in names)
        present = {name.lower() for name in source.ch_names}
        missing = [name for name in needed if not present & {name.lower(), split_reference(name)[0].lower()}]
        if missing:
            raise RtbciError(
                f"The model needs channels that the input lacks: {listing(missing, 260)}. Give them these "
                "names in input.labels, or train again with decoding.channels set to those that you have."
            )
        plan = plan_channels(source, InputSettings(channels=self.ch_names), self.preprocess)
        if self.positions is not None:
            moved = degrees_between(plan.positions[: plan.n_outputs], self.positions)
            far = [name for name, angle in zip(self.ch_names, moved, strict=True) if _SAME_DEGREES < angle < np.inf]
            if far:
                raise RtbciError(
                    f"The input has {listing(far)} elsewhere on the head than the model's recordings had, so it is "
                    "another cap. Train on this one, or correct input.montage."
                )
        return plan


def level_uv(windows: FloatArray) -> float:
    """The signal's size in µV, as its usual step from sample to sample. Neither drift nor a few artifacts change it."""
    return float(np.median(np.abs(np.diff(windows, axis=-2)).mean(axis=-2)))


def is_bad(window: Window) -> bool:
    """Whether the window is too disturbed to learn from. A blink is not, as it lies below the bands in use."""
    return bool((window.flags & (GROSS | VOID)).any() or np.mean(window.flags & BAD > 0) > _MAX_FLAGGED)


class DecoderInput(Stage):
    """A stage that cleans the input as the model's recipe says, resamples it, and cuts a window for each decision."""

    def __init__(self, recipe: Recipe, source: SignalInfo, rate_hz: float) -> None:
        plan = recipe.plan(source)
        sfreq = source.sfreq
        if sfreq < recipe.sfreq and sfreq < 2 * recipe.highest_hz:
            raise RtbciError(
                f"The model uses frequencies up to {recipe.highest_hz:g} Hz, which an input at {sfreq:g} Hz does not "
                f"hold. Record at {2 * recipe.highest_hz:g} Hz or more, or train at this rate."
            )
        self.preprocessing = Preprocessing(plan, sfreq, recipe.preprocess, recipe.quality, is_surely_eeg=True)
        if self.preprocessing.eog and recipe.eog_weights is not None:
            if recipe.eog_weights.shape != (len(plan.eog), plan.n_eeg):
                raise RtbciError("The model's EOG regression does not fit its channels. Train it again.")
            self.preprocessing.eog.weights = recipe.eog_weights
        if not recipe.sees_blinks:
            self.preprocessing.overlook_blinks()
        cleaning = (
            [Clean(CleanSettings(enabled=True), self.preprocessing.signal, recipe.quality)] if recipe.clean else []
        )
        self._chain = Chain([self.preprocessing, *cleaning])
        self._quality = recipe.quality
        self._upsampler = _Upsampler(sfreq, math.ceil(recipe.sfreq / sfreq - 1e-9))
        self._resampler = Resampler(sfreq * self._upsampler.factor, recipe.sfreq)
        self.hop = max(1, int(recipe.sfreq / rate_hz + 1e-9))
        self.windows = Windows(plan.n_outputs, recipe.sfreq, recipe.n_samples / recipe.sfreq, self.hop / recipe.sfreq)
        self.lacks_channels = False

    def push(self, chunk: Chunk) -> None:
        """Take the raw input behind a chunk of the pipeline. Of the pipeline's flags, only VOID is kept."""
        own = chunk.raw or chunk
        self._cut(self._chain.clean(replace(own, flags=own.flags | (chunk.flags & VOID))))

    def on(self, event: Event) -> None:
        """Pass a due review on to the cleaning stages."""
        if isinstance(event, ReviewDue):  # a baseline is not passed on, since training had none
            self._chain.send(event)

    @property
    def has_work(self) -> bool:  # type: ignore[override]
        return self._chain.has_work

    def work(self) -> Blocks:
        """Do the cleaning stages' pending work."""
        self._chain.finish_work()
        return {}

    def _cut(self, chunk: Chunk) -> None:
        chunk = self._resampler.process(self._upsampler.process(chunk))
        self.lacks_channels = bool(np.count_nonzero(chunk.states) > _MAX_BAD_CHANNELS * len(chunk.states))
        if self.lacks_channels:
            chunk = replace(chunk, flags=chunk.flags | np.uint8(ARTIFACT))
        self.windows.push(chunk)

    def run(self, samples: FloatArray, timestamps: FloatArray | None) -> Iterator[Window]:
        """The windows of a whole recording, with no pipeline around it."""
        timeline = Timeline(self.preprocessing.signal.sfreq, self.preprocessing.plan.columns)
        first, *others = self._chain.stages
        chain = Chain([first, Quality(self._quality, self.preprocessing.signal), *others])
        for chunk in chain.cleaned(timeline.process(samples, timestamps)):
            self._cut(chunk)
            yield from iter(self.windows.pop, None)


class _Upsampler:
    """Raises the rate by a whole factor: zeros between the samples, then a low-pass against the mirrored spectrum."""

    def __init__(self, sfreq: float, factor: int) -> None:
        self.factor = factor
        self._lowpass = Filter(signal.ellip(8, 0.1, 60, 0.47 * sfreq, fs=sfreq * factor, output="sos"))

    def process(self, chunk: Chunk) -> Chunk:
        if self.factor == 1:
            return chunk
        if chunk.starts_segment:
            self._lowpass.reset()
        spaced = np.zeros((self.factor * len(chunk.times), chunk.samples.shape[1]))
        spaced[:: self.factor] = self.factor * chunk.samples
        times = chunk.times.repeat(self.factor)
        flags = chunk.flags.repeat(self.factor)
        return replace(chunk, samples=self._lowpass.process(spaced), times=times, flags=flags)
