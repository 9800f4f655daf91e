"""Turning the start page's request into a run."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock, Thread
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from rtbci.archive import picture_path
from rtbci.errors import BusyError, RtbciError
from rtbci.io.discovery import Discovery, Seen, holds_markers
from rtbci.io.recorder import check_folder
from rtbci.offline.training.calibration import calibrating, train_on, with_pooled_feedback
from rtbci.offline.training.verdict import model_for
from rtbci.pipeline.config import Config
from rtbci.pipeline.pipeline import Pipeline
from rtbci.service.connection import Connection
from rtbci.service.run import Run, RunPlan
from rtbci.service.service import Service
from rtbci.service.sources import OwnSource, OwnSources
from rtbci.service.status import TrainingStatus
from rtbci.service.study.folder import PRACTICE_OWNER, Study, named_model
from rtbci.service.study.protocols import load_protocol
from rtbci.service.study.visits import Visit
from rtbci.text import decode

log = logging.getLogger(__name__)


class CalibrationRequest(BaseModel, extra="forbid"):
    """The classes and trials of a motor imagery calibration."""

    classes: list[str] = Field(["left", "right"], max_length=16)
    trials: int = Field(20, ge=5, le=500)
    trial_s: float = Field(4.0, ge=1, le=60)


class BoardRequest(BaseModel, extra="forbid"):
    """A BrainFlow board, its port, and the names of its electrodes."""

    name: str = Field(max_length=100)
    serial_port: str | None = Field(None, max_length=200)
    labels: list[Annotated[str, Field(pattern=r"^[\w .+-]+$", max_length=40)]] = Field([], max_length=256)


class AppointmentRequest(BaseModel, extra="forbid", use_attribute_docstrings=True):
    """Who is next, with which protocol and which signal."""

    participant: str = Field(max_length=1000)
    protocol: str = Field(max_length=1000)
    """The name of a file in the study's protocols folder, without .toml, or of a preset."""
    stream: str | None = Field(None, max_length=1000)
    """The name or source_id of the EEG stream, if there are several."""
    stream_uid: str | None = Field(None, max_length=100)
    """The `uid` of that stream in /study/amplifiers. Any other of its name then waits to be accepted."""
    visit: int | None = Field(None, ge=1)
    """The participant's last visit, to add a recording to it. By default, the next."""
    model: str | None = Field(None, max_length=1000)
    """The name of a file in the study's models folder, without .npz, or "generic"."""
    task: str | None = Field(None, max_length=100)
    """With a decoder: "none", "bar" or "cursor". With keys: one of their table's `task`, such as "maze"."""
    is_simulated: bool = False
    """In place of an amplifier, a simulated participant who watches the screen."""
    replay: str | None = Field(None, max_length=1000)
    """In place of an amplifier, the recording that was sent to /study/replay under this name."""
    board: BoardRequest | None = None
    """In place of an LSL stream, one of the boards of /study/boards."""
    markers: list[str] = Field([], max_length=15)
    """Marker streams to record, beside those of input.markers."""
    cues: Literal["own", "markers"] | None = None
    calibration: CalibrationRequest | None = None
    wait_for_start: bool = False
    """With no protocol: count the run as a visit only once it is started or gets a marker, as the console does."""


@dataclass(frozen=True)
class Given:
    """The command line's settings, which apply to every run."""

    config: Config
    overrides: Mapping[str, Any]
    stream: str | None = None
    model: Path | None = None
    records: bool = True


