"""`rtbci run`"""

import gc
import math
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError


def command(
    config: options.ConfigArgument = "default",
    stream: options.LiveStream = None,
    port: options.Port = options.DEFAULT_PORT,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A decoder from `rtbci train`, or `generic`.")
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write an XDF file here. A protocol uses ./recordings by default."),
    ] = None,
    study: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Run a study from the console, with its protocols and recordings here."),
    ] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Do not record a protocol.")] = False,
    seconds: Annotated[float | None, typer.Option(min=0, max=1e6, help="Stop after this long.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the model's figures and the latencies too.")] = False,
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
    if study and (record or no_record or settings.feedback.value):
        raise RtbciError(
            "A study takes its protocols from DIR/protocols, and records into DIR. With --study, leave out --record, "
            "--no-record and any CONFIG that holds a protocol."
        )
    if settings.task.kind != "none" and not (model or study):
        raise RtbciError("A task needs a decoder. Give one with --model.")
    if settings.paradigm and not no_record:
        record = record or options.DEFAULT_RECORD
    from rtbci.cli.live import serve
    from rtbci.pipeline.config import locate, parse_override
    from rtbci.service.study.folder import Study
    from rtbci.service.study.protocols import LAB_TABLES

    # The tables that describe the lab apply to every run. In a study, so does every --set.
    lab = settings.model_dump(mode="json", include=set(LAB_TABLES), exclude_unset=True)
    shared = {f"{table}.{key}": value for table, keys in lab.items() for key, value in keys.items()}
    if study:
        folder = Study(study)
        folder.check()
        folder.serve()
        shared |= dict(map(parse_override, overrides or []))
    else:
        folder = Study(record or options.DEFAULT_RECORD, is_named=False, given=locate(config).absolute())

    serve(
        settings,
        stop,
        stream=stream,
        network=network,
        address=(port, host, token),
        record=record,
        model=model,
        seconds=math.inf if seconds is None else seconds,
        protocol=locate(config).stem,
        study=folder,
        overrides=shared,
        records=not no_record,
        verbose=verbose,
    )
