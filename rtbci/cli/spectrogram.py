"""`rtbci spectrogram`"""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, FileSfreq, FileStream, FileUnit, Overrides, ShownChannels, load, names_in
from rtbci.text import printable


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    config: ConfigOption = "default",
    overrides: Overrides = None,
    out: Annotated[Path, typer.Option(help="The picture to write: PNG, PDF or SVG.")] = Path("spectrogram.png"),
    event: Annotated[
        str | None, typer.Option(help="The marker to lock to: by default the commonest. '' draws the whole recording.")
    ] = None,
    channels: ShownChannels = "",
    start_s: Annotated[float, typer.Option("--from", help="Seconds from the marker. Before 0 is the baseline.")] = -2.0,
    stop_s: Annotated[float, typer.Option("--to", help="Seconds from the marker.")] = 4.0,
    absolute: Annotated[bool, typer.Option("--absolute", help="Draw power, not its change from the baseline.")] = False,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
) -> None:
    """Draw power by time and frequency around a marker, from the tracker of tvar.method and from Morlet wavelets."""
    from rtbci.io.files import read
    from rtbci.offline.events.design import Design
    from rtbci.offline.events.spectrogram import plot_spectrogram, spectrogram
    from rtbci.signal.cues import marker_key
    from rtbci.writing.destination import Destination, ResultKind

    settings = load(config, overrides)
    destination = Destination(out, ResultKind("a spectrogram", [".png", ".pdf", ".svg"]))
    design = Design({}, settings, start_s, stop_s, names_in(channels))
    recording = read(file, sfreq=sfreq, unit=unit, stream=stream)
    if event is None and recording.markers:
        event = Counter(text for _, text in recording.markers).most_common(1)[0][0]

    result = spectrogram(recording, replace(design, classes={marker_key(event): event} if event else {}))
    subject = printable(f"{file.name}: " + (f"mean of {result.n_trials} × {event!r}" if event else "all of it"))
    method = f"{settings.tvar.method}, order {settings.tvar.order}"
    is_relative = bool(event) and start_s < 0 and not absolute
    with destination.writing() as draft:
        plot_spectrogram(result, method, subject, is_relative).savefig(draft / out.name)
    if result.account:
        print(result.account)
    print(f"{subject}. Wrote {out}.")
