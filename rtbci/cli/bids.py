"""`rtbci bids`"""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.errors import RtbciError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A study's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The data set's folder. By default, DIR/bids.")
    ] = None,
    unblind: Annotated[bool, typer.Option("--unblind", help="Add a blinded study's groups and rewards.")] = False,
) -> None:
    """Export a study's recordings to BIDS. It needs the extra `bids`."""
    from rtbci.cli.display import say
    from rtbci.service.study.bids import export

    folder = folder.expanduser()
    out = (out or folder / "bids").expanduser()
    failures = export(folder, out, unblind, say)
    say(f"Wrote {out}.")
    if failures:
        raise RtbciError(" ".join(failures))
