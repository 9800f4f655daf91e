"""The console's pages, what they draw, and what their buttons do."""

import asyncio
import json
import mimetypes
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel, Field, field_validator

from rtbci.io import lsl
from rtbci.service.run import Run
from rtbci.service.service import Service
from rtbci.service.status import ProtocolStatus
from rtbci.service.status_builder import protocol_status, stop_of
from rtbci.settings import LARGEST_THRESHOLD
from rtbci.signal.cues import START
from rtbci.signal.epochs import Epochs
from rtbci.signal.events import FlashingAllowed, Resumed, Stopped
from rtbci.text import encodable
from rtbci.web.views import ViewRequest, operator_view

FILES = Path(__file__).with_name("console")
_NO_PROTOCOL = "No protocol is running. Start rtbci with one, as in `rtbci run alpha`."
_POLL_S = 0.008
_MAX_WAIT_S = 0.25

mimetypes.add_type("text/javascript", ".js")  # Windows's registry often says text/plain, which browsers refuse to run


class Threshold(BaseModel, extra="forbid"):
    """A reward threshold in the baseline's standard deviations, or "adaptive"."""

    threshold: Literal["adaptive"] | Annotated[float, Field(ge=-LARGEST_THRESHOLD, le=LARGEST_THRESHOLD)]


class Marker(BaseModel, extra="forbid"):
    """The text of a marker."""

    text: str = Field(min_length=1, max_length=500)

    @field_validator("text", mode="before")
    @classmethod
    def _whole(cls, text: object) -> object:
        return encodable(text) if isinstance(text, str) else text


class AverageRequest(BaseModel, extra="forbid"):
    """The marker and the span of a running average."""

    marker: str = Field(min_length=1, max_length=500)
    start_s: float = Field(-0.2, ge=-10, le=10)
    stop_s: float = Field(0.8, ge=-10, le=10)


class Drawn(BaseModel, extra="forbid"):
    """The number of a cue that a page has drawn."""

    number: int
    ago_ms: float = Field(0, ge=-100, le=5000)


class Resume(BaseModel, extra="forbid"):
    """The safety stop that the operator lifts."""

    stop: int = Field(description="The `number` of protocol.stop in /status, which says who stopped it and why.")


class AcceptedSource(BaseModel, extra="forbid"):
    """The stream that the operator accepts in place of the run's own."""

    uid: str = Field(max_length=100, description="Of one of input.offers in /status.")


