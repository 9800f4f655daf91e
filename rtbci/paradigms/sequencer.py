"""The stage that runs a paradigm: start, pause, skip, a lost signal, void trials and the end."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rtbci.errors import Problem, RtbciError
from rtbci.paradigms.paradigm import TRIAL, WAIT, Now, Paradigm
from rtbci.paradigms.reading import Reading
from rtbci.paradigms.safety import REFUSED_START, STOPPED, SafetyStop
from rtbci.paradigms.screen import CONFIRMED, Screen
from rtbci.settings import LARGEST_THRESHOLD
from rtbci.signal.cues import FINISHED, NO_SAMPLES, NO_SCREEN, VOID_TRIAL, WAIT_OVER
from rtbci.signal.events import (
    Agenda,
    BaselineBegan,
    BaselineEnded,
    ClockRead,
    Control,
    Event,
    FlashingAllowed,
    FramesDrawn,
    KeysShown,
    LaneFailed,
    Marked,
    Published,
    Resumed,
    SamplesSkipped,
    SceneFollowed,
    Stopped,
)
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import (
    BAD_ELECTRODES,
    EVENTS,
    MARKERS,
    NO_SIGNAL,
    SCENE,
    SCENE_BEAT_S,
    VOID,
    Blocks,
    Chunk,
    Origin,
    Stream,
)
from rtbci.signal.validity import CleanRun
from rtbci.signal.windows import Window

_FRAMES = Stream.labelled("frames", ["frame"], is_text=True, role="private")
_PREFIX = "rtbci:"
_CONTROLS = ("start", "pause", "skip")
_TIME_TO_PUBLISH = 0.05  # of the deadline; so what is rewarded here is not withheld at the outlet
_CLEAN_FOR_S = 0.5  # a step is clean if there was no artifact for this long
_MAX_STEP_S = 1.0  # the most that one step counts for, where a stream's rows set the pace
_STALLED_AFTER_S = 0.5  # a step that is this much overdue means a stall


class Sequencer(Stage):
    """The stage that runs any paradigm.

    It steps through the plan, obeys the controls, and publishes scenes and events.
    """

    def __init__(self, kind: type[Paradigm], settings: Any, setup: Setup) -> None:
        if SCENE.name in setup.streams:
            raise RtbciError(f"The screen shows one paradigm, and [{setup.table}] is the second. Leave one out.")
        self.paradigm = paradigm = kind(settings, setup)
        self.reads = {reading.stream.name for reading in paradigm.readings}
        self._send = setup.send
        self._age_s = setup.host.age_s
        self._sfreq = setup.signal.sfreq
        self._oldest_s = (1 - _TIME_TO_PUBLISH) * setup.config.output.deadline_s
        self._hop_sfreq = setup.hop_sfreq
        step_s = setup.config.connectivity.hop_s
        if isinstance(paradigm.pace, Reading):
            step_s = paradigm.pace.origin.step_s
        elif paradigm.pace == "hop":
            self.lane = "hop"
        else:
            self._step = max(1, round(self._sfreq / paradigm.pace))
            step_s = self._step / self._sfreq
        own = [*paradigm.streams, EVENTS, SCENE]
        if self._age_s:
            own.append(_FRAMES)
        self.streams = {stream.name: replace(stream, origin=Origin(step_s=step_s)) for stream in own}
        self._now = Now(self._tell, usual_step_s=step_s)
        self._screen = Screen(paradigm, self._now, bool(self._age_s))
        self._screen_settings = setup.config.screen
        self._n_parts = 0
        self._unmeasured_s = 0.0
        self._wait_event = WAIT_OVER  # the last that was told
        self._signal_until = math.inf  # the time of the last step
        self._plan = paradigm.plan(self._now)
        self._now.part = next(self._plan)
        self._agenda = Agenda[Event]()
        self._rows = defaultdict[str, list[tuple[float, Any, bool]]](list)
        self._settled = CleanRun(_CLEAN_FOR_S * self._sfreq)
        self._n_samples = 0
        self._segment = 0
        self._stepped_at = math.inf  # the last step, by the clock
        self._stepped_to = math.inf  # the same, by the samples
        self._scene = (-math.inf, "")  # the beat and the JSON of the last scene that was sent
        self._refused = ""  # the last marker that looked like a control and was none
        self._was_flashing = False
        self._stop = SafetyStop()
        self._has_skipped = False  # the next segment begins because the PC fell behind
        setup.is_control = self._is_control
        if settings.autostart or setup.host.starts_protocol:
            self.on(Control(-math.inf, f"{_PREFIX}start"))

    def _is_control(self, text: str) -> bool:
        control = text.removeprefix(_PREFIX)
        return text.startswith(_PREFIX) and (control in _CONTROLS or self.paradigm.takes(control))

    def on(self, event: Event) -> Blocks | None:
        match event:
            case Published():
                for reading in self.paradigm.readings:
                    reading.hear(event)
            case Control(time):  # it acts at the first step from its time on
                self._agenda.add(time - 0.5 / self._sfreq, event)
                self._refused = ""
            case Marked(time, text, is_own=False):
                self._agenda.add(time, event)
                if text.startswith(_PREFIX) and text != "rtbci:realign":
                    self._refused = text
            case FramesDrawn() | FlashingAllowed():
                self._agenda.add(-math.inf, event)
            case Stopped(by) if self._can_be_stopped_by(by):
                if self._stop.set(event):
                    self._agenda.add(-math.inf, event)
            case Resumed(time, stop_number):
                if self._stop.lift(stop_number):
                    self.on(Control(time, f"{_PREFIX}start"))
            case SamplesSkipped():
                self._has_skipped = True
            case SceneFollowed(is_followed):
                self._screen.is_followed = is_followed
            case LaneFailed() if self.lane == "hop":  # the baseline was measured with other sources
                self.on(Control(-math.inf, f"{_PREFIX}pause"))
            case ClockRead(time, has_signal):
                return self._wait(time, has_signal)
        return None

    def _can_be_stopped_by(self, who: str) -> bool:
        """Whether a safety stop from `who` applies now.

        Once flashing is confirmed, any program could start it, so the participant can stop it before the start.
        """
        now = self._now
        is_about_to_flash = now.phase == "ready" and now.is_flash_allowed and who == "participant"
        return self.paradigm.flashes and (now.phase in ("running", "paused") or is_about_to_flash)

    def process(self, data: Chunk | Window) -> Blocks:
        """Take each step that `data` makes due, and return the scenes, events and rows that result."""
        now = self._now
        segment = data.segment if isinstance(data, Window) else self._segment + data.starts_segment
        if segment != self._segment:
            self._segment = segment
            resumes_at = data.time if isinstance(data, Window) else data.times[0]
            if resumes_at - self._signal_until > _STALLED_AFTER_S + now.usual_step_s:
                self._wait_for_signal()
            self._void("slow PC" if self._has_skipped else "lost signal")
            self._has_skipped = False
        for now.time, now.step_s, now.is_clean, flags in self._moments(data):
            now.has_signal = True
            now.is_live = True
            now.is_void = bool(flags & VOID)
            now.states = data.states
            now.is_fresh = self._age_s is None or self._age_s(now.time) <= self._oldest_s
            self._stepped_at = math.inf
            self._signal_until = now.time
            self._take_events()
            self._tell_wait(NO_SCREEN if self._waits_for_screen else WAIT_OVER, now.time)
            if now.phase == "running":
                now.elapsed_s += now.step_s
            is_over = self.paradigm.step(now)
            if now.is_in(TRIAL) and not self.paradigm.is_measuring(now):
                self._unmeasured_s += now.step_s
            while now.phase == "running" and (is_over or now.elapsed_s >= now.part.seconds) and not self._holds():
                is_mostly_unmeasured = not is_over and self._unmeasured_s > now.elapsed_s / 2
                was_voided = is_mostly_unmeasured and self._void("bad signal")  # which goes on to the next part
                if not was_voided:
                    self._next_part()
                is_over = False
            for name, (values, is_valid) in self.paradigm.rows(now).items():
                self._rows[name].append((now.time, values, is_valid))
            self._show()
        return self._blocks()

    def _moments(self, data: Chunk | Window) -> Iterator[tuple[float, float, bool, int]]:
        """The time of each step that is due, its length, whether the signal is clean, and its flags."""
        usual_s = self._now.usual_step_s
        pace = self.paradigm.pace
        if isinstance(data, Window):
            is_clean = data.valid and bool(data.clean[-data.n_new :].all())
            yield data.time, min(data.n_new / self._hop_sfreq, 2 * usual_s), is_clean, data.flags[-1]
        elif isinstance(pace, Reading):
            for row in pace.take():
                step_s = min(max(row.time - self._stepped_to, 0), _MAX_STEP_S)
                self._stepped_to = row.time
                yield row.time, step_s, row.valid, data.flags[-1]
        else:
            is_settled = self._settled.process(data)
            first = -(self._n_samples + 1) % self._step
            self._n_samples += len(data.times)
            for i in range(first, len(data.times), self._step):
                yield float(data.times[i]), usual_s, bool(is_settled[i]), data.flags[i]

    def _wait(self, time: float, has_signal: bool) -> Blocks:
        """Keep publishing the scene while no step comes. With no signal at all, the controls act at once."""
        now = self._now
        self._stepped_at = min(self._stepped_at, time)
        if has_signal and time - self._stepped_at < _STALLED_AFTER_S + now.usual_step_s:
            return {}
        now.time = time
        now.step_s = 0.0
        now.is_live = False
        now.has_signal = has_signal
        if not has_signal:
            self._wait_for_signal()
            self._void("lost signal")
            self._take_events()
        self._show()
        return self._blocks()

    def _take_events(self) -> None:
        now = self._now
        self._now.markers = []
        for event in self._agenda.due(now.time):
            match event:
                case Control(time, text) if (control := text.removeprefix(_PREFIX)) not in _CONTROLS:
                    self.paradigm.obey(now, control, time)
                case Control(_, text) if text == f"{_PREFIX}start" and self._stop.is_set:
                    self._tell(REFUSED_START)
                case Stopped(by, why):
                    self._tell(f"{STOPPED}{by}:{why}")
                    if now.phase == "running":
                        self._tell(f"{_PREFIX}pause")
                        self._obey("pause")
                case Control(_, text):
                    self._tell(text)  # at the moment that it acts, so that a recording can be run again
                    self._obey(text.removeprefix(_PREFIX))
                case Marked(_, text):
                    now.markers.append(text)
                case FlashingAllowed() if not now.is_flash_allowed:
                    now.is_flash_allowed = True
                    self._tell(CONFIRMED)
                case FramesDrawn():
                    self._follow_screen(event)

    def _follow_screen(self, report: FramesDrawn) -> None:
        now = self._now
        was_flashing = self._is_flashing
        self._rows[_FRAMES.name] += [(now.time, text, True) for text in self._screen.hear(report)]
        for onset in (onset for onset in report.onsets if onset.part == self._n_parts):
            onset = onset._replace(time=onset.time + self._screen_settings.lag_s)
            what = f"flash {onset.flash}" if onset.flash else [now.part.kind, *now.part.events][-1]
            self._rows[_FRAMES.name].append((onset.time, f"{'drawn' if onset.is_sure else 'unsure'}:{what}", True))
            self.paradigm.drawn(now, onset)
        if self._screen.has_gone or self._screen.has_spoilt_trial:
            self._void("no screen" if self._screen.has_gone else "dropped frames")
        if was_flashing and not self._is_flashing:  # it must not begin again by itself
            why = "it is no longer in view" if self._screen.has_gone else "its refresh rate no longer suits the keys"
            self.on(Stopped("screen", why))

    @property
    def _is_flashing(self) -> bool:
        may_flash = self.paradigm.flashes and not self._stop.is_set
        return may_flash and self._now.phase == "running" and not self._screen.waits_for

    def _obey(self, control: str) -> None:
        now = self._now
        was = self._now.phase
        if control == "start" and was in ("ready", "paused"):
            now.phase = "running"
            if was == "ready":
                self._begin_part()
        elif control == "pause" and was == "running":
            self._void("pause")
            if now.phase == "running":  # voiding the last trial may have finished the run
                now.phase = "paused"
            if now.part.kind == WAIT:
                now.elapsed_s = 0.0
        elif control == "skip" and was in ("running", "paused") and not self._cannot_skip():
            was_voided = self._void("skip")  # which goes on to the next part
            if not was_voided:
                self._next_part()

    def _holds(self) -> str:
        """Why the present part cannot end yet. Empty if it can."""
        return (self._screen.waits_for if self._now.part.kind == WAIT else "") or self.paradigm.holds(self._now)

    @property
    def _waits_for_screen(self) -> bool:
        """Whether the task stands still for want of a screen. A file that is run again has none, and needs none."""
        now = self._now
        if now.phase != "running" or not self._screen.waits_for:
            return False
        if self.paradigm.flashes and (self._age_s or now.is_flash_allowed):
            return True
        return now.part.kind == WAIT and now.elapsed_s >= now.part.seconds

    def _wait_for_signal(self) -> None:
        if self._now.phase in ("running", "paused"):
            self._tell_wait(NO_SAMPLES, min(self._signal_until, self._now.time))

    def _tell_wait(self, event: str, time: float) -> None:
        """Record where a wait begins and ends, so that it is not taken for time on the task."""
        self._now.is_waiting = event != WAIT_OVER
        if event != self._wait_event:
            self._wait_event = event
            self._tell(event, time)

    def _cannot_skip(self) -> str:
        now = self._now
        if now.phase == "paused" and now.part.kind == WAIT:
            return "There is no trial to skip during a pause."
        return "" if now.part.kind == TRIAL else self._holds()

    def _void(self, reason: str) -> bool:
        """Void the present trial and go on to the next part. Return False if no trial is running."""
        is_void = self._now.is_in(TRIAL)
        if is_void:
            self._tell(f"{VOID_TRIAL}{reason}")
            self._next_part(is_whole=False)
        return is_void

    def _next_part(self, is_whole: bool = True) -> None:
        now = self._now
        if now.part.is_baseline:
            self._send(BaselineEnded(now.time))
        try:
            now.part = self._plan.send(is_whole)
            now.elapsed_s = 0.0
        except StopIteration:
            now.phase = "finished"
            self._tell(FINISHED)
        else:
            self._begin_part()

    def _begin_part(self) -> None:
        self._now.began_at = self._now.time
        self._n_parts += 1
        self._screen.lost_s = 0.0
        self._unmeasured_s = 0.0
        if self._now.part.is_baseline:
            self._send(BaselineBegan(self._now.time))
        for text in self._now.part.events:
            self._tell(text)

    def _tell(self, text: str, time: float | None = None, stream: str = EVENTS.name) -> None:
        """Publish an event or a marker, and pass it to every stage."""
        if time is None:
            time = self._now.time
        self._rows[stream].append((time, text, True))
        self._send(Marked(time, text, is_own=True))

    def _show(self) -> None:
        """Send the scene when it changes, and a few times a second for a reader that has just come.

        The beat follows the clock and not the last change, or its times would tell what a blinded run has shown.
        """
        now = self._now
        if self._was_flashing != self._is_flashing:
            self._was_flashing = self._is_flashing
            self._send(KeysShown(self._is_flashing))
        scene = {"phase": now.phase, "part": self._n_parts, "instruction": now.part.instruction}
        if self.paradigm.flashes:
            scene["may_flash"] = self._is_flashing and now.is_live
        if self._screen_settings.photodiode:
            scene["has_patch"] = True
        scene |= self.paradigm.scene(now)
        if now.phase in ("running", "paused") and not now.has_signal:
            scene["notice"] = NO_SIGNAL
        elif now.phase == "running" and self.paradigm.lacks_electrodes(now):
            scene["notice"] = BAD_ELECTRODES
        text = json.dumps(scene, separators=(",", ":"), allow_nan=False)
        beat = now.time // SCENE_BEAT_S
        if (beat, text) != self._scene:
            self._scene = beat, text
            self._rows[SCENE.name].append((now.time, text, True))

    def _blocks(self) -> Blocks:
        blocks = {}
        streams = {**self.streams, MARKERS.name: MARKERS} if self._rows else {}
        for name, stream in streams.items():
            if rows := self._rows.pop(name, None):
                times, values, valid = zip(*rows, strict=True)
                blocks[name] = stream.block(
                    np.array(times), np.array(values, object if stream.is_text else float), valid
                )
        return blocks

    def status(self) -> Snapshot:
        now = replace(self._now)
        left_s = max(now.part.seconds - now.elapsed_s, 0.0) if now.part.seconds < math.inf else 0.0
        course = {
            "phase": now.phase,
            "kind": now.part.kind,
            "instruction": now.part.instruction,
            "seconds_left": left_s,
        }
        course |= {"number": 0, "count": 0, "valid": now.is_live, "dropped_frames": self._screen.n_dropped}
        course["refresh_hz"] = round(self._screen.refresh_hz, 1) or None
        course["flashing"] = ("allowed" if now.is_flash_allowed else "unconfirmed") if self.paradigm.flashes else None
        course["stop"] = self._stop.status()
        refused = Problem(
            f"The marker {self._refused[:60]!r} is no control, and was ignored. Send rtbci:start, rtbci:pause or "
            f"rtbci:skip; or, in feedback, rtbci:threshold= with adaptive or a number within ±{LARGEST_THRESHOLD:g}."
        )
        problems = [refused] if self._refused else []
        problems += self._screen.problems()
        own = Snapshot({"protocol": course}, problems, facts={"cannot_skip": self._cannot_skip()})
        return own | self.paradigm.status(now)
