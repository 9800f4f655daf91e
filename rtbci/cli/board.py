"""`rtbci board`"""

import sys
from threading import Thread
from typing import Annotated, Any

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError


def command(
    board: Annotated[str | None, typer.Argument(metavar="[BOARD]", help="Without one, the boards are listed.")] = None,
    serial_port: Annotated[str, typer.Option(metavar="PORT", help="Such as /dev/ttyUSB0 or COM3.")] = "",
    name: Annotated[str, typer.Option(help="The stream's name: by default the board's.")] = "",
    labels: Annotated[str, typer.Option(help="The electrode on each input, such as Fp1,C3,-,Oz. - is none.")] = "",
    params: Annotated[
        list[str] | None,
        typer.Option("--param", metavar="KEY=VALUE", help="One of BrainFlow's, such as mac_address. May be repeated."),
    ] = None,
    commands: Annotated[
        list[str] | None,
        typer.Option(
            "--command", metavar="TEXT", help="Sent to the board before it starts, as for a gain. May be repeated."
        ),
    ] = None,
    impedance: Annotated[bool, typer.Option(help="Measure the impedances first, where the board can.")] = True,
    network: options.Network = False,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Send a BrainFlow board, such as an OpenBCI, a Muse or a Unicorn, over LSL."""
    from rtbci.cli.display import say, stop_on_signals
    from rtbci.io import lsl
    from rtbci.io.boards.bridge import Bridge
    from rtbci.io.boards.catalogue import find_board
    from rtbci.io.boards.ports import serial_ports
    from rtbci.io.piped import PipeToParent

    if board is None:
        return _list()
    stop = stop_on_signals()
    chosen = find_board(board).labelled(options.names_in(labels)).started_with(commands or [])
    given = _checked(params or []) | ({"serial_port": serial_port} if serial_port else {})
    if chosen.needs_port and not given.get("serial_port"):
        raise RtbciError(f"{chosen.name} needs --serial-port. The ports are: {', '.join(serial_ports()) or 'none'}.")
    if chosen.uses_network and not network:
        raise RtbciError(f"{chosen.name} is reached over the network. Allow that with --network.")
    lsl.load(network)
    open_outlet = PipeToParent().open_outlet if with_parent else lsl.open_outlet
    name = name.strip() or chosen.name
    bridge = Bridge(chosen, name, given, say, open_outlet)
    if not impedance:
        bridge.impedance_mode = None
    if with_parent:  # stop when the parent's end of the pipe closes, which it does even if the parent is killed
        Thread(target=lambda: (sys.stdin.read(), stop.set()), daemon=True).start()  # type: ignore[func-returns-value]
    say(f"The stream {name!r} has {', '.join(chosen.labels)} at {chosen.sfreq:g} Hz. Ctrl-C stops.")
    return bridge.run(stop)


def _checked(params: list[str]) -> dict[str, Any]:
    """Parse each `--param KEY=VALUE` into a field of BrainFlow's input parameters."""
    from rtbci.io.boards.catalogue import brainflow

    usual = vars(brainflow().BrainFlowInputParams())
    given = {}
    for key, _, value in (param.partition("=") for param in params):
        if key not in usual or (isinstance(usual[key], int) and not value.isdecimal()):
            raise RtbciError(f"--param {key}={value} is not right. BrainFlow takes: {', '.join(usual)}.")
        given[key] = type(usual[key])(value)
    return given


def _list() -> None:
    from rtbci.cli.display import console, say, table
    from rtbci.io.boards.catalogue import boards
    from rtbci.io.boards.ports import serial_ports

    rows = table("board", "needs", "EEG", "Hz", text_columns=2)
    for board in boards().values():
        needs = "--serial-port" if board.needs_port else ("--network" if board.uses_network else "")
        rows.add_row(board.name, needs, str(len(board.labels)), f"{board.sfreq:g}")
    console.print(rows)
    say(f"Serial ports: {'; '.join(f'{port} ({what})' for port, what in serial_ports().items()) or 'none'}.")
