"""Neurofeedback: published features in; a value, a threshold and a reward out."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.paradigms.feedback.advice import Trouble, problems, what_is_trained
from rtbci.paradigms.feedback.course import REWARDS, TRUTH
from rtbci.paradigms.feedback.features import Feature
from rtbci.paradigms.feedback.hints import Hints
from rtbci.paradigms.feedback.others import OtherReward
from rtbci.paradigms.feedback.scale import Rewarder, Scale
from rtbci.paradigms.feedback.settings import FROM_BASELINE, FeedbackSettings, ProtocolBlock
from rtbci.paradigms.feedback.sham import Replayed, Sham
from rtbci.paradigms.feedback.summary import account
from rtbci.paradigms.paradigm import Account, Now, Paradigm, Part, Plan, Scene
from rtbci.paradigms.recorded import RecordedRun
from rtbci.paradigms.sequencer import Sequencer
from rtbci.settings import LARGEST_THRESHOLD
from rtbci.signal.channels.places import Places
from rtbci.signal.events import PeakSought
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import Stream

SHOWN = Stream.labelled("feedback", ["value", "threshold", "reward"], role="action")
_THRESHOLD = re.compile(r"threshold=(?:adaptive|(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?))")
_PROMPT_HZ = 60.0  # the rate of steps that is aimed at for a feature with little delay
_OLDEST_FEATURE_S = 1.0  # a value older than this, plus a step, is not valid
_BARRED_MEMORY_S = 15.0  # the time constant of the share of training in which reward was barred
_MIN_BASELINE_SHARE = 0.25  # of the baseline's planned time, which must have been valid
_MIN_BASELINE_VALUES = 6
_TRAINING_LINGERS_S = 6.0  # for blinding, training lasts until it has left the traces that the console draws


class Feedback(Paradigm):
    """Continuous neurofeedback in blocks.

    It steps in the sample lane, or once a hop if it needs a per-hop feature.
    """

    def __init__(self, settings: FeedbackSettings, setup: Setup) -> None:
        self._settings = settings
        self._signal = setup.signal
        places = Places(setup.signal)
        self._value = Feature(settings.value, setup, places, "feedback.value")
        self._over = [Feature(settings.over, setup, places, "feedback.over")] if settings.over else []
        self._inhibits = [Feature(one.feature, setup, places, "feedback.inhibits") for one in settings.inhibits]
        others = [Feature(one.feature, setup, places, "feedback.rewards") for one in settings.rewards]
        self.readings = self._features = [self._value, *self._over, *self._inhibits, *others]
        self._others = [OtherReward(one, settings, n) for n, one in enumerate(settings.rewards, 1)]
        own = Stream.labelled(REWARDS, [one.name for one in self._others], role="action")
        self.streams = (SHOWN, TRUTH, own) if others else (SHOWN, TRUTH)
        self._send = setup.send
        self._check(setup)
        if any(one.stream.name in setup.hop_streams for one in self._features):
            self.pace = "hop"
        elif self._value.origin.is_prompt:
            self.pace = setup.signal.sfreq / max(1, int(setup.signal.sfreq / _PROMPT_HZ))
        own_smoothing = [None, *(inhibit.smoothing_s for inhibit in settings.inhibits)]
        self._scales = [Scale(settings.smoothing_s if seconds is None else seconds) for seconds in own_smoothing]
        self._hints = Hints(settings.inhibits)
        self._rewarder = Rewarder(settings)
        self._notices = places.notices
        self._blocks = settings.schedule
        self._index = 0
        self._is_sham = settings.is_sham
        self._are_channels_good = False  # those that the features read
        self._is_sound = False  # those channels are good, and the input is not void
        self._is_dead = False  # the trained feature is absent or constant
        self._seeks_peak = False  # the search for the alpha peak has yet to be started
        self._is_overruled = False  # the operator has set the threshold
        self._valid_training_s = 0.0
        self._barred_for_s = 0.0  # without a break
        self._barred = 0.0  # the share of the recent training in which no reward could come
        self._is_scaled = self._is_valid = self._is_inhibited = self._is_rewarded = False
        self._shown = 0.0
        self._since_training_s = np.inf
        self._baseline_s = 0.0
        self._n_refits = -1
        self._sham = Sham(settings)
        self._inhibit_values: list[float] = []  # the inhibits' newest values
        self._sign = -1 if settings.direction == "down" else 1
        self._truth = list[float]()  # the newest row of `TRUTH`
        self._feature = 0.0
        self._follow_refits()

    @classmethod
    def build(cls, settings: FeedbackSettings, setup: Setup) -> Stage:
        from rtbci.paradigms.feedback.trials import TrialFeedback

        return Sequencer(TrialFeedback if settings.trial_s else cls, settings, setup)

    def _check(self, setup: Setup) -> None:
        settings = self._settings
        unit = "none" if self._over else self._value.stream.unit
        if (given := settings.threshold_in_unit) and given[1] not in ("", unit):
            raise RtbciError(
                f'feedback.threshold is "{settings.threshold}", and the feature\'s unit is {unit}. Give it in that '
                f'unit, or as "{given[0]:g} raw".'
            )
        if any(block.kind == "peak" for block in settings.blocks) and not setup.config.rhythms.enabled:
            raise RtbciError("A peak block in feedback.blocks moves the bands of [rhythms]. Set rhythms.enabled.")

    def load_sham(self, seconds: FloatArray, values: FloatArray) -> None:
        """Load an earlier run's `values`, by `seconds` of training, as the sham. Both are (n,).

        Both blinded conditions load it.
        """
        self._sham.source = Replayed(seconds, values, self._settings)

    def plan(self, now: Now) -> Plan:
        for index, block in enumerate(self._blocks):
            self._index = index
            yield from self._parts(now, block, f"block:{block.kind}:{index + 1}")

    def _parts(self, now: Now, block: ProtocolBlock, event: str) -> Plan:
        sets_scale = block.kind == "baseline" and not self._is_scaled
        self._seeks_peak = block.kind == "peak"
        yield Part(block.kind, block.seconds - 1e-9, block.instruction, [event], sets_scale)  # steps sum inexactly
        if sets_scale:
            self._fix_scale()

    def _kind(self, now: Now) -> str:
        """What the participant is doing."""
        return now.part.kind

    def _fix_scale(self) -> None:
        for scale in self._scales:
            scale.fix()
        for other in self._others:
            other.fix()
        self._is_scaled = True
        scale = self._scales[0]
        if not isinstance(self._settings.scale, str):
            scale.centre, scale.spread = self._settings.scale
        if (given := self._settings.threshold_in_unit) and not self._is_overruled:
            self._rewarder.threshold = self._in_sds(given[0])
        if self._settings.condition != "real":
            self._sham.fit(scale, self._sign, self._value.stream.unit == "none" and not self._over)
        if self._rewarder.is_adaptive:
            self._rewarder.aim_at_rate()

    def _in_sds(self, value: float) -> float:
        return self._sign * self._scales[0].score_of(value)

    def holds(self, now: Now) -> str:
        """The first baseline runs on past its time while it lacks clean signal or a trained channel."""
        if not now.part.is_baseline:
            return ""
        scale = self._scales[0]
        has_values = len(scale.baseline) - scale.n_outdated >= max(_MIN_BASELINE_VALUES, scale.n_outdated / 2)
        is_there = self._is_sound and not self._value.origin.lacks(self._value.labels)
        is_enough = (
            is_there and has_values and self._baseline_s >= _MIN_BASELINE_SHARE * self._blocks[self._index].seconds
        )
        return "" if is_enough else "The baseline needs more clean signal, with the trained channels good."

    def takes(self, control: str) -> bool:
        found = _THRESHOLD.fullmatch(control)
        return bool(found and abs(float(found[1] or 0)) <= LARGEST_THRESHOLD)

    def obey(self, now: Now, control: str, time: float) -> None:
        now.tell(f"rtbci:{control}")
        self._is_overruled = True
        argument = control.partition("=")[2]
        self._rewarder.is_adaptive = argument == "adaptive"
        if argument != "adaptive":
            self._rewarder.threshold = float(argument)

    def _follow_refits(self) -> None:
        """If a feature has been refitted, find its channels again and mark the baseline so far as outdated."""
        if (count := sum(feature.origin.refits for feature in self._features)) != self._n_refits:
            self._n_refits = count
            names = self._signal.ch_names
            self._channels = sorted({names.index(name) for feature in self._features for name in feature.electrodes()})
            for scale in self._all_scales:
                scale.n_outdated = len(scale.baseline)

    def step(self, now: Now) -> bool:
        step_s = now.step_s
        is_training = self._is_training(now)
        if self._seeks_peak and now.is_in("peak"):
            self._seeks_peak = False
            self._send(PeakSought(now.part.seconds))
        elif now.phase == "paused" and now.part.kind == "peak" and not self._seeks_peak:  # the eyes may be open now
            self._seeks_peak = True
            now.elapsed_s = 0.0
            self._send(PeakSought(0.0))
        self._follow_refits()
        self._are_channels_good = now.states is not None and not now.states[self._channels].any()
        self._is_sound = self._are_channels_good and not now.is_void
        self._measure(now)
        true = self._true_score(now)
        self._is_inhibited = self._is_scaled and self._is_any_inhibited(now)
        self._show(true, is_training, step_s)
        if self._is_scaled and self._are_channels_good:
            inhibits = zip(self._scales[1:], self._inhibits, strict=True)
            self._hints.update([scale.score_of(feature.newest.value) for scale, feature in inhibits], step_s)
        threshold = self._rewarder.threshold
        was_rewarded = self._is_rewarded
        is_barred = self._is_held_back
        if is_training:
            self._barred += min(step_s / _BARRED_MEMORY_S, 1.0) * (is_barred - self._barred)
        self._barred_for_s = self._barred_for_s + step_s if is_training and is_barred and self._is_sound else 0.0
        if is_training and self._is_valid:
            self._valid_training_s += step_s
        if is_training and not is_barred:
            self._is_rewarded = self._rewarder.update(self._shown, step_s)
        else:
            self._is_rewarded = False
            self._rewarder.interrupt()
        if self._is_rewarded and not was_rewarded:
            now.tell("reward")
        for other in self._others:
            if other.update(step_s, is_training and not is_barred):
                now.tell(f"reward:{other.name}")
        self._truth = [true, self._shown, threshold, self._is_rewarded, self._is_valid, is_training, self._feature]
        return False

    @property
    def _all_scales(self) -> list[Scale]:
        return [*self._scales, *(other.scale for other in self._others)]

    def _is_training(self, now: Now) -> bool:
        return now.phase == "running" and self._kind(now) == "training"

    def _true_score(self, now: Now) -> float:
        self._feature = self._scales[0].smooth or 0.0
        return self._scales[0].score * self._sign

    def _sham_score(self, step_s: float) -> float:
        return self._sham.next(step_s, self._inhibit_values)

    def _is_any_inhibited(self, now: Now) -> bool:
        return any(
            scale.score > one.above for scale, one in zip(self._scales[1:], self._settings.inhibits, strict=True)
        )

    def _measure(self, now: Now) -> None:
        """Read the features, decide whether this step is valid, and if so update the scales."""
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
            if is_baseline:
                self._baseline_s += now.step_s
            for scale, value in zip(self._all_scales, values, strict=True):
                scale.update(value, now.step_s, is_baseline)
            self._inhibit_values = [scale.smooth or 0.0 for scale in self._scales[1:]]
            if is_baseline:
                self._sham.note_baseline(self._inhibit_values)

    @property
    def _is_held_back(self) -> bool:
        return self._is_inhibited or not self._is_valid

    def _show(self, true: float, is_training: bool, step_s: float) -> None:
        """Set the value that the participant sees: the true one, the sham, or 0 outside training."""
        settings = self._settings
        if settings.condition != "real" and not self._sham.source and settings.sham_file != FROM_BASELINE:
            raise RtbciError("A pipeline reads no files. Give it the sham values with load_sham, or use rtbci.analyze.")
        self._since_training_s = 0.0 if is_training else self._since_training_s + step_s
        is_shown = is_training and self._is_valid and not (settings.is_blinded and self._is_inhibited)
        # The true value goes on behind a pause or a hold, and then jumps. A blinded sham must too.
        goes_on = settings.is_blinded and self._is_scaled and (self._is_valid or not settings.smoothing_s)
        # Compute the sham in both conditions, so that timing reveals nothing.
        sham = self._sham_score(step_s) if self._sham.source and (is_shown or goes_on) else true
        if not is_training:
            self._shown = 0.0  # in either condition, so that nothing tells them apart
        elif is_shown:  # a clench moves only real feedback, so when blinded it holds either still
            self._shown = sham if self._is_sham else true

    def rows(self, now: Now) -> dict[str, tuple[Sequence[float], bool]]:
        rows = {
            SHOWN.name: self._truth[1:4],
            TRUTH.name: self._truth,
            REWARDS: [1.0 * one.is_on for one in self._others],
        }
        return {name: (row, self._is_valid) for name, row in rows.items() if row}

    def lacks_electrodes(self, now: Now) -> bool:
        return now.is_live and self._kind(now) != "rest" and not self._is_sound

    def _hint(self, now: Now) -> str:
        """Why the participant gets no reward, in an inhibit's own words."""
        is_told = now.is_live and self._is_training(now) and self._are_channels_good and self._is_held_back
        moving = (one.say for one in self._settings.inhibits if one.moves and self._is_inhibited)
        return next(moving, self._hints.words) if is_told else ""

    def scene(self, now: Now) -> Scene:
        kind = self._kind(now) if now.phase == "running" else ""
        score = int(self._rewarder.rewarded_s)
        scene: Scene = {"name": "feedback", "display": self._settings.display, "kind": kind}
        scene["score"] = str(score) if score and self._blocks[self._index].kind != "transfer" else ""
        if self._settings.speaks:
            words = {"running": now.part.instruction, "finished": "That was all. Thank you."}.get(now.phase, "")
            scene |= {"say": [self._index, words]}
        if kind != "training":
            return scene
        state = {"above": round(self._shown - self._rewarder.threshold, 2), "reward": self._is_rewarded and now.is_live}
        state |= {"is_held_back": self._is_held_back or not now.is_live, "is_prompt": now.usual_step_s <= 1 / 55}
        if self._others:
            scene["sounds"] = [one.is_on and now.is_live for one in self._others]
        return {**scene, **state, "hint": self._hint(now)}

    def _trouble(self, now: Now) -> Trouble:
        return Trouble(
            electrodes=[self._signal.ch_names[i] for i in self._channels],
            is_overdue=bool(self.holds(now)) and now.elapsed_s >= now.part.seconds and not self._is_scaled,
            is_dead=self._is_dead and self._is_scaled and self._is_sound,
            barred=self._barred if self._is_sound and self._is_training(now) else 0.0,
            barred_for_s=self._barred_for_s,
            shown=self._shown,
        )

    def _why_no_reward(self, now: Now) -> str:
        reasons = {
            "there is no signal": not now.is_live,
            "the run is paused": now.phase == "paused",
            "this is no training block": not self._is_training(now),
            "its electrodes are bad": not self._is_sound,
            "the signal comes too late": not now.is_fresh,
            "there is an artifact": not self._is_valid,
            "an inhibit is high": self._is_inhibited,
            "the value is short of the threshold": not self._is_rewarded,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    def status(self, now: Now) -> Snapshot:
        settings = self._settings
        rewarder = self._rewarder
        scale = self._scales[0]
        alike = [block.kind == self._blocks[self._index].kind for block in self._blocks]
        protocol = {
            "kind": self._blocks[self._index].kind,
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
            "reward_share": rewarder.rewarded_s / self._valid_training_s if self._valid_training_s else None,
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
            "is_in_training": self._is_training(now) or self._since_training_s < _TRAINING_LINGERS_S,
            "scale": (scale.centre, scale.spread) if self._is_scaled else None,
            "trained": (self._value.stream.name, self._value.labels, self._value.electrodes()),
        }
        trouble = self._trouble(now)
        sections: dict[str, Any] = {
            "protocol": protocol,
            "job": {
                "what": what_is_trained(settings, self._value.labels, [one.labels for one in self._over]),
                "electrodes": trouble.electrodes,
                "needs_each": True,
                "why_not": self._why_no_reward(now),
            },
            "brain_delay_ms": {name: round(1e3 * s, 1) for name, s in delays_s.items()},
        }
        return Snapshot(sections, problems(trouble, settings, rewarder), self._notices, about, facts)

    @classmethod
    def summary(cls, file: RecordedRun) -> Account:
        return account(file)
