"""`rtbci tune`"""

import re
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import ConfigOption, FileSfreq, FileStream, FileUnit, Overrides, load, read_all
from rtbci.errors import RtbciError


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings with the same channels.")],
    config: ConfigOption = "default",
    overrides: Overrides = None,
    out: Annotated[Path, typer.Option(help="The config to write. A plot goes beside it.")] = Path("tuned.toml"),
    orders: Annotated[str, typer.Option(help="The orders to try, such as 6, 1-12 or 4,8.")] = "1-12",
    per_channel: Annotated[bool, typer.Option("--per-channel", help="Give each channel its own settings.")] = False,
    events: Annotated[str, typer.Option(help="Kalman: tune on the first trial of each marker, such as T1,T2.")] = "",
    generations: Annotated[int, typer.Option(min=1, max=10_000, help="Kalman: the length of the search.")] = 50,
    seed: Annotated[int, typer.Option(min=0, help="Kalman: the seed of the search.")] = 0,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
) -> None:
    """Find the settings with which the tracker of tvar.method predicts recordings best."""
    from rich.console import Console
    from rich.progress import track

    from rtbci.arrays import one_blas_thread
    from rtbci.offline.tuning.tune import Tuner, best
    from rtbci.offline.tuning.tune_output import config_text, plot_errors
    from rtbci.offline.tuning.tune_signal import prepare
    from rtbci.writing.destination import Destination, ResultKind

    settings = load(config, overrides)
    candidates = _parse_orders(orders)
    plot_name = f"{out.stem}.png"
    destination = Destination(out, ResultKind("a tuned config", [".toml"]), [plot_name])
    # All orders are judged on the same samples: those that are clean for the highest.
    highest = settings.model_copy(update={"tvar": settings.tvar.model_copy(update={"order": candidates[-1]})})
    signals = [prepare(recording, highest) for recording in read_all(files, sfreq, unit, stream)]
    markers = [event.strip() for event in events.split(",") if event.strip()]
    tuner = Tuner(signals, settings.tvar, not per_channel, markers, generations, seed)

    console = Console(highlight=False)
    results = []
    console.print("Relative error variance on the unseen second halves:\norder    tuned  defaults")
    with one_blas_thread():
        for order in track(candidates, "Tuning", console=console, transient=True, disable=not console.is_terminal):
            results.append(tuner.tune(order))
            console.print(f"{order:5}  {results[-1].error:7.4f}  {results[-1].default_error:8.4f}")
        chosen = best(results)
        figure = plot_errors(results, chosen, *tuner.rate_curve(chosen.settings))
    with destination.writing() as draft:
        (draft / out.name).write_text(config_text(settings, chosen), encoding="utf-8")
        figure.savefig(draft / plot_name)
    print(f"Chose order {chosen.settings.order}. Wrote {out} and {out.with_suffix('.png')}.")
    if chosen.error < chosen.default_error:
        print("The rate that predicts best may follow a change slowly. The plot shows what a faster one costs.")
        print(f"Use it with: rtbci run {out}")
    else:
        print("The defaults predict these recordings as well or better, so keep them, or tune on more recordings.")


def _parse_orders(text: str) -> list[int]:
    from rtbci.settings import MAX_ORDER

    orders: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:-(\d{1,4}))?\s*", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= MAX_ORDER:
            raise RtbciError(f"--orders is {text!r}. Give orders from 1 to {MAX_ORDER}, as in 6, 1-12 or 4,8.")
        orders.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(orders)
