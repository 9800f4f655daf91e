"""What a participant's page tells of its frames."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from rtbci.io import lsl
from rtbci.live.service import Service
from rtbci.signal.events import FramesDrawn, Onset

_OLDEST_ONSET_S, _NEWEST_ONSET_S = 5.0, 0.2


class FrameReport(BaseModel, extra="forbid"):
    sent_ms: FiniteFloat
    refresh_hz: float = Field(ge=0, le=2000)
    dropped: int = Field(0, ge=0, le=10**9)
    is_stopped: bool = False
    onsets: Annotated[list[tuple[int, int, FiniteFloat, bool]], Field(max_length=100)] = []


def frames_router(service: Service) -> APIRouter:
    router, in_view = APIRouter(), dict[WebSocket, None]()

    def hear(socket: WebSocket, report: FrameReport) -> bool:
        """Whether this page is the one that is timed: the first of those in view."""
        if report.refresh_hz:
            in_view[socket] = None
        is_first, now = next(iter(in_view), None) is socket, lsl.now()
        if not report.refresh_hz:
            in_view.pop(socket, None)
        if (run := service.run) and report.is_stopped and run.pipeline.is_control("rtbci:pause"):
            run.mark("rtbci:pause", now - _OLDEST_ONSET_S)  # at the next step, however late the signal is
        if run and is_first:
            onsets = tuple(Onset(*one) for one in report.onsets if -_NEWEST_ONSET_S < now - one[2] < _OLDEST_ONSET_S)
            run.pipeline.send(FramesDrawn(report.refresh_hz, report.dropped, onsets))
        return is_first and socket in in_view

    @router.websocket("/view/frames")
    async def frames(socket: WebSocket) -> None:
        """Each report is answered with the LSL clock, by which the page stamps its onsets."""
        await socket.accept()
        try:
            with suppress(WebSocketDisconnect, ValidationError, KeyError, RuntimeError):
                while True:
                    text, now = await socket.receive_text(), lsl.now()
                    report = FrameReport.model_validate_json(text)
                    await socket.send_json({"sent_ms": report.sent_ms, "now_s": now, "is_first": hear(socket, report)})
        finally:
            hear(socket, FrameReport(sent_ms=0, refresh_hz=0))

    return router
