"""What the service pushes over WebSockets."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic_core import to_json

from rtbci.errors import suggest
from rtbci.io import lsl
from rtbci.io.outlet import MAX_LABELS
from rtbci.service.publisher import age_s
from rtbci.service.run import Run
from rtbci.service.service import Service
from rtbci.service.subscription import Subscription
from rtbci.signal.streams import NO_SIGNAL, SCENE, Block, Stream

_POLL_S = 0.008
_MAX_WAIT_S = 0.25
_SAMPLES_EVERY_S = 0.01  # a message for each of an amplifier's smallest chunks would cost the lanes too much
_MAX_MESSAGE_BYTES = 1_000_000
_NUMBER_BYTES = 24  # this and the next two: the room allowed in JSON for one value
_LABEL_BYTES = 40
_TEXT_BYTES = 4000
_REFUSED = 1008  # the WebSocket close code "policy violation"
_MAX_REASON_BYTES = 123  # the WebSocket protocol's limit for the reason of a close
_IDLE_SCENE = {"name": "cross", "instruction": "Sit comfortably, and keep still."}
_OTHER_SCREEN = "This run is blinded, so only one screen shows it. Close the other, and it will come here."


class _Reader:
    """One WebSocket's subscription to a stream, which follows whichever run is open."""

    def __init__(self, socket: WebSocket) -> None:
        self._wake_event = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._leaving = asyncio.ensure_future(self._until_gone(socket))
        self.run: Run | None = None
        self.subscriptions: list[Subscription] = []

    async def _until_gone(self, socket: WebSocket) -> None:
        with suppress(RuntimeError):
            while (await socket.receive())["type"] != "websocket.disconnect":
                pass  # a socket is for reading only
        self._wake_event.set()

    @property
    def is_there(self) -> bool:
        """True until the client disconnects."""
        return not self._leaving.done()

    def follow(self, run: Run | None, name: str = "", is_screen: bool = False) -> bool:
        """Subscribe to the stream `name` of `run`, if it is published. True if the run has changed."""
        if run is self.run:
            return False
        if self.run:
            for subscription in self.subscriptions:
                self.run.publisher.unsubscribe(subscription)
        self.run = run
        self.subscriptions = []
        if run and name in run.publisher.names:
            publisher = run.publisher
            self.subscriptions = [
                publisher.subscribe_screen(self._wake) if is_screen else publisher.subscribe(name, self._wake)
            ]
        return True

    def _wake(self) -> None:
        with suppress(RuntimeError):  # the server has stopped
            self._loop.call_soon_threadsafe(self._wake_event.set)

    async def wait(self, seconds: float) -> None:
        """Wait for new rows or a disconnect, for `seconds` at most."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._wake_event.wait()
        self._wake_event.clear()

    def close(self) -> None:
        self._leaving.cancel()
        self.follow(None)


@asynccontextmanager
async def _reading(socket: WebSocket) -> AsyncIterator[_Reader]:
    await socket.accept()
    reader = _Reader(socket)
    try:
        with suppress(WebSocketDisconnect, RuntimeError):
            yield reader
    finally:
        reader.close()


def _message(subscription: Subscription, block: Block, is_first: bool) -> str:
    stream = subscription.stream
    message = {"times": block.times.tolist(), "values": block.values.tolist(), "valid": block.valid.tolist()}
    message |= {"now": lsl.now(), "lost": subscription.lost_rows}
    if is_first:
        labels = stream.labels if stream.width <= MAX_LABELS or not stream.axes else []
        message |= {"labels": labels, "axes": stream.axes, "unit": stream.unit, "sfreq": stream.sfreq}
    return to_json(message).decode()


def _rows_that_fit(stream: Stream, has_labels: bool) -> int:
    """How many rows one message may hold. By default, clients close the socket at 1 MiB."""
    room = _MAX_MESSAGE_BYTES
    if has_labels:
        room -= stream.width * _LABEL_BYTES
    value_bytes = _TEXT_BYTES if stream.is_text else _NUMBER_BYTES
    row_bytes = _LABEL_BYTES + stream.width * value_bytes
    return max(1, room // row_bytes)


def _refusal(name: str, run: Run) -> str:
    names = run.publisher.names
    text = f"No stream {name[:20]!r} is published.{suggest(name, names)} There are: {', '.join(names)}."
    if run.config.feedback.is_blinded:
        text = f"While blinded, there are only {', '.join(names)}. A display reads /view/participant."
    return text.encode(errors="replace")[:_MAX_REASON_BYTES].decode(errors="ignore")


async def _send_scene(socket: WebSocket, reader: _Reader, run: Run | None) -> None:
    reader.follow(run, SCENE.name, is_screen=True)
    is_new = any(subscription.take() for subscription in reader.subscriptions)
    newest = run.publisher.whole_scene if run else None
    if run and not reader.subscriptions:  # nothing is asked of the person
        notice = {"notice": NO_SIGNAL} if run.connection.is_silent else {}
        await socket.send_json(_IDLE_SCENE | notice)
    elif not newest:
        await socket.send_text("null")
    elif is_new or age_s(newest.times[-1]) < newest.origin.step_s:  # a page trusts a scene for a second
        await socket.send_text(newest.values[-1, 0])


def socket_router(service: Service) -> APIRouter:
    """The WebSockets of the streams and of the participant's screen."""
    router = APIRouter()

    @router.websocket("/ws/{name}")
    async def stream(socket: WebSocket, name: str) -> None:
        """The rows of one stream, through any number of runs. Each one's first message has the labels."""
        async with _reading(socket) as reader:
            is_first = True
            while reader.is_there:
                is_first |= reader.follow(service.run, name)
                if reader.run and not reader.subscriptions:
                    await socket.close(_REFUSED, _refusal(name, reader.run))
                    return
                for subscription in reader.subscriptions:
                    if block := subscription.take(_rows_that_fit(subscription.stream, is_first)):
                        await socket.send_text(_message(subscription, block, is_first))
                        is_first = False
                        await asyncio.sleep(_SAMPLES_EVERY_S if subscription.stream.sfreq else 0.0)
                await reader.wait(_MAX_WAIT_S if reader.run else 5 * _POLL_S)

    @router.websocket("/view/participant")
    async def participant(socket: WebSocket) -> None:
        """The newest row of `scene`, as soon as it has left; null while there is none. A slow page skips rows.

        In a blinded run only the screen that came first gets it, so that nobody can log it beside the participant.
        """
        async with _reading(socket) as reader:
            service.screens.append(reader)
            try:
                while reader.is_there:
                    run = service.run
                    if run and run.config.feedback.is_blinded and service.screens[0] is not reader:
                        await socket.send_json(_IDLE_SCENE | {"notice": _OTHER_SCREEN})
                    else:
                        await _send_scene(socket, reader, run)
                    await reader.wait(_MAX_WAIT_S)
            finally:
                service.screens.remove(reader)

    return router
