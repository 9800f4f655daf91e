"""The stages that a config asks for, and the order in which they run."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.config import Config
from rtbci.errors import Problem, RtbciError
from rtbci.feedback.stage import Feedback
from rtbci.mvar.settings import Frozen
from rtbci.mvar.stage import Connectivity
from rtbci.settings import MAX_SFREQ_HZ, MIN_SFREQ_HZ
from rtbci.signal.channels import plan_channels
from rtbci.signal.frontend import Frontend
from rtbci.signal.resample import Resampler
from rtbci.signal.streams import Block, Stopwatch, Stream, untimed
from rtbci.signal.windows import Window, Windows
from rtbci.tvar.stage import Trackers

_CONNECTIVITY_SFREQ = 256.0
_ROWS_AT_ONCE = 4096


class Lanes:
    """The stages, in the two lanes that the live service runs on separate threads."""

    def __init__(
        self,
        config: Config,
        labels: Sequence[str],
        sfreq: float,
        model: str | os.PathLike[str] | None = None,
        types: Sequence[str] | None = None,
        timed: Stopwatch = untimed,
    ) -> None:
        if not MIN_SFREQ_HZ <= sfreq <= MAX_SFREQ_HZ:
            raise RtbciError(
                f"The rate is {sfreq:g} Hz, and rtbci takes {MIN_SFREQ_HZ:g} to {MAX_SFREQ_HZ:g} Hz. "
                "Give the true rate, which for a live stream is input.sfreq_hz."
            )
        self.config, self._timed = config, timed
        types = types or [""] * len(labels)
        plan = plan_channels(labels, types, config.input, config.preprocess)
        self.ch_names = plan.names[: plan.n_outputs]
        self.frontend = Frontend(plan, sfreq, config.preprocess, config.quality, config.input.channels != "all")
        self._sfreq = sfreq
        self.decoder = None
        if model is not None:
            from rtbci.decoding.stage import Decoder  # late: scikit-learn takes a second to import

            self.decoder = Decoder(model, config.decoding, config.commands, labels, types, sfreq)

        settings = config.connectivity
        hop_sfreq = settings.resample_hz
        if hop_sfreq == "auto":
            hop_sfreq = sfreq / max(1, round(sfreq / _CONNECTIVITY_SFREQ))
        self.resampler = Resampler(sfreq, hop_sfreq)
        self.start_fast_lane()
        self.start_slow_lane()
        history_s = max(settings.band_windows_s.values(), default=0.0)
        self.windows = Windows(len(self.ch_names), self.resampler.sfreq, settings.window_s, settings.hop_s, history_s)
        self.streams: dict[str, Stream] = {
            **(self.trackers.streams if self.trackers else {}),
            **(self.connectivity.streams if self.connectivity else {}),
            **(self.decoder.streams if self.decoder else {}),
            "quality": Stream.labelled("quality", ["valid", *self.ch_names]),
        }
        self.feedback = None
        if config.feedback.value:
            per_hop = self.connectivity.streams if self.connectivity else {}
            self.feedback = Feedback(config.feedback, self.streams, per_hop, self.ch_names, sfreq, self._freeze_all)
            self.streams |= self.feedback.streams
            if config.feedback.autostart:
                self.start_protocol()

    def start_protocol(self) -> None:
        if self.feedback:
            self.feedback.mark(-np.inf, "rtbci:start")

    def _freeze_all(self, time: float) -> None:
        if self.connectivity:
            self.connectivity.freeze(get_args(Frozen), after=time)

    def mark(self, time: float, text: str) -> None:
        for stage in (self.decoder, self.feedback):
            if stage:
                stage.mark(time, text)

    def start_fast_lane(self) -> None:
        """Build the per-sample stages, anew if they have failed."""
        settings = self.config.tvar
        self.trackers = Trackers(settings, self.ch_names, self._sfreq) if settings.enabled else None

    def start_slow_lane(self) -> None:
        """Build the per-hop stages, anew if they have failed."""
        settings = self.config.connectivity
        self.connectivity = (
            Connectivity(settings, self.ch_names, self.resampler.sfreq, self._timed) if settings.enabled else None
        )

    def feed(self, samples: FloatArray, timestamps: FloatArray | None) -> Iterator[dict[str, Block]]:
        """The fast lane. It yields often enough for a caller to take each window as it falls due."""
        if self.decoder:
            yield self._observed(self.decoder.feed(samples, timestamps))
        for chunk in self.frontend.process(samples, timestamps):
            blocks = self._observed(self.trackers.process(chunk) if self.trackers else {})
            blocks = (self.feedback.on_chunk(chunk) if self.feedback else {}) | blocks
            self.windows.push(self.resampler.process(chunk))  # last, as a hop may depend on the stages above
            yield blocks

    def _observed(self, blocks: dict[str, Block]) -> dict[str, Block]:
        if self.feedback:
            self.feedback.observe(blocks)
        return blocks

    def decide(self, newest_only: bool) -> dict[str, Block] | None:
        """The slow lane's share of a decoder whose features are too heavy for the fast one. None if nothing is due."""
        blocks = self.decoder.hop(newest_only) if self.decoder else None
        return None if blocks is None else self._observed(blocks)

    def restart_segment(self) -> None:
        """The next sample does not follow on from the last, whatever its stamp."""
        self.frontend.timeline.restart()
        if self.decoder:
            self.decoder.restart_segment()

    def measure(self, window: Window) -> dict[str, Block]:
        """The slow lane, up to its output. Quality comes first, so that a client has it when the values arrive."""
        quality = np.append(float(window.valid), window.states)
        blocks = {"quality": self.streams["quality"].block(np.array([window.time]), quality)}
        blocks |= self._observed(self.connectivity.measure(window) if self.connectivity else {})
        hop_s = min(window.n_new / self.resampler.sfreq, 2 * self.config.connectivity.hop_s)
        return (self.feedback.on_window(window, hop_s) if self.feedback else {}) | blocks

    def learn(self, window: Window, skips_ica: bool = False, skips_order: bool = False) -> None:
        """The rest of the slow lane, which no output waits for."""
        if self.connectivity:
            self.connectivity.learn(window, skips_ica, skips_order)

    def run(self, samples: FloatArray, timestamps: FloatArray | None) -> Iterator[dict[str, Block]]:
        """Both lanes in turn, with no hop skipped."""
        for start in range(0, len(samples), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            for blocks in self.feed(samples[part].astype(np.float64), None if timestamps is None else timestamps[part]):
                yield blocks
                while (decisions := self.decide(newest_only=False)) is not None:
                    yield decisions
                while window := self.windows.pop():
                    yield self.measure(window)
                    self.learn(window)

    def join(self, outputs: Iterable[dict[str, Block]]) -> dict[str, Block]:
        collected = defaultdict(list)
        for blocks in outputs:
            for name, block in blocks.items():
                collected[name].append(block)
        return {name: stream.join(collected[name]) for name, stream in self.streams.items()}

    def delays_s(self, at_hz: float) -> dict[str, float]:
        """The filters' own group delay ahead of each lane's models, which no latency figure includes."""
        at_hz = min(at_hz, self._sfreq / 4)
        resamplers = {"connectivity": self.resampler} | ({"tvar": self.trackers.resampler} if self.trackers else {})
        return {name: self.frontend.delay_s(at_hz) + resampler.delay_s(at_hz) for name, resampler in resamplers.items()}

    def problems(self) -> list[Problem]:
        stages = self.frontend, self.connectivity, self.decoder, self.feedback
        return [problem for stage in stages if stage for problem in stage.problems()]

    def notices(self) -> list[str]:
        stages = self.frontend, self.trackers, self.connectivity
        return [notice for stage in stages if stage for notice in stage.notices]
