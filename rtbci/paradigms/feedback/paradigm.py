"""Neurofeedback: published features in; a value, a threshold and a reward out."""

import json
import re
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.channels.places import Places
from rtbci.errors import Problem, RtbciError
from rtbci.paradigms.feedback.course import TRUTH
from rtbci.paradigms.feedback.features import Feature
from rtbci.paradigms.feedback.hints import Hints
from rtbci.paradigms.feedback.scale import Rewarder, Scale
from rtbci.paradigms.feedback.settings import FROM_BASELINE, FeedbackSettings
from rtbci.paradigms.feedback.sham import Replayed, Surrogate
from rtbci.paradigms.feedback.summary import account
from rtbci.paradigms.paradigm import Account, Now, Paradigm, Part, Plan, Scene
from rtbci.settings import LARGEST_THRESHOLD
from rtbci.signal.stage import Setup, Snapshot
from rtbci.signal.streams import Stream
from rtbci.text import listing

if TYPE_CHECKING:
    from rtbci.offline.report.stored import Stored

SHOWN = Stream.labelled("feedback", ["value", "threshold", "reward"], role="action", unblinds=False)
_THRESHOLD = re.compile(r"threshold=(?:adaptive|(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?))")
_PROMPT_HZ = 60.0
_OLDEST_FEATURE_S = 1.0
_BARRED_MEMORY_S, _MOST_BARRED = 15.0, 0.8
_LEAST_BASELINE_SHARE, _FEWEST_BASELINE_VALUES = 0.25, 6
_HIDDEN_FOR_S = 6.0  # longer than the traces that the console draws