def console_router(service: Service, has_manager: bool) -> APIRouter:
    """The console's pages, and the controls of a run."""
    router = APIRouter()

    def running() -> Run:
        if not (run := service.run):
            raise HTTPException(409, "No EEG stream is connected yet.")
        return run

    def control(text: str, refusal: str, time: float | None = None) -> None:
        if not running().pipeline.is_control(text):
            raise HTTPException(409, refusal)
        running().mark(text, time)

    @router.get("/", include_in_schema=False)
    def operator_page() -> FileResponse:
        return FileResponse(FILES / ("start.html" if has_manager and not service.plan else "operator.html"))

    @router.get("/form", include_in_schema=False)
    def form_page() -> FileResponse:
        return FileResponse(FILES / "form.html")

    @router.get("/docs", include_in_schema=False)
    def routes_page() -> FileResponse:
        return FileResponse(FILES / "routes.html")

    @router.get("/participant", include_in_schema=False)
    def participant_page() -> FileResponse:
        return FileResponse(FILES / "participant.html")

    @router.get("/view/operator")
    def operator(asked: Annotated[ViewRequest, Query()]) -> Response:
        """What the operator's page draws. Its layout may change between releases."""
        view = operator_view(running(), asked)
        return Response(json.dumps(view, separators=(",", ":")), media_type="application/json")

    @router.get("/protocol")
    async def protocol(wait: bool = False) -> ProtocolStatus | None:
        """The protocol or calibration, if any. With `wait`, it answers at the next change, or within 250 ms."""
        before = now = protocol_status(service)
        n_polls = round(_MAX_WAIT_S / _POLL_S) if wait else 0
        for _ in range(n_polls):
            await asyncio.sleep(_POLL_S)
            if (now := protocol_status(service)) != before:
                break
        return now

    @router.put("/input", status_code=204)
    def accept_source(request: AcceptedSource) -> None:
        """Go on with another stream of the same name, in place of the run's own, which has gone. It is recorded."""
        if not (plan := service.plan):
            raise HTTPException(409, "No run is open.")
        plan.connection.accept(request.uid)

    @router.post("/protocol/resume", status_code=204)
    def resume(request: Resume) -> None:
        """Lift a safety stop, and go on. This is the operator's decision, and no program should make it for them."""
        run = running()
        if not (stop := stop_of(run.course)):
            raise HTTPException(409, "There is no safety stop to lift.")
        if stop.number != request.stop:
            raise HTTPException(409, f"There is a newer stop. {stop.cause} {stop.remedy}")
        run.pipeline.send(Resumed(lsl.now(), request.stop))

    @router.post("/protocol/{action}", status_code=204)
    def act(action: Literal["start", "pause", "skip"]) -> None:
        """Start or resume, pause, or go to the next block or trial. After a safety stop, start is refused."""
        run = running()
        stop = stop_of(run.course)
        if action == "start" and stop and stop.by != "operator":
            raise HTTPException(409, f"{stop.cause} {stop.remedy}")
        if action == "start" and stop:  # it undoes this route's own pause
            run.pipeline.send(Resumed(lsl.now(), stop.number))
            return
        if action == "pause":
            run.pipeline.send(Stopped("operator", "they pressed Pause"))
            if stop_of(run.course):  # only a run that flashes takes a stop, and it then pauses
                return
        if action == "skip" and running().connection.is_silent:
            raise HTTPException(409, "No samples are coming in, so the protocol stands still.")
        if action == "skip" and (reason := running().course.facts.get("cannot_skip")):
            raise HTTPException(409, reason)
        if action == "start" and running().waits_for_start:
            running().mark(START)
        else:
            control(f"rtbci:{action}", _NO_PROTOCOL)

    @router.post("/protocol/flashing/allow", status_code=204)
    def allow_flashing() -> None:
        """Confirm, for this run, that the person has no photosensitive epilepsy. It is recorded."""
        if not running().course.sections.get("protocol", {}).get("flashing"):
            raise HTTPException(409, "This protocol does not flash on rtbci's screen.")
        running().pipeline.send(FlashingAllowed())

    @router.put("/protocol/threshold", status_code=204)
    def threshold(request: Threshold) -> None:
        """Fix the threshold, in the baseline's standard deviations, or let it adapt."""
        control(f"rtbci:threshold={request.threshold}", _NO_PROTOCOL)

    @router.post("/markers", status_code=204)
    def marker(request: Marker) -> None:
        """Stamp a marker now. It is recorded and published, and a control such as rtbci:pause acts."""
        if running().recording and not running().publisher.recording:
            raise HTTPException(409, "Not stamped, as the recording has ended.")
        running().mark(request.text)

    @router.get("/view/unsent", include_in_schema=False)
    def unsent(after: int = 0) -> JSONResponse:
        """For `rtbci bench`: the stamps of the rows that were withheld or skipped, from a running number on."""
        return JSONResponse([entry for entry in running().publisher.latencies.unsent.copy() if entry[0] > after])

    @router.put("/average", status_code=204)
    def average(request: AverageRequest) -> None:
        """Begin a running average around a marker, which may have wildcards. /view/operator shows it."""
        running().pipeline.average_around(Epochs([request.marker], request.start_s, request.stop_s))

    @router.post("/cues/drawn", status_code=204)
    async def drawn(request: Drawn) -> None:
        """A page has put a calibration cue on the screen, `ago_ms` before it sent this."""
        control(f"rtbci:drawn={request.number}", "No calibration is running.", lsl.now() - request.ago_ms / 1e3)

    return router
