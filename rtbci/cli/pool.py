"""`rtbci pool`"""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, Overrides, People, load
from rtbci.text import printable


def command(
    people: People,
    classes: Annotated[str, typer.Option(metavar="MARKER=CLASS,...", help="For example T1=fists,T2=feet.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    config: ConfigOption = "motor-imagery",
    overrides: Overrides = None,
) -> None:
    """Pool earlier participants into a model for new ones, to run as it is or to name in decoding.prior."""
    from rtbci.archive import MODEL
    from rtbci.io.files.parts import files_of
    from rtbci.writing.destination import Destination

    settings = load(config, overrides)
    destination = Destination(out, MODEL)
    files = list(map(files_of, people))

    from rtbci.offline.training.decoder_report import pool_report
    from rtbci.offline.training.pool import pool

    model, accuracies = pool(files, settings, classes)
    typer.echo(pool_report(model, dict(zip(map(str, people), accuracies, strict=True)), settings.commands))
    model.save(destination.main)
    typer.echo(printable(f"Saved {out}"))