class RunManager:
    """Opens the runs that the start page asks for, and trains a decoder after a calibration."""

    def __init__(self, service: Service, study: Study, given: Given) -> None:
        self.service = service
        self.study = study
        self.given = given
        self._lock = Lock()
        self.sources = OwnSources()
        self._discovery: Discovery | None = None
        self.training: TrainingStatus | None = None
        self.picture: Path | None = None  # of the training's result

    def streams(self) -> list[Seen]:
        """The LSL streams in sight, without this service's own. Empty while a run is open, as the search then stops."""
        if self.service.plan:
            return []
        self._discovery = discovery = self._discovery or Discovery()
        own = f"{self.given.config.output.prefix}-"
        return [s for s in discovery.streams() if not (s.name.startswith(own) and s.source_id == s.name)]

    def amplifiers(self) -> list[Seen]:
        """The streams that may be an amplifier's, those of type EEG first."""
        signals = [
            s
            for s in self.streams()
            if not s.is_text and (s.type.lower() == "eeg" or (s.sfreq and not holds_markers(s)))
        ]
        return sorted(signals, key=lambda seen: seen.type.lower() != "eeg")

    def models(self) -> dict[str, Path]:
        """The study's models and the command line's, by name."""
        return self.study.models() | ({self.given.model.stem: self.given.model} if self.given.model else {})

    def open(self, request: AppointmentRequest) -> None:
        """Plan the requested run, and hand it to the service."""
        with self._lock:
            self.check_free()
            self.service.open(self._plan(request))
            self._discovery = self.training = self.picture = None

    def check_free(self) -> None:
        """Raise BusyError if a visit or a recorded run is under way, or a decoder is being trained."""
        plan = self.service.plan
        run = self.service.run
        if plan and (plan.visit or plan.record) and not (run and run.is_finished):
            raise BusyError("A run is open. End it first, in the console or with DELETE /appointment.")
        if self.training and not self.training.is_done:
            raise BusyError("A decoder is being trained, which would make the feedback late. Wait for its result.")

    def _plan(self, request: AppointmentRequest) -> RunPlan:
        study = self.study
        name = request.protocol
        study.protocols.check_unchanged(name, self.given.overrides)
        text = decode(study.protocols.path(name).read_bytes(), name)  # as it is now, whatever is edited later
        asked: dict[str, Any] = {
            f"task.{key}": value for key, value in (("kind", request.task), ("cues", request.cues)) if value
        }
        if request.task and (own := load_protocol(study.protocols.path(name))).paradigm and own.paradigm.tasks():
            asked = {f"{own.paradigm_table}.task": request.task}
        if calibration := request.calibration:
            asked = calibrating(**calibration.model_dump())
        config = load_protocol(study.protocols.path(name), {**self.given.overrides, **asked})
        if request.markers:
            wanted = [config.input.markers] if isinstance(config.input.markers, str) else config.input.markers
            config = config.model_copy(
                update={"input": config.input.model_copy(update={"markers": [*wanted, *request.markers]})}
            )
        model = named_model(request.model, self.models()) if request.model else None
        if request.model is None and study.is_named and not calibration:
            model = self.given.model
        if calibration:
            if model or config.feedback.value or not self.given.records:
                raise RtbciError("A calibration is recorded, with no model and no [feedback]. Choose motor-imagery.")
        elif config.task.kind != "none" and not model:
            raise RtbciError("A task needs a decoder. Choose a model, or calibrate first.")
        if source := self._own_source(request, config.output.prefix):
            connection = Connection(source.name, config.input, feed=source.feed)
        else:
            connection = Connection(request.stream or self.given.stream, config.input, request.stream_uid)
        build = with_pooled_feedback if calibration else Pipeline
        plan = RunPlan(config, connection, model, build=build, beside=source.send if source else None)
        plan = replace(plan, sender_problems=lambda: self.sources.problems)
        as_practice = partial(self._placed_in_study, plan, request, text, is_practice=True)
        if request.is_simulated or request.replay:
            return as_practice()
        return replace(self._placed_in_study(plan, request, text, is_practice=False), as_practice=as_practice)

    def _placed_in_study(
        self, plan: RunPlan, request: AppointmentRequest, protocol_text: str, is_practice: bool
    ) -> RunPlan:
        """The plan with its place in the study, as a visit or as a practice run."""
        study = self.study
        if is_practice:
            config, visit = study.plan_practice(plan.config, request.participant, request.protocol)
        else:
            config, visit = study.plan(plan.config, request.participant, request.protocol, request.visit)
        if request.wait_for_start and not config.paradigm and self.given.records:
            visit = visit.model_copy(update={"waits_for_start": True})
        plan = replace(plan, config=config, visit=visit)
        owner = study.owner_of(plan.model.stem) if plan.model else None
        if owner not in (None, visit.participant) and not (is_practice and owner == PRACTICE_OWNER):
            warning = f"The decoder is {owner}'s, and not {visit.participant}'s. End the run, unless that is meant."
            plan = replace(plan, warnings=[warning])
        if not self.given.records:
            return plan
        check_folder(study.folder)

        def put_away(run: Run) -> None:
            assert run.recording
            recorder = run.recording.recorder
            if not run.has_begun and not recorder.moved_from:
                recorder.path = study.set_aside(recorder.path)
            else:
                self.keep_calibration(run, visit)

        count = partial(study.add, visit, config, protocol_text, self.given.overrides)
        return replace(plan, record=study.folder, on_start=count, on_saved=put_away)

    def _own_source(self, request: AppointmentRequest, prefix: str) -> OwnSource | None:
        if board := request.board:
            return self.sources.board(board.name, board.serial_port, board.labels)
        if request.is_simulated:
            return self.sources.simulated(prefix)
        return self.sources.replayed(request.replay) if request.replay else None

    def keep_calibration(self, run: Run, visit: Visit | None = None) -> None:
        """Make a model of what a recorded run has learnt of the person, however that run was ended."""
        assert run.recording
        recording = run.recording.recorder.path
        out = self.study.model_for(visit) if visit else model_for(recording, self.study.folder)
        if learnt := run.course.facts.get("learnt"):
            try:
                check_folder(out.parent)
                learnt.save(out)
                log.info("Saved what was learnt as %s.", out)
            except RtbciError as error:
                loss = f"What was learnt is not saved. {error} It can be learnt again from {recording.name}."
                self.service.losses.append(loss)
                log.warning("%s", loss)
        elif run.config.calibration.classes and run.is_finished:
            self.train(recording, run.config, out, visit)

    def train(self, recording: Path, config: Config, out: Path, visit: Visit | None) -> None:
        """Train a decoder in the background, with its progress in `training`.

        A service that is stopped meanwhile waits for the model.
        """
        self.training = status = TrainingStatus(title=visit.title if visit else recording.name)
        log.info("Training a decoder on %s.", recording.name)
        Thread(target=self._train, args=(recording, config, out, status), name="training", daemon=False).start()

    def _train(self, recording: Path, config: Config, out: Path, status: TrainingStatus) -> None:
        result: dict[str, object]
        try:
            check_folder(out.parent)
            result = {"report": train_on(recording, config, out), "model": out.stem}
            self.picture = picture_path(out)
            log.info("Saved %s.", out)
        except Exception as error:  # whatever it is, the operator waits for an answer
            log.warning("The training failed: %s", error, exc_info=not isinstance(error, RtbciError))
            result = {"report": f"No model was made. {error}"}
        self.training = status.model_copy(update={**result, "is_done": True})
