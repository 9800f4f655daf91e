"""Relaying a run's output streams as OSC."""

from threading import Event

from rtbci.io.osc import WIDEST, OscSender
from rtbci.pipeline.config import OutputSettings
from rtbci.service.publisher import Publisher


class OscRelay:
    """Subscribes to the narrow streams, and sends their rows as OSC from a thread of its own."""

    def __init__(self, publisher: Publisher, settings: OutputSettings) -> None:
        self._sender = OscSender(settings.osc, settings.prefix)
        self._news = Event()
        self._publisher = publisher
        narrow = [name for name in publisher.names if publisher.streams[name].width <= WIDEST]
        self._subscriptions = [publisher.subscribe(name, self._news.set) for name in narrow]

    def step(self) -> None:
        """Wait up to 0.1 s for new rows, and send them."""
        self._news.wait(0.1)
        self._news.clear()
        for subscription in self._subscriptions:
            if block := subscription.take():
                self._sender.send(subscription.stream, self._publisher.for_broadcast(subscription.stream, block))

    def close(self) -> None:
        self._sender.close()
