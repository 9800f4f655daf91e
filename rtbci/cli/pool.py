"""`rtbci pool`"""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, Overrides, expand, load
from rtbci.cli.train import check_place
from rtbci.errors import RtbciError
from rtbci.text import printable

_RECORDINGS = {".xdf", ".edf", ".bdf", ".gdf", ".vhdr", ".fif", ".set", ".cnt", ".mff"}


def command(
    people: Annotated[
        list[Path],
        typer.Argument(metavar="PERSON...", help="For each person a folder, a file, or wildcards in quotes."),
    ],
    classes: Annotated[str, typer.Option(metavar="MARKER=CLASS,...", help="For example T1=fists,T2=feet.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    config: ConfigOption = "motor-imagery",
    overrides: Overrides = None,
) -> None:
    """Pool earlier participants into a model for new ones, to run as it is or to name in decoding.prior."""
    settings, files = load(config, overrides), [_files_of(person.expanduser()) for person in people]
    check_place(out.expanduser(), [file for some in files for file in some])

    from rtbci.offline.training.decoder_report import pool_report
    from rtbci.offline.training.pool import pool

    model, accuracies = pool(files, settings, classes)
    typer.echo(pool_report(model, dict(zip(map(str, people), accuracies, strict=True)), settings.commands))
    model.save(out)
    typer.echo(printable(f"Saved {out}"))


def _files_of(person: Path) -> list[Path]:
    if not person.is_dir() or person.suffix.lower() in _RECORDINGS:
        return expand([person])
    files = sorted(file for file in person.rglob("[!.]*") if file.suffix.lower() in _RECORDINGS)
    if not files:
        raise RtbciError(f'The folder {person} holds no recording. For other formats use wildcards: "{person}/*.csv"')
    return expand(files)
