"""Starting the service from a command line."""

import math
from collections.abc import Mapping
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

from rtbci.cli.display import log, logging_to_console, open_browser, showing
from rtbci.io import lsl
from rtbci.pipeline.config import Config
from rtbci.service.connection import Connection
from rtbci.web import http

if TYPE_CHECKING:
    from rtbci.service.run import Run
    from rtbci.service.study.folder import Study


@logging_to_console()
def serve(
    config: Config,
    stop: Event,
    *,
    stream: str | None,
    network: bool,
    address: tuple[int, str, str | None],
    record: Path | None,
    model: Path | None = None,
    browser: bool = False,
    seconds: float = math.inf,
    protocol: str = "",
    study: "Study | None" = None,
    overrides: Mapping[str, Any] | None = None,
    records: bool = True,
    verbose: bool = False,
    **planned: Any,
) -> "Run | None":
    """Run the service and its console until `stop` is set. `address` is the HTTP port, host and token.

    With a `study`, the console can open further runs, with `overrides`. If the user has named it, none is open at
    first.
    """
    lsl.load(network)
    listener = http.bind(*address)
    token = address[2]
    is_study = bool(study and study.is_named)
    connection = None if is_study else Connection(stream, config.input)  # searches LSL during the imports below
    from rtbci.service.run import RunPlan
    from rtbci.service.run_manager import Given, RunManager
    from rtbci.service.service import Service
    from rtbci.service.status_builder import status_of

    service = Service(stop)
    manager = RunManager(service, study, Given(config, overrides or {}, stream, model, records)) if study else None
    if connection:
        if manager:
            planned["on_saved"] = manager.keep_calibration
        service.open(RunPlan(config, connection, model, record, protocol=protocol, **planned))
    url = http.address_of(listener)
    log.info("Console at %s%s. LSL discovery: %s.", url, "/?token=TOKEN" if token else "", lsl.scope())
    log.info("%s", lsl.who_can_read())
    shown = showing(lambda: status_of(service), f"rtbci  {url}", stop, (lambda: None) if verbose else None)
    with http.serving(service, listener, token, manager), shown:
        if browser:
            open_browser(f"{url}/?token={token}" if token else url)
        service.serve(seconds)
    log.info("Stopped.")
    return service.closed
