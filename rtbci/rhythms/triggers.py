"""Phase-locked triggers, timed by predicting the phase of a rhythm."""

import math
from collections import deque
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbci.errors import Problem, RtbciError, suggest
from rtbci.rhythms.filters import FittedRhythms
from rtbci.rhythms.fitting import RhythmFit
from rtbci.rhythms.settings import TriggerSettings
from rtbci.signal.cues import FINISHED, is_running_after
from rtbci.signal.events import Event, Marked
from rtbci.signal.stage import Setup, Snapshot
from rtbci.signal.streams import Blocks, Chunk, Stream
from rtbci.text import listing

_MAX_AHEAD_CYCLES = 2.0  # from the newest sample to the stimulus; beyond, the phase is a guess
_STEPS_PER_CYCLE = 16  # moments ahead for which the phase is predicted
_MAX_LATE_CYCLES = 1 / 12  # 30°; how late a trigger may be sent
_TIME_TO_SEND_S = 0.001  # allowed for a trigger to leave
_RECENT_CHUNKS = 32  # over which the samples' age on arrival is judged


class Triggers(FittedRhythms):
    """Sends triggers so that the stimulus lands on a chosen phase of a rhythm.

    A row's time is the moment at which it is to be sent, which lies a little ahead of the newest sample.

    On a file, each sample looks as far as the next. Live, a chunk's last sample looks from now until the next chunk is
    due, and the publisher waits for the moment.
    """

    def __init__(self, settings: TriggerSettings, setup: Setup) -> None:
        super().__init__(setup.config.rhythms, setup.signal, setup.config.connectivity, setup.baseline_s)
        self._trigger_settings = settings
        self._age_s = setup.host.age_s
        self._band, _, name = (part.strip() for part in settings.rhythm.partition(":"))
        labels = setup.streams["envelope"].labels
        if f"{self._band}:{name}" not in labels and name and self._band in self.fit.bands:
            name = self.places.names[self.places.find(name, "triggers.rhythm")[0]]
        label = f"{self._band}:{name}"
        if label not in labels:
            raise RtbciError(
                f"triggers.rhythm is {settings.rhythm!r}, which envelope lacks.{suggest(settings.rhythm, labels)} "
                f"Choose from: {listing(labels, 24)}."
            )
        self._label = label
        self._channel = self.ch_names.index(name)
        self._period_s = 1 / setup.signal.sfreq
        cycle_s = 2 / sum(self.fit.bands[self._band])
        if settings.device_delay_s > (_MAX_AHEAD_CYCLES - 0.5) * cycle_s:
            raise RtbciError(
                f"triggers.device_delay_s is over {_MAX_AHEAD_CYCLES - 0.5:g} cycles of {self._band}, and no phase can "
                "be foreseen that far. Use a quicker device, or a slower band."
            )
        self._ahead_s = np.arange(0, _MAX_AHEAD_CYCLES * cycle_s - settings.device_delay_s, cycle_s / _STEPS_PER_CYCLE)
        stream = Stream.labelled(
            "triggers", ["trigger"], is_text=True, role="action", late_s=_MAX_LATE_CYCLES * cycle_s
        )
        self.streams = {stream.name: stream}
        self._follows_protocol = bool(setup.config.feedback.value)
        self._is_allowed = not self._follows_protocol
        self._events: deque[tuple[float, bool]] = deque()  # (time, whether triggers are allowed from then on)
        self._phase = {"training": False, "paused": False}  # of the protocol
        self._chunks_s: deque[float] = deque(maxlen=_RECENT_CHUNKS)
        self._last_time = -math.inf
        self._sent_at = -math.inf
        self._is_too_old = False
        self._count = 0
        self._bank = self._design(self.fit)

    @classmethod
    def build(cls, settings: TriggerSettings, setup: Setup) -> Self:
        if not setup.config.rhythms.enabled:
            raise RtbciError("Triggers follow a rhythm. Set rhythms.enabled = true.")
        if setup.config.feedback.is_blinded:
            raise RtbciError("Triggers follow the true rhythm, and would unblind. Turn off one of the two.")
        return cls(settings, setup)

    def _design(self, fit: RhythmFit) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Filters for the present and for each moment ahead, their electrodes, and the least envelope."""
        settings = self._trigger_settings
        delays_s = -(self._ahead_s + settings.device_delay_s)
        taps = self.fitter.taps(fit, self._band, self._channel, [0.0, *delays_s])[:, ::-1]
        min_envelope_uv = math.inf if settings.above_uv == "median" else settings.above_uv
        if settings.above_uv == "median" and fit.segments is not None:
            windows = sliding_window_view(fit.segments[:, :, self._channel], taps.shape[1], axis=1)[:, ::8]
            min_envelope_uv = float(np.median(np.abs(windows @ taps[0])))
        electrodes = np.isin(self.places.names, self.origin.electrodes[self._label])
        return taps[0], taps[1:] * np.exp(-1j * np.radians(settings.phase_deg)), electrodes, min_envelope_uv

    def on(self, event: Event) -> None:
        """Redesign the filters after a fit, and follow the protocol: with one, triggers fire only during training."""
        fit = self.fit
        super().on(event)
        if fit is not self.fit:
            self._bank = self._design(self.fit)
        if isinstance(event, Marked) and event.is_own and self._follows_protocol:
            if event.text.startswith("block:") or event.text == FINISHED:
                self._phase["training"] = event.text.startswith("block:training")
            else:
                self._phase["paused"] = not is_running_after(event.text, not self._phase["paused"])
            self._events.append((event.time, self._phase["training"] and not self._phase["paused"]))

    def process(self, chunk: Chunk) -> Blocks:
        self._take(chunk)
        if chunk.times[0] < self._last_time:  # the clock has stepped back
            self._sent_at = chunk.times[0]
        self._last_time = chunk.times[-1]
        if self._age_s is None:
            moments = [(i, 0.0, 1.2 * self._period_s) for i in range(len(chunk.times))]
        else:
            self._chunks_s.append(self._age_s(chunk.times[0]))  # how long a sample takes to arrive
            now = max(self._age_s(chunk.times[-1]), 0.0) + _TIME_TO_SEND_S
            next_chunk_s = sorted(self._chunks_s)[3 * len(self._chunks_s) // 4] + self._period_s + _TIME_TO_SEND_S
            self._is_too_old = bool(now >= self._ahead_s[-1])
            moments = [(len(chunk.times) - 1, now, next_chunk_s)]
        predicted = [self._predict_send_time(chunk, *moment) for moment in moments]
        due = [time for time in predicted if time is not None]
        if not due:
            return {}
        return {"triggers": self.streams["triggers"].events([(t, self._trigger_settings.text) for t in due])}

    def _predict_send_time(self, chunk: Chunk, i: int, from_s: float, to_s: float) -> float | None:
        """The time to send at, if the phase comes between `from_s` and `to_s` after sample `i`."""
        time = chunk.times[i]
        present, ahead, electrodes, min_envelope_uv = self._bank
        while self._events and self._events[0][0] <= time:
            self._is_allowed = self._events.popleft()[1]
        from_s = max(from_s, self._sent_at + self._trigger_settings.least_interval_s - time)
        if from_s >= to_s or not (self._is_allowed and self.valid[i]) or chunk.states[electrodes].any():
            return None
        past = self.history[i : i + len(present) * self.stride : self.stride, self._channel]
        if not abs(present @ past) > min_envelope_uv:
            return None
        phase_error = np.angle(ahead @ past)
        for k in np.flatnonzero((phase_error[:-1] <= 0) & (phase_error[1:] > 0) & (np.diff(phase_error) < np.pi / 2)):
            crossing_s = float(np.interp(0, phase_error[k : k + 2], self._ahead_s[k : k + 2]))
            if from_s <= crossing_s < to_s:
                self._sent_at = time + crossing_s
                self._count += 1
                return self._sent_at
        return None

    def status(self) -> Snapshot:
        text = (
            f"Triggers are withheld, as the samples arrive over {1e3 * self._ahead_s[-1]:.0f} ms old, and no phase can "
            "be foreseen that far. Have the sender send smaller chunks sooner."
        )
        problems = [Problem(text, degrades=True)] if self._is_too_old else []
        return Snapshot({"rhythms": {"triggers": self._count}}, problems, self.places.notices)
