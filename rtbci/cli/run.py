"""`rtbci run`"""

from pathlib import Path
from threading import Timer
from typing import Annotated

import typer

from rtbci.cli.options import DEFAULT_PORT, ConfigArgument, Network, Overrides, Port, load


def command(
    config: ConfigArgument = "default",
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Name or source_id of the EEG stream, if there are several.")
    ] = None,
    port: Port = DEFAULT_PORT,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="A decoder from `rtbci train`.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, max=1e6, help="Stop after this long.")] = None,
    network: Network = False,
    overrides: Overrides = None,
) -> None:
    """Run the live service on an LSL stream."""
    from rtbci.cli.display import log, log_to_console, showing, stop_on_signals
    from rtbci.io import lsl
    from rtbci.service import http

    stop = stop_on_signals()
    log_to_console()
    settings = load(config, overrides)
    lsl.load(network)
    listener = http.bind(port)
    from rtbci.service.connection import Connection

    connection = Connection(stream, settings.input)  # it looks around while the rest is imported
    from rtbci.service.report import status_of
    from rtbci.service.service import Service

    service = Service(settings, connection, model, stop)
    address = f"http://{http.HOST}:{listener.getsockname()[1]}/status"
    log.info("Status at %s. LSL discovery: %s.", address, lsl.scope())
    log.info("LSL has no authentication: anyone who can reach this machine's ports can read the outlets.")
    if seconds is not None:
        timer = Timer(seconds, stop.set)
        timer.daemon = True
        timer.start()
    with http.serving(service, listener), showing(lambda: status_of(service), f"rtbci  {address}", stop):
        service.run()
    log.info("Stopped.")
