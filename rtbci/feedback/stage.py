"""The feedback stage: published features in; a value, a threshold and a reward out."""

import json
from bisect import insort
from statistics import NormalDist
from threading import Lock
from typing import Any, Self

import numpy as np

from rtbci.arrays import FloatArray, IntArray
from rtbci.errors import Problem, RtbciError
from rtbci.feedback.features import Feature
from rtbci.feedback.hints import Hints
from rtbci.feedback.protocol import LARGEST_THRESHOLD, Protocol, is_control, is_sham
from rtbci.feedback.scale import Rewarder, Scale
from rtbci.feedback.settings import FROM_BASELINE, FeedbackSettings
from rtbci.feedback.sham import Replayed, Surrogate
from rtbci.signal.places import Places
from rtbci.signal.stage import Setup, Stage
from rtbci.signal.streams import VOID, Blocks, Chunk, Stream
from rtbci.signal.validity import CleanRun
from rtbci.signal.windows import Window
from rtbci.text import listing

SHOWN = Stream.labelled("feedback", ["value", "threshold", "reward"], role="action", unblinds=False)
EVENTS = Stream.labelled("events", ["event"], is_text=True, role="log", unblinds=False)
TRUTH = Stream.labelled(
    "feedback_truth", ["true", "shown", "threshold", "reward", "valid", "training", "feature"], role="private"
)
_TIME_TO_PUBLISH = 0.05  # of the deadline; so what is rewarded here is not withheld at the outlet
_UPDATE_HZ, _PROMPT_HZ = 20.0, 60.0
_CLEAN_FOR_S = 0.5
_OLDEST_FEATURE_S = 1.0
_BARRED_MEMORY_S, _MOST_BARRED = 15.0, 0.8
_LEAST_BASELINE_SHARE, _FEWEST_BASELINE_VALUES = 0.25, 6


