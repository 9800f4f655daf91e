"""`rtbci train`"""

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
    from rtbci.archive import MODEL
    from rtbci.offline.training.saving import save_training, training_destination
    from rtbci.writing.destination import Destination

    settings = load(config, overrides)
    destination = Destination(out, MODEL) if settings.takes_model else training_destination(out)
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

    recordings = list(read_all(files, sfreq, unit, stream))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1.0)
        shown = set()

        def show(step: str, share: float) -> None:
            bar.update(task, description=step, completed=share)
            if bar.disable and step not in shown:  # a log gets one line for each step
                shown.add(step)
                typer.echo(step, err=True)

        training = train(recordings, settings, classes, show)
    report = training_report(training)
    typer.echo(report)
    is_replacing = destination.main.exists()
    typer.echo(printable(save_training(training, report, destination)))
    if is_replacing:
        typer.echo("It took the place of the model that was there.")
