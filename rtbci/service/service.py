"""The live service: one run at a time, and any number in its life."""

import gc
import logging
import math
import secrets
import sys
import time
from dataclasses import replace
from threading import Event, RLock, Thread

from rtbci.arrays import one_blas_thread
from rtbci.errors import BusyError, RtbciError
from rtbci.io.recorder import check_folder
from rtbci.pipeline.config import Config
from rtbci.plugins.loader import load
from rtbci.service.recording import is_replayed
from rtbci.service.run import Run, RunPlan
from rtbci.service.warmup import warm_hop_lane

_GIL_TURN_S = 0.0002  # Python's thread switch interval

log = logging.getLogger(__name__)


class Service:
    """Holds the plan or the run that is open, and starts and ends runs.

    Any thread may `open` and `close`. `serve` turns a plan into a run once its stream is there.
    """

    def __init__(self, stop: Event) -> None:
        self._stop = stop
        self._lock = RLock()
        self.plan: RunPlan | None = None
        self.run: Run | None = None
        self.closed: Run | None = None  # the last one
        self.failure = ""  # why the last one that the console asked for could not start
        self.losses: list[str] = []  # of recordings that did not reach their place
        self.is_compiling = False
        self.screens: list[object] = []  # the open participant's screens, in the order in which they came
        self._warmed_for: RunPlan | None = None
        self._ended_outlets: set[str] = set()
        self._is_closed = Event()

    def open(self, plan: RunPlan) -> None:
        """Make `plan` the next run, and end the present one, if any.

        A bad folder, model or plugin is refused now, not once the participant is wired up.
        """
        if plan.record:
            check_folder(plan.record)
        if plan.model:
            from rtbci.decoding.model import load_model
            from rtbci.decoding.p300.model import load_response

            (load_response if plan.config.takes_model else load_model)(plan.model)
        for name, own in plan.config.stages.items():
            load(name, own)
        with self._lock:
            self.close()
            plan.connection.overlook(self._ended_outlets)
            self.plan = replace(plan, config=_with_seeds(plan.config))
            self.is_compiling = True
            self.failure = ""
            self._is_closed = Event()
            if plan.beside:
                Thread(target=plan.beside, args=(self._is_closed,), name="beside the run", daemon=True).start()

    def close(self, may_lose: bool = False) -> None:
        """End the run. If its recording is on no disk yet, raise BusyError and stay open, unless `may_lose`."""
        with self._lock:
            plan = self.plan
            run = self.run
            if run and not may_lose and not run.secure_recording():
                raise BusyError(
                    "The recording's end is on no disk yet, so the run stays open. Free some space, and end it again."
                )
            self.run = self._warmed_for = None
            self.is_compiling = False
            # With no plan, a console turns to the start page, which a service that stops would send only in part.
            self.plan = plan if self._stop.is_set() else None
            if run:
                self.closed = run
                self._ended_outlets = run.publisher.uids
                try:
                    run.close()
                except RtbciError as error:
                    if self._stop.is_set():
                        raise
                    self.losses.append(str(error))
                if run.recording and run.recording.recorder.moved_from:
                    recorder = run.recording.recorder
                    self.losses.append(
                        f"The disk failed, so the whole recording is {recorder.path}. Move it to {recorder.moved_from}."
                    )
                    log.warning("%s", self.losses[-1])
            elif plan:
                plan.connection.close()
            self._is_closed.set()

    def serve(self, seconds: float = math.inf) -> None:
        """Start and look after runs until `stop` is set or `seconds` are over, then close everything.

        Time spent getting ready does not count towards `seconds`.
        """
        # A lane that wants the interpreter back would otherwise wait 5 ms for any other thread.
        sys.setswitchinterval(_GIL_TURN_S)
        try:
            with one_blas_thread():
                while seconds > 0 and not self._stop.is_set():
                    with self._lock:
                        self._tend()
                    start = time.monotonic()
                    self._stop.wait(0.1 if self.run else 0.02)  # on Windows, a long wait hides Ctrl-C
                    seconds -= time.monotonic() - start
        finally:
            self._stop.set()
            self.close(may_lose=True)

    def _tend(self) -> None:
        plan = self.plan
        try:
            if self.run:
                self.run.tend()
            elif plan:
                self._try_to_start(plan)
            else:
                gc.enable()
        except Exception as error:
            if not (plan and plan.visit):
                raise
            # The run was opened in the console, so show the error there and keep serving.
            log.warning("%s", error, exc_info=not isinstance(error, RtbciError))
            self.failure = str(error)
            self.close(may_lose=True)

    def _try_to_start(self, plan: RunPlan) -> None:
        if self._warmed_for is not plan:
            warm_hop_lane(plan.config)
            self._warmed_for = plan
            self.is_compiling = False
            gc.enable()
        if not (inlet := plan.connection.find()):
            return
        if plan.as_practice and is_replayed(inlet):
            plan = plan.as_practice()
            self.plan = self._warmed_for = plan = replace(plan, config=_with_seeds(plan.config))
        self.is_compiling = True
        if self.closed:  # free the last run's objects, which gc.freeze would keep for good
            self.closed = None
            gc.unfreeze()
            gc.collect()
        run = Run(plan, inlet)
        gc.freeze()  # what exists now is not scanned again, so a collection stays short
        run.start()
        self.run = run
        self.is_compiling = False
        names = ", ".join(f"{plan.config.output.prefix}-{name}" for name in run.publisher.names)
        log.info("Connected to %s. Publishing %s.", inlet.seen, names)


def _with_seeds(config: Config) -> Config:
    """The config with a random seed offered to its paradigm."""
    seeded = {config.paradigm_table: config.paradigm.seeded(1 + secrets.randbits(31))} if config.paradigm else {}
    return config.model_copy(update=seeded)
