"""`rtbci evaluate`"""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, FileSfreq, FileStream, FileUnit, Overrides, load, read_all


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `rtbci train`.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings that it was not trained on.")],
    classes: Annotated[str, typer.Option(metavar="MARKER=CLASS,...", help="If the markers differ from training.")] = "",
    at: Annotated[float | None, typer.Option(metavar="SECONDS", help="When to score a trial, after its cue.")] = None,
    config: ConfigOption = "default",
    overrides: Overrides = None,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
) -> None:
    """Score a model and its commands on new recordings, as if they were live."""
    settings = load(config, overrides)

    from rtbci.decoding.model import load_model
    from rtbci.offline.evaluate import evaluate
    from rtbci.offline.training.decoder_report import evaluation_report

    loaded = load_model(model)
    recordings = list(read_all(files, sfreq, unit, stream))
    typer.echo(evaluation_report(evaluate(loaded, recordings, settings, classes, at)))