class Feedback(Paradigm):
    """It steps in the sample lane; or, if it needs a per-hop feature, once a hop."""

    streams = SHOWN, TRUTH

    def __init__(self, settings: FeedbackSettings, setup: Setup) -> None:
        self._settings, self._signal, places = settings, setup.signal, Places(setup.signal)
        self._value = Feature(settings.value, setup, places, "feedback.value")
        self._over = [Feature(settings.over, setup, places, "feedback.over")] if settings.over else []
        self._inhibits = [Feature(one.feature, setup, places, "feedback.inhibits") for one in settings.inhibits]
        self.readings = self._features = [self._value, *self._over, *self._inhibits]
        if any(one.stream.name in setup.hop_streams for one in self._features):
            self.pace = "hop"
        elif self._value.origin.is_prompt:
            self.pace = setup.signal.sfreq / max(1, int(setup.signal.sfreq / _PROMPT_HZ))
        own_smoothing = [None, *(inhibit.smoothing_s for inhibit in settings.inhibits)]
        self._scales = [Scale(settings.smoothing_s if seconds is None else seconds) for seconds in own_smoothing]
        self._hints, self._rewarder, self._notices = Hints(settings.inhibits), Rewarder(settings), places.notices
        self._blocks, self._index, self._is_sham = settings.schedule, 0, settings.is_sham
        self._are_channels_good = self._is_sound = False  # the trained ones; and the input is not void either
        self._is_dead = False  # the trained feature
        self._barred = 0.0  # the share of the recent training in which no reward could come
        self._is_scaled = self._is_valid = self._is_inhibited = self._is_rewarded = False
        self._shown, self._since_training_s, self._baseline_s, self._n_refits = 0.0, np.inf, 0.0, -1
        self._sham: Replayed | Surrogate | None = None
        self._sign, self._truth = 1 if settings.direction == "up" else -1, list[float]()
        self._follow_refits()

    def load_sham(self, seconds: FloatArray, values: FloatArray) -> None:
        """What an earlier run's value was, by seconds of training. Both blinded conditions load it."""
        self._sham = Replayed(seconds, values, self._settings)

    def plan(self, now: Now) -> Plan:
        for index, block in enumerate(self._blocks):
            self._index = index
            sets_scale = block.kind == "baseline" and not self._is_scaled
            event = f"block:{block.kind}:{self._index + 1}"
            yield Part(block.kind, block.seconds - 1e-9, block.instruction, [event], sets_scale)  # steps sum inexactly
            if sets_scale:
                self._fix_scale()

    def _fix_scale(self) -> None:
        for scale in self._scales:
            scale.fix()
        self._is_scaled, scale = True, self._scales[0]
        if self._settings.condition != "real" and self._sham is None:
            self._sham = Surrogate(
                self._sign * (np.array(scale.baseline) - scale.centre) / scale.spread, self._settings
            )
        if self._rewarder.is_adaptive:  # from the normal curve and not the participant, which would unblind
            self._rewarder.threshold = -NormalDist().inv_cdf(self._settings.reward_rate)

    def holds(self, now: Now) -> str:
        """The first baseline runs on past its time while it lacks clean signal or a trained channel."""
        if not now.part.is_baseline:
            return ""
        scale = self._scales[0]
        has_values = len(scale.baseline) - scale.n_outdated >= max(_FEWEST_BASELINE_VALUES, scale.n_outdated / 2)
        is_there = self._is_sound and not self._value.origin.lacks(self._value.labels)
        is_enough = (
            is_there and has_values and self._baseline_s >= _LEAST_BASELINE_SHARE * self._blocks[self._index].seconds
        )
        return "" if is_enough else "The baseline needs more clean signal, with the trained channels good."

    def takes(self, control: str) -> bool:
        found = _THRESHOLD.fullmatch(control)
        return bool(found and abs(float(found[1] or 0)) <= LARGEST_THRESHOLD)

    def obey(self, now: Now, control: str, time: float) -> None:
        now.tell(f"rtbci:{control}")
        self._rewarder.is_adaptive = (argument := control.partition("=")[2]) == "adaptive"
        self._rewarder.threshold = self._rewarder.threshold if argument == "adaptive" else float(argument)

    def _follow_refits(self) -> None:
        if (count := sum(feature.origin.refits for feature in self._features)) != self._n_refits:
            self._n_refits, names = count, self._signal.ch_names
            self._channels = sorted({names.index(name) for feature in self._features for name in feature.electrodes()})
            for scale in self._scales:
                scale.n_outdated = len(scale.baseline)

    def step(self, now: Now) -> bool:
        settings, step_s, is_training = self._settings, now.step_s, now.is_in("training")
        self._follow_refits()
        self._are_channels_good = now.states is not None and not now.states[self._channels].any()
        self._is_sound = self._are_channels_good and not now.is_void
        self._measure(now)
        true = self._scales[0].score * self._sign
        limits = zip(self._scales[1:], settings.inhibits, strict=True)
        self._is_inhibited = self._is_scaled and any(scale.score > inhibit.above for scale, inhibit in limits)
        self._show(true, is_training, step_s)
        if self._is_scaled and self._are_channels_good:
            inhibits = zip(self._scales[1:], self._inhibits, strict=True)
            self._hints.update([scale.score_of(feature.newest.value) for scale, feature in inhibits], step_s)
        threshold, was_rewarded, is_barred = self._rewarder.threshold, self._is_rewarded, self._is_held_back
        self._barred += is_training * min(step_s / _BARRED_MEMORY_S, 1.0) * (is_barred - self._barred)
        if is_training and not is_barred:
            self._is_rewarded = self._rewarder.update(self._shown, step_s)
        else:
            self._is_rewarded = False
            self._rewarder.interrupt()
        if self._is_rewarded and not was_rewarded:
            now.tell("reward")
        feature = self._scales[0].smooth or 0.0
        self._truth = [true, self._shown, threshold, self._is_rewarded, self._is_valid, is_training, feature]
        return False

    def _measure(self, now: Now) -> None:
        found = [feature.at(now.time, _OLDEST_FEATURE_S + now.step_s) for feature in self._features]
        values = [value for value in found if value is not None]
        self._is_dead = any(feature.is_dead for feature in (self._value, *self._over))
        is_usable = now.is_clean and now.is_fresh and self._are_channels_good and not self._is_dead
        self._is_valid = bool(is_usable and len(values) == len(found))
        if self._is_valid and self._over:
            self._is_valid = values[1] != 0
            values[:2] = [values[0] / (values[1] or 1.0)]
        if self._is_valid:  # otherwise the value holds still
            is_baseline = now.phase == "running" and now.part.is_baseline
            self._baseline_s += now.step_s * is_baseline
            for scale, value in zip(self._scales, values, strict=True):
                scale.update(value, now.step_s, is_baseline)

    @property
    def _is_held_back(self) -> bool:
        return self._is_inhibited or not self._is_valid

    def _show(self, true: float, is_training: bool, step_s: float) -> None:
        settings = self._settings
        if settings.condition != "real" and self._sham is None and settings.sham_file != FROM_BASELINE:
            raise RtbciError("A pipeline reads no files. Give it the sham values with load_sham, or use rtbci.analyze.")
        self._since_training_s = 0.0 if is_training else self._since_training_s + step_s
        is_shown = is_training and self._is_valid and not (settings.is_blinded and self._is_inhibited)
        # The true value goes on behind a pause or a hold, and then jumps. A blinded sham must too.
        goes_on = settings.is_blinded and self._is_scaled and (self._is_valid or not settings.smoothing_s)
        sham = self._sham.next(step_s) if self._sham and (is_shown or goes_on) else true  # if real too, to take as long
        if not is_training:
            self._shown = 0.0  # in either condition, so that nothing tells them apart
        elif is_shown:  # a clench moves only real feedback, so when blinded it holds either still
            self._shown = sham if self._is_sham else true

    def rows(self, now: Now) -> dict[str, tuple[Sequence[float], bool]]:
        return {SHOWN.name: (self._truth[1:4], self._is_valid), TRUTH.name: (self._truth, self._is_valid)}

    def _hint(self, now: Now) -> str:
        """Why the participant gets no reward, in an inhibit's own words."""
        is_told = now.is_live and now.is_in("training") and self._are_channels_good and self._is_held_back
        return self._hints.words if is_told else ""

    def scene(self, now: Now) -> Scene:
        kind, score = now.part.kind * (now.phase == "running"), int(self._rewarder.rewarded_s)
        scene = {"name": "feedback", "display": self._settings.display, "kind": kind}
        scene["score"] = str(score) * (bool(score) and now.part.kind != "transfer")
        if kind != "training":
            return scene
        state = {"above": round(self._shown - self._rewarder.threshold, 2), "reward": self._is_rewarded and now.is_live}
        state |= {"is_held_back": self._is_held_back or not now.is_live, "is_prompt": now.usual_step_s <= 1 / 55}
        return {**scene, **state, "hint": self._hint(now)}

    def _problems(self, now: Now) -> list[Problem]:
        problems = []
        if self.holds(now) and now.elapsed_s >= now.part.seconds and not self._is_scaled:
            problems.append(
                "The baseline runs on until enough of it is clean, and the trained channels are good and in the model. "
                f"Check {listing([self._signal.ch_names[i] for i in self._channels]) or 'the electrodes'}."
            )
        if self._is_dead and self._is_scaled and self._is_sound:
            problems.append("The trained feature is absent or constant, so it earns no reward. Check its electrodes.")
        if self._barred > _MOST_BARRED and self._is_sound and now.is_in("training"):
            problems.append(
                "Artifacts or inhibits have barred nearly all reward for a while. If the participant is relaxed, the "
                "electrodes or the gain have changed since the baseline: start the protocol again."
            )
        return list(map(Problem, problems))

    def status(self, now: Now) -> Snapshot:
        """`protocol` is the same in either blinded condition: it holds only what the participant is shown."""
        settings, rewarder, scale = self._settings, self._rewarder, self._scales[0]
        alike = [block.kind == now.part.kind for block in self._blocks]
        protocol = {
            "number": self._index + 1,
            "count": len(alike),
            "number_of_kind": sum(alike[: self._index + 1]),
            "count_of_kind": sum(alike),
            "value": self._shown,
            "threshold": rewarder.threshold,
            "is_adaptive": rewarder.is_adaptive,
            "reward": self._is_rewarded and now.is_live,
            "valid": self._is_valid and now.is_live,
            "inhibited": self._is_inhibited,
            "score": int(rewarder.rewarded_s),
            "reward_rate": rewarder.rate,
            "hint": self._hint(now),
            "update_hz": round(1 / now.usual_step_s, 1),
            "display": settings.display,
        }
        delays_s = {
            "filters": self._signal.delay_s(self._signal.alpha_hz),
            "estimate": self._value.origin.delay_of(self._value.labels),
            "smoothing": settings.smoothing_s,
            "hold": settings.hold_s,
            "transport": now.usual_step_s / 2,  # a value waits for the next step; the service adds the way out
        }
        features = [
            {"stream": one.stream.name, "unit": one.stream.unit, "labels": one.labels} for one in self._features
        ]
        about: dict[str, object] = {"condition": "sham" if self._is_sham else "real", "features": json.dumps(features)}
        facts = {
            "hides_signal": settings.is_blinded and self._since_training_s < _HIDDEN_FOR_S,
            "scale": (scale.centre, scale.spread) if self._is_scaled else None,
            "trained": (self._value.stream.name, self._value.labels, self._value.electrodes()),
        }
        sections: dict[str, Any] = {
            "protocol": protocol,
            "brain_delay_ms": {name: round(1e3 * s, 1) for name, s in delays_s.items()},
        }
        return Snapshot(sections, self._problems(now), self._notices, about, facts)

    @classmethod
    def summary(cls, file: "Stored", reader: str) -> Account:
        return account(file, reader)