class Feedback(Stage):
    """Updates in the sample lane; or, if it needs a per-hop feature, once a hop."""

    def __init__(self, settings: FeedbackSettings, setup: Setup) -> None:
        sfreq, places = setup.signal.sfreq, Places(setup.signal)
        self._settings, self._sfreq, self._setup = settings, sfreq, setup
        self._age_s, self._oldest_s = setup.host.age_s, (1 - _TIME_TO_PUBLISH) * setup.config.output.deadline_s
        self._hop_sfreq, self._longest_hop_s = setup.hop_sfreq, 2 * setup.config.connectivity.hop_s
        self._value = Feature(settings.value, setup, places, "feedback.value")
        self._over = [Feature(settings.over, setup, places, "feedback.over")] if settings.over else []
        self._inhibits = [Feature(one.feature, setup, places, "feedback.inhibits") for one in settings.inhibits]
        self.notices = places.notices
        self.features = [self._value, *self._over, *self._inhibits]
        self.lane = "hop" if any(one.stream.name in setup.streams("hop") for one in self.features) else "sample"
        self._n_refits = -1
        own_smoothing = [None, *(inhibit.smoothing_s for inhibit in settings.inhibits)]
        self._scales = [Scale(settings.smoothing_s if seconds is None else seconds) for seconds in own_smoothing]
        self._hints = Hints(settings.inhibits)
        self._are_channels_good = self._is_sound = False  # the trained ones; and the input is not void either
        self._is_dead = False  # the trained feature
        self._barred = 0.0  # the share of the recent training in which no reward could come
        self.protocol, self.rewarder = Protocol(settings), Rewarder(settings)
        self.streams = {stream.name: stream for stream in (SHOWN, EVENTS, TRUTH)}
        self.is_scaled = self.is_valid = self.is_inhibited = self.is_rewarded = False
        self.shown, self.since_training_s = 0.0, np.inf
        self._sham: Replayed | Surrogate | None = None
        self._sign, self._baseline_s = 1 if settings.direction == "up" else -1, 0.0
        self._controls: list[tuple[float, int, str]] = []
        self._lock = Lock()
        self._step = max(1, int(sfreq / _PROMPT_HZ) if self._value.stage.is_prompt else round(sfreq / _UPDATE_HZ))
        self.step_s = setup.config.connectivity.hop_s if self.lane == "hop" else self._step / sfreq
        self._n_samples, self._settled, self._refused = 0, CleanRun(_CLEAN_FOR_S * sfreq), ""
        if settings.autostart or setup.host.starts_protocol:
            self.mark(-np.inf, "rtbci:start")

    @classmethod
    def build(cls, settings: FeedbackSettings, setup: Setup) -> Self:
        try:
            return cls(settings, setup)
        except RtbciError as error:  # the stream may be missing because its stage has failed
            failures = [p.text for stage in setup.stages.values() for p in stage.problems() if p.taints_results]
            raise RtbciError(" ".join([*failures, str(error)])) from None

    def load_sham(self, seconds: FloatArray, values: FloatArray) -> None:
        """What an earlier appointment's value was, by seconds of training. Both blinded conditions load it."""
        self._sham = Replayed(seconds, values, self._settings)

    def mark(self, time: float, text: str) -> bool:
        """A control such as `rtbci:pause` acts at the first update from `time` on."""
        if not is_control(text) or np.isnan(time):
            self._refused = text if text.startswith("rtbci:") else self._refused
            return False
        with self._lock:
            insort(self._controls, (time, len(self._controls), text))
        self._refused = ""
        return True

    def observe(self, blocks: Blocks, time: float) -> None:
        for feature in self.features:
            feature.observe(blocks, time)

    def reset(self) -> None:
        if self.lane == "hop":
            self.mark(-np.inf, "rtbci:pause")  # the baseline was measured with other sources

    def process(self, data: Chunk | Window) -> Blocks:
        if isinstance(data, Window):
            step_s = min(data.n_new / self._hop_sfreq, self._longest_hop_s)
            is_clean = data.valid and bool(data.clean[-data.n_new :].all())
            return self._run([(data.time, is_clean, data.flags[-1])], step_s, data.states)
        is_settled = self._settled.process(data)
        due = range(-(self._n_samples + 1) % self._step, len(data.times), self._step)
        self._n_samples += len(data.times)
        return self._run([(data.times[i], is_settled[i], data.flags[i]) for i in due], self.step_s, data.states)

    def _run(self, moments: list[tuple[float, bool, int]], step_s: float, states: IntArray) -> Blocks:
        if not moments:
            return {}
        self._follow_refits()
        rows, events, self._are_channels_good = [], [], not states[self._channels].any()
        for time, is_clean, flags in moments:
            self._is_sound = self._are_channels_good and not flags & VOID
            texts = self._obey(time)
            was_rewarded = self.is_rewarded
            rows.append(self._update(time, step_s, is_clean and self._are_channels_good))
            texts += ["reward"] * (self.is_rewarded and not was_rewarded) + self._advance(time, step_s)
            events += [(time, text) for text in texts]
        times, truth = np.array([time for time, *_ in moments]), np.array(rows)
        return {
            SHOWN.name: SHOWN.block(times, truth[:, 1:4], truth[:, 4]),
            EVENTS.name: EVENTS.events(events),
            TRUTH.name: TRUTH.block(times, truth, truth[:, 4]),
        }

    def _follow_refits(self) -> None:
        if (count := sum(feature.stage.n_refits for feature in self.features)) != self._n_refits:
            self._n_refits, names = count, self._setup.signal.ch_names
            self._channels = sorted({names.index(name) for feature in self.features for name in feature.electrodes()})
            for scale in self._scales:
                scale.n_outdated = len(scale.baseline)

    def _obey(self, time: float) -> list[str]:
        """Each control is echoed as an event at the moment it acted, so a recording can be run again."""
        events = []
        with self._lock:
            due = [text for at, _, text in self._controls if at <= time + 0.5 / self._sfreq]
            del self._controls[: len(due)]
        for text in due:
            events.append(text)
            action, _, argument = text.removeprefix("rtbci:").partition("=")
            if action == "start":
                if self.protocol.phase == "ready" and self.protocol.block.kind == "baseline":
                    self._begin_baseline(time)
                events += self.protocol.start()
            elif action == "pause":
                self.protocol.pause()
            elif action == "skip":
                events += self._end_block(time) if self.may_skip else []
            else:
                self.rewarder.is_adaptive = argument == "adaptive"
                self.rewarder.threshold = self.rewarder.threshold if argument == "adaptive" else float(argument)
        return events

    def _update(self, time: float, step_s: float, is_clean: bool) -> list[float]:
        kind, settings = self.protocol.running_kind, self._settings
        found = [feature.at(time, _OLDEST_FEATURE_S + step_s) for feature in self.features]
        values = [value for value in found if value is not None]
        is_fresh = self._age_s is None or self._age_s(time) <= self._oldest_s
        self._is_dead = any(feature.is_dead for feature in (self._value, *self._over))
        self.is_valid = bool(is_clean and len(values) == len(found) and is_fresh and not self._is_dead)
        if self.is_valid and self._over:
            self.is_valid = values[1] != 0
            values[:2] = [values[0] / (values[1] or 1.0)]
        if self.is_valid:  # otherwise the value holds still
            is_baseline = kind == "baseline" and not self.is_scaled
            self._baseline_s += step_s * is_baseline
            for scale, value in zip(self._scales, values, strict=True):
                scale.update(value, step_s, is_baseline)
        true = self._scales[0].score * self._sign
        limits = zip(self._scales[1:], settings.inhibits, strict=True)
        self.is_inhibited = self.is_scaled and any(scale.score > inhibit.above for scale, inhibit in limits)
        self._show(true, kind == "training", step_s)
        if self.is_scaled and self._are_channels_good:
            self._hints.update(
                [s.score_of(f.newest) for s, f in zip(self._scales[1:], self._inhibits, strict=True)], step_s
            )
        threshold, self.is_rewarded = self.rewarder.threshold, False
        if kind == "training":
            self._barred += min(step_s / _BARRED_MEMORY_S, 1.0) * (
                (self.is_inhibited or not self.is_valid) - self._barred
            )
        if kind == "training" and self.is_valid and not self.is_inhibited:
            self.is_rewarded = self.rewarder.update(self.shown, step_s)
        else:
            self.rewarder.interrupt()
        return [
            true,
            self.shown,
            threshold,
            self.is_rewarded,
            self.is_valid,
            kind == "training",
            self._scales[0].smooth or 0.0,
        ]

    def _show(self, true: float, is_training: bool, step_s: float) -> None:
        settings = self._settings
        if settings.condition != "real" and self._sham is None and settings.sham_file != FROM_BASELINE:
            raise RtbciError("A pipeline reads no files. Give it the sham values with load_sham, or use rtbci.analyze.")
        self.since_training_s = 0.0 if is_training else self.since_training_s + step_s
        is_shown = is_training and self.is_valid and not (settings.is_blinded and self.is_inhibited)
        # The true value goes on behind a pause or a hold, and then jumps. A blinded sham must too.
        goes_on = settings.is_blinded and self.is_scaled and (self.is_valid or not settings.smoothing_s)
        sham = (
            self._sham.next(step_s) if self._sham and (is_shown or goes_on) else true
        )  # also if real, to take as long
        if not is_training:
            self.shown = 0.0  # in either condition, so that nothing tells them apart
        elif is_shown:  # a clench moves only real feedback, so when blinded it holds either still
            self.shown = sham if is_sham(settings) else true

    def _advance(self, time: float, step_s: float) -> list[str]:
        protocol = self.protocol
        if protocol.phase != "running":
            return []
        protocol.elapsed_s += step_s
        return self._end_block(time) if protocol.elapsed_s >= protocol.block.seconds - 1e-9 and self.may_skip else []

    def scores_of(self, features: FloatArray) -> FloatArray:
        """Values of the trained feature on the scale of the feedback."""
        return self._sign * self._scales[0].scores_of(features)

    @property
    def hint(self) -> str:
        """Why the participant gets no reward, in an inhibit's own words."""
        is_held_back = self._are_channels_good and (self.is_inhibited or not self.is_valid)
        return self._hints.words if is_held_back and self.protocol.running_kind == "training" else ""

    @property
    def may_skip(self) -> bool:
        """False while the first baseline lacks clean signal or a trained channel. It then runs on past its time."""
        block = self.protocol.block
        if block.kind != "baseline" or self.is_scaled:
            return True
        scale = self._scales[0]
        has_values = len(scale.baseline) - scale.n_outdated >= max(_FEWEST_BASELINE_VALUES, scale.n_outdated / 2)
        is_there = self._is_sound and not self._value.stage.lacks(self._value.labels)
        return is_there and has_values and self._baseline_s >= _LEAST_BASELINE_SHARE * block.seconds

    def _end_block(self, time: float) -> list[str]:
        if self.protocol.block.kind == "baseline" and not self.is_scaled:
            for scale in self._scales:
                scale.fix()
            self.is_scaled = True
            if self._settings.condition != "real" and self._sham is None:
                self._sham = Surrogate(self.scores_of(np.array(self._scales[0].baseline)), self._settings)
            if self.rewarder.is_adaptive:  # from the normal curve and not the participant, which would unblind
                self.rewarder.threshold = -NormalDist().inv_cdf(self._settings.reward_rate)
            for stage in self._setup.stages.values():
                stage.end_baseline(time)
        events = self.protocol.next()
        if self.protocol.block.kind == "baseline" and not self.is_scaled:
            self._begin_baseline(time)
        return events

    def _begin_baseline(self, time: float) -> None:
        for stage in self._setup.stages.values():
            stage.begin_baseline(time)

    def status(self) -> dict[str, dict[str, Any]]:
        value, setup = self._value, self._setup
        window_s = setup.config.connectivity.window_s * (value.stage.lane == "hop")
        parts = {
            "filters": setup.signal.delay_s(min(10.0, self._sfreq / 4)),
            "estimate": value.stage.lag_s(value.stream.name, value.labels) + window_s / 2,
            "smoothing": self._settings.smoothing_s,
            "hold": self._settings.hold_s,
            "transport": self.step_s / 2,  # a value waits for the next update; the service adds the way to the outlet
        }
        return {"brain_delay_ms": {name: round(1e3 * seconds, 1) for name, seconds in parts.items()}}

    def problems(self) -> list[Problem]:
        problems = []
        if not self.may_skip and self.protocol.elapsed_s >= self.protocol.block.seconds:
            problems.append(
                "The baseline runs on until enough of it is clean, and the trained channels are good and in the model. "
                f"Check {listing([self._setup.signal.ch_names[i] for i in self._channels]) or 'the electrodes'}."
            )
        if self._is_dead and self.is_scaled and self._is_sound:
            problems.append("The trained feature is absent or constant, so it earns no reward. Check its electrodes.")
        if self._barred > _MOST_BARRED and self._is_sound and self.protocol.running_kind == "training":
            problems.append(
                "Artifacts or inhibits have barred nearly all reward for a while. If the participant is relaxed, the "
                "electrodes or the gain have changed since the baseline: start the protocol again."
            )
        if self._refused:
            problems.append(
                f"The marker {self._refused[:60]!r} is no control, and was ignored. Send rtbci:start, rtbci:pause, "
                f"rtbci:skip, or rtbci:threshold= with adaptive or a number within ±{LARGEST_THRESHOLD:g}."
            )
        return list(map(Problem, problems))

    def about(self) -> dict[str, object]:
        features = [{"stream": one.stream.name, "unit": one.stream.unit, "labels": one.labels} for one in self.features]
        return {"condition": "sham" if is_sham(self._settings) else "real", "features": json.dumps(features)}
