"""The demo: a simulated participant, the service, and a client that compares its output with what was planted."""

import uuid
from contextlib import suppress
from threading import Event, Thread

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from rtbci.cli.display import console, log, log_to_console, say, showing, stop_on_signals, table, timing_table
from rtbci.config import load_config
from rtbci.io.discovery import Discovery
from rtbci.io.files import Recording
from rtbci.io.listener import Listener, listen_to_all
from rtbci.io.player import Player
from rtbci.service import http
from rtbci.service.connection import Connection
from rtbci.service.report import status_of
from rtbci.service.service import Service
from rtbci.service.timing import percentiles_ms
from rtbci.simulate.network import link_auc, simulate_network

_NAMES = ["Cz", "C3", "Fz", "Pz", "C4", "F3", "P4", "P3", "F4", "O1"]


class _Participant:
    """Plays once the service is ready, and ends the demo afterwards."""

    def __init__(self, seconds: float, stop: Event) -> None:
        self._stop = stop
        simulation = simulate_network(len(_NAMES), seconds, seed=1)
        self._links = simulation.links_before
        self.name = f"demo-eeg-{uuid.uuid4().hex[:6]}"
        self._player = Player(self.name, Recording.regular(simulation.samples, _NAMES, simulation.sfreq))
        self.listeners: dict[str, Listener] = {}

    def take_part(self, service: Service) -> None:
        try:
            while not service.running and not self._stop.wait(0.05):
                pass
            Thread(target=self._listen, args=(service.config.output.prefix,), daemon=True).start()
            self._player.play(self._stop)
        finally:
            self._stop.set()

    def _listen(self, prefix: str) -> None:
        with suppress(RuntimeError):  # the demo was stopped before the outlets answered
            self.listeners = listen_to_all(prefix, self._stop)

    def findings(self) -> RenderableType | None:
        pdc = self.listeners["pdc"].newest if "pdc" in self.listeners else None
        if pdc is None:
            return None
        size, planted = len(_NAMES), self._links
        strengths = pdc.reshape(-1, size, size)[-1] * ~np.eye(size, dtype=bool)  # the last band is broadband
        strongest = np.argsort(strengths, axis=None)[::-1][: planted.sum()]

        def name(link: int) -> str:
            return f"{_NAMES[link % size]} -> {_NAMES[link // size]}"

        rows = table("strongest links found", "", "planted links", "PDC found", text_columns=3)
        by_strength = sorted(np.flatnonzero(planted), key=lambda link: -strengths.flat[link])
        for found, true in zip(strongest, by_strength, strict=True):
            mark = Text("planted", "green") if planted.flat[found] else Text("false", "red")
            rows.add_row(
                f"{name(found):10} {strengths.flat[found]:.2f}", mark, name(true), f"{strengths.flat[true]:.2f}"
            )
        hits = planted.flat[strongest].sum()
        return Group(
            rows, f"{hits} of the {len(strongest)} strongest are planted. AUC {link_auc(strengths, planted):.2f}."
        )


def run(seconds: float, port: int) -> None:
    stop = stop_on_signals()
    log_to_console()
    listener = http.bind(port)
    address = f"http://{http.HOST}:{listener.getsockname()[1]}/status"
    log.info("Simulated EEG goes over LSL into the service for %g s. Status at %s. Ctrl-C stops.", seconds, address)
    participant = _Participant(seconds, stop)
    config = load_config("default")
    connection = Connection(participant.name, config.input)
    if any(seen.name.startswith("rtbci-") for seen in Discovery().settle().streams()):
        # Another rtbci is running, and its clients must not get simulated values.
        config = load_config("default", {"output.prefix": participant.name.replace("-eeg", "")})
    service = Service(config, connection, None, stop)
    player = Thread(target=participant.take_part, args=(service,), daemon=True)
    player.start()
    with http.serving(service, listener), showing(lambda: status_of(service), "rtbci demo", stop, participant.findings):
        service.run()
    player.join()

    findings = participant.findings()
    if findings is None:
        say("No connectivity came out: the first window takes 2 s. Let the demo run for longer.")
        return
    latencies = {name: percentiles_ms(one.latencies) for name, one in participant.listeners.items() if one.latencies}
    console.print("", findings, "", timing_table("latency, stamp to arrival, ms", latencies), sep="\n")
