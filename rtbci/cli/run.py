"""`rtbci run`"""

import gc
import math
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli import options


def command(
    config: options.ConfigArgument = "default",
    stream: options.LiveStream = None,
    port: options.Port = options.DEFAULT_PORT,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="A decoder from `rtbci train`.")] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write an XDF file here. A protocol uses ./recordings by default."),
    ] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Do not record a protocol.")] = False,
    seconds: Annotated[float | None, typer.Option(min=0, max=1e6, help="Stop after this long.")] = None,
    network: options.Network = False,
    host: options.Host = options.DEFAULT_HOST,
    token: options.Token = None,
    overrides: options.Overrides = None,
) -> None:
    """Run the live service on an LSL stream."""
    gc.disable()  # until the service is ready: collecting would take a tenth of the start-up, and find next to nothing
    from rtbci.cli.display import stop_on_signals

    stop = stop_on_signals()
    settings = options.load(config, overrides)
    if settings.feedback.value and not no_record:
        record = record or options.DEFAULT_RECORD
    from rtbci.cli.live import serve

    serve(
        settings,
        stop,
        stream=stream,
        network=network,
        address=(port, host, token),
        record=record,
        model=model,
        seconds=math.inf if seconds is None else seconds,
    )
