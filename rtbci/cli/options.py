"""Arguments that several commands share."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rtbci.io.files import Recording
    from rtbci.pipeline.config import Config

_CONFIG_HELP = "A preset's name or the path of a TOML file."

ConfigArgument = Annotated[str, typer.Argument(metavar="[CONFIG]", help=_CONFIG_HELP)]
ConfigOption = Annotated[str, typer.Option("--config", metavar="CONFIG", help=_CONFIG_HELP)]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")
]
Network = Annotated[
    bool, typer.Option("--network", help="Let LSL look beyond this machine, and let other hosts read the outlets.")
]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The HTTP port; 0 takes any free one.")]
Host = Annotated[str, typer.Option(help="The HTTP address. Any but loopback needs --token.")]
Token = Annotated[str | None, typer.Option(envvar="RTBCI_TOKEN", help="A secret that each HTTP request must carry.")]
LiveStream = Annotated[
    str | None,
    typer.Option("--stream", metavar="NAME", help="Name or source_id of the EEG stream, if there are several."),
]
Browser = Annotated[bool, typer.Option(help="Open the console, where there is a display.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")]
FileSfreq = Annotated[float | None, typer.Option("--sfreq", help="The file's rate in Hz, if it does not say.")]
FileUnit = Annotated[str | None, typer.Option("--unit", help="The file's unit (uV, mV, V), if it does not say.")]
FileStream = Annotated[str | None, typer.Option("--stream", help="Which stream of an XDF file to take.")]
People = Annotated[
    list[Path], typer.Argument(metavar="PERSON...", help="For each person a folder, a file, or wildcards in quotes.")
]
ShownChannels = Annotated[str, typer.Option(help="To draw, such as C3,C4: by default those two, or else the first.")]
Jobs = Annotated[int, typer.Option(min=1, max=1024, help="How many to analyse at a time on this machine.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers see the same paths.")
]

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8000
DEFAULT_RECORD = Path("recordings")


def load(config: str, overrides: list[str] | None, own: dict[str, Any] | None = None) -> "Config":
    """The config of a preset or file, with each --set applied."""
    from rtbci.pipeline.config import load_config, parse_override

    return load_config(config, dict(map(parse_override, overrides or [])) | (own or {}))


def names_in(text: str) -> list[str]:
    """The names in a list with commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def read_all(files: list[Path], sfreq: float | None, unit: str | None, stream: str | None) -> Iterator["Recording"]:
    """The recordings, read one at a time."""
    from rtbci.io.files import read
    from rtbci.io.files.parts import expand

    return (read(file, sfreq=sfreq, unit=unit, stream=stream) for file in expand(files))
