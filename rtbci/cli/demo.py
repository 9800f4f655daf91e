"""`rtbci demo`"""

from typing import Annotated

import typer

from rtbci.cli.options import Port


def command(
    seconds: Annotated[float, typer.Option(min=1, max=3600, help="How long the simulated EEG plays.")] = 60.0,
    port: Port = 0,
) -> None:
    """Run simulated EEG through the real service. It needs no hardware."""
    from rtbci.cli import demo_session

    demo_session.run(seconds, port)
