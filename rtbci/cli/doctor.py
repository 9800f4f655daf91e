"""`rtbci doctor`"""

from collections.abc import Iterator
from typing import Annotated

import typer

from rtbci.cli.options import DEFAULT_PORT, Network, Overrides, Port, load
from rtbci.errors import RtbciError


def command(
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Also listen to this stream.")] = None,
    seconds: Annotated[float, typer.Option(min=3, max=600, help="How long to listen.")] = 5.0,
    port: Port = DEFAULT_PORT,
    network: Network = False,
    overrides: Overrides = None,
) -> None:
    """Check LSL, the HTTP port, the GPU and a stream, and say what to do. Exits with 1 if something is wrong."""
    from rtbci.cli.display import say
    from rtbci.service import diagnosis

    config = load("default", overrides)
    checks = [_check_port(port), diagnosis.check_gpu(config), diagnosis.check_lsl(network, stream, seconds, config)]
    is_healthy = True
    for check in checks:
        for is_fine, text in _until_error(check):
            say(f"{'ok  ' if is_fine else 'FAIL'}  {text}", None if is_fine else "red")
            is_healthy &= is_fine
    raise typer.Exit(0 if is_healthy else 1)


def _check_port(port: int) -> Iterator[tuple[bool, str]]:
    from rtbci.web import http

    http.bind(port).close()
    yield True, f"The HTTP port {port} is free."


def _until_error(findings: Iterator[tuple[bool, str]]) -> Iterator[tuple[bool, str]]:
    try:
        yield from findings
    except RtbciError as error:
        yield False, str(error)
