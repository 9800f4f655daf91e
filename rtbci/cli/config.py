"""`rtbci config`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigArgument, Overrides, load


def command(
    config: ConfigArgument = "default",
    overrides: Overrides = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it to this file.")] = None,
) -> None:
    """Print a preset with every setting explained, to start a config from."""
    from rtbci.pipeline.config_text import commented_toml
    from rtbci.writing.destination import Destination, ResultKind

    text = commented_toml(load(config, overrides)).encode()  # TOML is UTF-8, whatever the console's code page
    if out is None:
        sys.stdout.buffer.write(text)
        return
    destination = Destination(out, ResultKind("a config"))
    with destination.writing() as draft:
        (draft / destination.main.name).write_bytes(text)
