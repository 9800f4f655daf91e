"""`rtbci demo`"""

import uuid
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.cli.options import Browser, Port

if TYPE_CHECKING:
    from rtbci.pipeline.config import Config

_BASELINE_S = 10
_LONGEST_SIMULATION_S = 120  # then its background repeats
_PIPELINE = (
    "First the pipeline: Kalman-TVAR trackers on every sample, and PDC four times a second from a Givens-QR MVAR with "
    "O-PICARD sources, recursive-AIC order and an Adam-tuned ridge."
)
_FEEDBACK = "Now they train their alpha rhythm, while rtbci looks for a link that was planted between two regions."
_KEYS = "Now they select keys by gaze. They look at simulated LEDs, so nothing flickers on your screen."


def command(
    seconds: Annotated[float, typer.Option(min=1, max=3600, help="How long the simulated EEG plays.")] = 55.0,
    port: Port = 0,
    browser: Browser = True,
) -> None:
    """Watch a simulated participant's links, neurofeedback and gaze keys. It needs no hardware."""
    from rtbci.cli.display import logging_to_console

    with logging_to_console():
        _run(seconds, port, browser)


def _configs(prefix: str) -> "tuple[Config, Config, Config]":
    """The configs of the demo's three parts: connectivity, alpha feedback and SSVEP keys."""
    from rtbci.pipeline.config import load_config

    blocks = [
        {"kind": "baseline", "seconds": _BASELINE_S, "instruction": "Sit still and look at the circle."},
        {"kind": "training", "seconds": 3600, "instruction": "Let the circle grow past the ring."},
    ]
    regions = load_config("regions").connectivity.model_dump(exclude_unset=True)
    feedback = {"feedback.blocks": blocks, "feedback.repeats": 1, "feedback.autostart": True, "connectivity": regions}
    keys = {"ssvep.task": "test", "ssvep.flashes": "external", "ssvep.autostart": True, "ssvep.trials": 1000}
    own = {"output.prefix": prefix}
    return (
        load_config("default", own),
        load_config("alpha", own | feedback),
        load_config("ssvep", own | keys),
    )


def _run(seconds: float, port: int, browser: bool) -> None:
    from rtbci.cli.display import log, open_browser, say, showing, stop_on_signals
    from rtbci.web import http

    stop = stop_on_signals()
    listener = http.bind(port)
    log.info("Simulating a participant. The first start also compiles, for up to a minute.")
    from rtbci.cli.demo_findings import Findings
    from rtbci.io.direct import DirectFeed
    from rtbci.io.discovery import Discovery
    from rtbci.io.listener import Listener, listen_to_all
    from rtbci.io.player import watching_participant
    from rtbci.service.connection import Connection
    from rtbci.service.run import RunPlan
    from rtbci.service.service import Service
    from rtbci.service.status_builder import status_of

    name = f"demo-{uuid.uuid4().hex[:6]}"
    discovery = Discovery()
    # If another rtbci is running, its clients must not get simulated values.
    prefix = name if any(seen.name.startswith("rtbci-") for seen in discovery.settle().streams()) else "rtbci"
    feed = DirectFeed()
    findings = Findings()
    simulated_s = min(seconds + 10, _LONGEST_SIMULATION_S)
    player = watching_participant(name, prefix, stop, simulated_s, open_outlet=feed.open_outlet)
    links, feedback, keys = _configs(prefix)
    service = Service(stop)
    playing = Thread(target=player.play, args=(stop, True), daemon=True)

    def run_part(plan: RunPlan, clients: dict[str, Listener], share: float, introduction: str) -> None:
        """Open one run, listen to its outlets, and let it play for its `share` of the demo."""
        if stop.is_set():
            return
        log.info(introduction)
        service.open(plan)
        while not (run := service.run):
            if stop.wait(0.05):
                return
        if "trgc" in run.pipeline.streams:
            findings.link_labels = run.pipeline.streams["trgc"].labels
        if not playing.is_alive():
            playing.start()
        clients.update(listen_to_all(prefix, stop, run.publisher.uids))
        stop.wait(share * seconds)

    def plan_for(config: "Config", protocol: str) -> RunPlan:
        return RunPlan(config, Connection(name, config.input, feed=feed), protocol=protocol)

    def run_all_parts() -> None:
        try:
            run_part(plan_for(links, "default"), findings.pipeline, 0.15, _PIPELINE)
            run_part(plan_for(feedback, "alpha"), findings.feedback, 0.45, _FEEDBACK)
            run_part(plan_for(keys, "ssvep"), findings.keys, 0.4, _KEYS)
        except RuntimeError as error:
            if not stop.is_set():
                log.warning("The demo cannot read its outlets (%s). Run `rtbci doctor` to check LSL.", error)
        finally:
            stop.set()

    address = http.address_of(listener)
    log.info("Console at %s, their screen at %s/participant, for %g s. Ctrl-C stops.", address, address, seconds)
    with http.serving(service, listener), showing(lambda: status_of(service), "rtbci demo", stop, findings):
        if browser:
            open_browser(address)
        parts_thread = Thread(target=run_all_parts, daemon=True)
        parts_thread.start()
        service.serve()
        parts_thread.join(5)

    say(f"\n{findings() or 'No connectivity came out: the first window takes 2 s. Let the demo run for longer.'}")
    say("All of this was simulated. To try it yourself, run `rtbci run`, and follow docs/tutorial.md.")
