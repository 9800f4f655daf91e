"""`rtbci links`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError

if TYPE_CHECKING:
    from rtbci.offline.link_statistics import LinkTest

_COLUMNS = "condition", "measure", "band", "source", "sink", "mean", "low", "high", "p", "q", "pieces"
_MAX_SHOWN = 8


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    contrast: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Test condition A less B. Wildcards pool several.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A .csv table of every link.")] = None,
    config: options.ConfigOption = "regions",
    sfreq: options.FileSfreq = None,
    unit: options.FileUnit = None,
    stream: options.FileStream = None,
    overrides: options.Overrides = None,
) -> None:
    """Test the links of each condition in a recording, or the contrast between two."""
    from rtbci.cli.display import say
    from rtbci.io.files import read
    from rtbci.offline.link_statistics import link_statistics
    from rtbci.writing.destination import Destination, ResultKind
    from rtbci.writing.tables import write_table

    destination = Destination(out, ResultKind("a table of links", [".csv"], recognise=_recognise)) if out else None
    settings = options.load(config, overrides)
    statistics = link_statistics(read(file, sfreq=sfreq, unit=unit, stream=stream), settings)
    for notice in statistics.notices:
        say(notice, "yellow")
    if not statistics.conditions:
        raise RtbciError(
            f"{file} has no valid window of a measure to test. Look at it with `rtbci report`, and check that "
            "connectivity.measures holds one such as trgc."
        )
    wanted = [contrast] if contrast else [(condition, None) for condition in statistics.conditions]
    tests = [statistics.test(one, other, measure) for one, other in wanted for measure in statistics.measures]
    for test in tests:
        say(_described(test))
    if destination:
        with destination.writing() as draft:
            write_table(draft / destination.main.name, [_COLUMNS, *(row for test in tests for row in _rows(test))])
        say(f"Wrote {out}.")


def _recognise(path: Path) -> list[Path]:
    """A table of links that no ledger lists."""
    from rtbci.writing.recognition import is_table

    return [path] if is_table(path, "condition,measure,band,source,sink,mean,low,high,p,q,pieces") else []


def _described(test: "LinkTest") -> str:
    import numpy as np

    title = f"{test.condition}, {test.measure}, {test.pieces.max(initial=0)} pieces:"
    passing = test.passing()
    if np.isnan(test.low).all():
        return f"{title} too few for a test."
    if np.isnan(test.p).all():
        return f"{title} it is above 0 with no link too, so only --contrast can test it."
    lines = [
        f"  {test.labels[i]}  {test.mean[i]:.3g} ({test.low[i]:.3g} to {test.high[i]:.3g}), q = {test.q[i]:.2g}"
        for i in passing[:_MAX_SHOWN]
    ]
    return "\n".join([f"{title} {len(passing)} pass at a false-discovery rate of 5 %.", *lines])


def _rows(test: "LinkTest") -> list[list[object]]:
    from rtbci.offline.means import split_label

    numbers = zip(test.mean, test.low, test.high, test.p, test.q, test.pieces, strict=True)
    return [
        [test.condition, test.measure, *split_label(label), *map(float, row)]
        for label, row in zip(test.labels, numbers, strict=True)
    ]
