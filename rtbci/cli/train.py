"""`rtbci train`"""

import os
import zipfile
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, FileSfreq, FileStream, FileUnit, Overrides, load, read_all
from rtbci.errors import RtbciError
from rtbci.text import printable


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings with a marker at each cue.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    classes: Annotated[
        str, typer.Option(metavar="MARKER=CLASS,...", help="For example T1=left,T2=right. A speller needs none.")
    ] = "",
    config: ConfigOption = "motor-imagery",
    overrides: Overrides = None,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
) -> None:
    """Train a decoder on cued recordings, and check whether it beats chance."""
    from rtbci.io.files.parts import expand

    settings = load(config, overrides)
    check_place(out.expanduser(), expand(files))
    if settings.takes_model:
        from rtbci.offline.speller import train_speller

        model, report = train_speller(list(read_all(files, sfreq, unit, stream)), settings)
        model.save(out)
        typer.echo(printable(f"{report}\nSaved {out}"))
        return
    if not classes:
        raise RtbciError("Name the cues, as in --classes T1=left,T2=right. For a speller, give --config speller.")

    from rich.console import Console
    from rich.progress import Progress

    from rtbci.offline.train import train
    from rtbci.offline.training.decoder_report import training_report
    from rtbci.offline.training.picture import save_picture

    recordings = list(read_all(files, sfreq, unit, stream))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task, shown = bar.add_task("", total=1.0), set()

        def show(step: str, share: float) -> None:
            bar.update(task, description=step, completed=share)
            if bar.disable and step not in shown:  # a log gets one line for each step
                shown.add(step)
                typer.echo(step, err=True)

        training = train(recordings, settings, classes, show)
    typer.echo(training_report(training))
    replaces = out.expanduser().exists()
    training.save(out)
    typer.echo(printable(f"Saved {out}" + ", in place of the model that was there" * replaces))
    typer.echo(printable(f"Saved the scalp patterns and the commands as {save_picture(training, out)}"))


def check_place(out: Path, files: list[Path]) -> None:
    """Before the training, not after it."""
    if out.is_dir():
        raise RtbciError(f"--out {out} is a folder. Give a file name, such as {out / 'model.npz'}.")
    if not out.parent.is_dir() or not os.access(out.parent, os.W_OK):
        raise RtbciError(f"The folder {out.parent} is missing or read-only. Create it, or give another --out.")
    if out.exists() and (out.resolve() in [file.resolve() for file in files] or not _is_replaceable(out)):
        raise RtbciError(f"--out {out} exists and is no model, so it is not replaced. Give a name such as model.npz.")


def _is_replaceable(path: Path) -> bool:
    return path.is_file() and (path.suffix == ".npz" or not path.stat().st_size or zipfile.is_zipfile(path))
