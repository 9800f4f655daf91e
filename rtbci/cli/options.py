"""Arguments that several commands share."""

from collections.abc import Iterator
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rtbci.config import Config
    from rtbci.io.files import Recording

_CONFIG_HELP = "A preset's name or the path of a TOML file."

ConfigArgument = Annotated[str, typer.Argument(metavar="[CONFIG]", help=_CONFIG_HELP)]
ConfigOption = Annotated[str, typer.Option("--config", metavar="CONFIG", help=_CONFIG_HELP)]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")
]
Network = Annotated[bool, typer.Option("--network", help="Let LSL look beyond this machine.")]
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

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8000
DEFAULT_RECORD = Path("recordings")


def load(config: str, overrides: list[str] | None, own: dict[str, Any] | None = None) -> "Config":
    from rtbci.config import load_config, parse_override

    return load_config(config, dict(map(parse_override, overrides or [])) | (own or {}))


def expand(files: list[Path]) -> list[Path]:
    """Wildcards, which a Windows shell leaves to the program. A recording of several files counts once."""
    from rtbci.io.files.parts import header_of

    found = []
    for file in (file.expanduser() for file in files):
        matches = [] if file.exists() else sorted(glob(str(file), recursive=True))  # noqa: PTH207
        found += [Path(match) for match in matches] or [file]
    given = set(found)
    return [file for file in found if header_of(file) not in given]


def read_all(files: list[Path], sfreq: float | None, unit: str | None, stream: str | None) -> Iterator["Recording"]:
    from rtbci.io.files import read

    return (read(file, sfreq=sfreq, unit=unit, stream=stream) for file in expand(files))
