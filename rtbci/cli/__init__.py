"""The `rtbci` command. Each module imports what is heavy inside its function, so that `--help` is instant."""

import atexit
import gc
import io
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rtbci import __version__
from rtbci.errors import RtbciError
from rtbci.text import printable

_JOBS = {
    "Run a session": "demo run calibrate config",
    "Get a signal": "board replay streams doctor",
    "Train and score a decoder": "train evaluate pool",
    "Analyse recordings": "report events analyze links spectrogram tune bids unblind",
    "Measure this PC": "bench lag",
}


class _ByJob(TyperGroup):
    """Lists the commands in `--help` under the headings of `_JOBS`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, names in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(name.ljust(12), self.commands[name].get_short_help_str(200)) for name in names.split()]
                )


app = typer.Typer(
    help="Neurofeedback, decoding and directed connectivity from live EEG over LSL.",
    cls=_ByJob,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _name in " ".join(_JOBS.values()).split():
    app.command(_name)(import_module(f"rtbci.cli.{_name}").command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"rtbci {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {printable(str(message))}\n"


def main() -> None:
    """Run the command line. A mistake of the user's ends in one plain message, and the exit code 2."""
    atexit.register(gc.freeze)  # collecting all that the libraries hold would delay the exit by most of a second
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a redirected Windows console has no δ
    try:
        app()
    except RtbciError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
