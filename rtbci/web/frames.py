"""The participant's page's reports of the frames that it drew, and its requests to stop the flashing."""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from rtbci.io import lsl
from rtbci.service.service import Service
from rtbci.service.status_builder import stop_of
from rtbci.signal.events import FramesDrawn, Onset, Stopped

_MAX_ONSET_AGE_S = 5.0
_MAX_ONSET_AHEAD_S = 0.2
_STOPS = {
    "escape": Stopped("participant", "they pressed Escape"),
    "click": Stopped("participant", "they clicked on their screen"),
    "windowed": Stopped("participant", "they left the full screen, as Escape does"),
    "hidden": Stopped("screen", "it is no longer in view"),
    "cut off": Stopped("screen", "it stalled, or lost its connection"),
}


class StopRequest(BaseModel, extra="forbid"):
    """A page repeats it until it is answered. `run` keeps a late one from stopping the next person's run."""

    why: Literal["escape", "click", "windowed", "hidden", "cut off"]
    run: str | None = Field(None, max_length=100)  # from the last answer, if the page has had one


class FrameReport(BaseModel, extra="forbid"):
    """What the participant's page has drawn since its last report."""

    sent_ms: FiniteFloat
    refresh_hz: float = Field(ge=0, le=2000)
    dropped: int = Field(0, ge=0, le=10**9)
    stop: StopRequest | None = None
    onsets: Annotated[list[tuple[int, int, FiniteFloat, bool]], Field(max_length=100)] = []


def _stop_state(service: Service) -> dict[str, object]:
    """The run's id, and whether it is stopped. It waits for no lane, so pages go dark however late the scenes are."""
    run = service.run
    return {"run": run.id if run else "", "is_stopped": bool(run and stop_of(run.course))}


def frames_router(service: Service) -> APIRouter:
    """The WebSocket on which a participant's page reports its frames."""
    router = APIRouter()
    in_view: dict[WebSocket, None] = {}

    def hear(socket: WebSocket, report: FrameReport) -> bool:
        """Pass a report on to the run. True if this page is the one that is timed: the first of those in view."""
        if report.refresh_hz:
            in_view[socket] = None
        is_first = next(iter(in_view), None) is socket
        now = lsl.now()
        if not report.refresh_hz:
            in_view.pop(socket, None)
        run = service.run
        if run and report.stop and report.stop.run in (run.id, None):
            run.pipeline.send(_STOPS[report.stop.why])
        if run and is_first:
            onsets = tuple(
                Onset(*one) for one in report.onsets if -_MAX_ONSET_AHEAD_S < now - one[2] < _MAX_ONSET_AGE_S
            )
            run.pipeline.send(FramesDrawn(report.refresh_hz, report.dropped, onsets))
        return is_first and socket in in_view

    @router.websocket("/view/frames")
    async def frames(socket: WebSocket) -> None:
        """Each report is answered with the LSL clock, by which the page stamps its onsets."""
        await socket.accept()
        try:
            with suppress(WebSocketDisconnect, ValidationError, KeyError, RuntimeError):
                while True:
                    text = await socket.receive_text()
                    now = lsl.now()
                    report = FrameReport.model_validate_json(text)
                    answer = {"sent_ms": report.sent_ms, "now_s": now, "is_first": hear(socket, report)}
                    await socket.send_json(answer | {"has_heard_stop": bool(report.stop)} | _stop_state(service))
        finally:
            hear(socket, FrameReport(sent_ms=0, refresh_hz=0))

    return router
