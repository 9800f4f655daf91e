"""`rtbci unblind`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A blinded recording.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The copy to write. Keep it outside the study's folder.")],
) -> None:
    """Copy a blinded recording with its condition, feedback and rewards in the open."""
    from rtbci.cli.display import say
    from rtbci.io.files.unblinded import write_unblinded
    from rtbci.writing.destination import Destination, ResultKind

    destination = Destination(out, ResultKind("an unblinded recording", suffixes=[".xdf"]))
    with destination.writing() as draft:
        write_unblinded(file.expanduser(), draft / destination.main.name)
    say(f"Wrote {destination.main}.")
