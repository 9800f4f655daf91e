"""`rtbci lag`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording made with screen.photodiode = true.")],
    channel: Annotated[str, typer.Option(metavar="NAME", help="The photodiode's channel.")],
) -> None:
    """Measure what the monitor adds to each onset, from a photodiode on its patch."""
    from rtbci.offline.monitor_lag import recorded_lags

    low, lag, high = recorded_lags(file, channel)
    typer.echo(
        f"The light came {1e3 * lag:.1f} ms after its frame; four in five took {1e3 * low:.1f} to {1e3 * high:.1f}."
    )
    typer.echo(f"Add this to the config, or give --set screen.lag_s={lag:.4f}\n\n[screen]\nlag_s = {lag:.4f}")
