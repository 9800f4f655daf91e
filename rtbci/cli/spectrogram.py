"""`rtbci spectrogram`"""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, FileSfreq, FileStream, FileUnit, Overrides, load
from rtbci.cli.output import check_output, writing
from rtbci.errors import RtbciError
from rtbci.text import printable

_MOST_CHANNELS = 16


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    config: ConfigOption = "default",
    overrides: Overrides = None,
    out: Annotated[Path, typer.Option(help="The picture to write: PNG, PDF or SVG.")] = Path("spectrogram.png"),
    event: Annotated[
        str | None, typer.Option(help="The marker to lock to: by default the commonest. '' draws the whole recording.")
    ] = None,
    channels: Annotated[str, typer.Option(help="Such as C3,C4: by default those two, or else the first.")] = "",
    start_s: Annotated[float, typer.Option("--from", help="Seconds from the marker. Before 0 is the baseline.")] = -2.0,
    stop_s: Annotated[float, typer.Option("--to", help="Seconds from the marker.")] = 4.0,
    absolute: Annotated[bool, typer.Option("--absolute", help="Draw power, not its change from the baseline.")] = False,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
) -> None:
    """Draw power by time and frequency around a marker, from the tracker of tvar.method and from Morlet wavelets."""
    from rtbci.io.files import read
    from rtbci.offline.tuning.spectrogram import spectrogram
    from rtbci.offline.tuning.spectrogram_plot import plot_spectrogram
    from rtbci.offline.tuning.tune_signal import prepare

    settings = load(config, overrides)
    check_output(out, [".png", ".pdf", ".svg"])
    names = [name.strip() for name in channels.split(",") if name.strip()]
    if len(names) > _MOST_CHANNELS:
        raise RtbciError(f"--channels names {len(names)} channels, and a picture holds {_MOST_CHANNELS}. Name fewer.")
    signal = prepare(read(file, sfreq=sfreq, unit=unit, stream=stream), settings)
    names = names or [name for name in ("C3", "C4") if name in signal.ch_names] or signal.ch_names[:1]
    if event is None and signal.markers:
        event = Counter(text for _, text in signal.markers).most_common(1)[0][0]

    result = spectrogram(signal, settings.tvar, names, event or None, start_s, stop_s)
    subject = printable(f"{file.name}: " + (f"mean of {result.n_trials} × {event!r}" if event else "all of it"))
    method = f"{settings.tvar.method}, order {settings.tvar.order}"
    is_relative = bool(event) and start_s < 0 and not absolute
    with writing():
        plot_spectrogram(result, method, subject, is_relative).savefig(out)
    print(f"{subject}. Wrote {out}.")
