"""`rtbci replay`"""

import time
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli.options import FileSfreq, FileStream, FileUnit, Network
from rtbci.errors import RtbciError

_SIMULATED_S = 320


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A recording. Without one, a simulated participant plays.")
    ] = None,
    name: Annotated[str, typer.Option(help="The stream's name. Markers go to NAME-markers.")] = "replay",
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    speed: Annotated[float, typer.Option(min=0.01, max=1000, help="Times real time.")] = 1.0,
    chunk_ms: Annotated[float, typer.Option(min=0, max=10_000, help="Length of each push.")] = 10.0,
    watch: Annotated[
        bool, typer.Option("--watch", help="The simulated participant follows rtbci's screen, and sends no markers.")
    ] = False,
    prefix: Annotated[str, typer.Option(help="The output.prefix of the service that they watch.")] = "rtbci",
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
    network: Network = False,
) -> None:
    """Send a recording over LSL as an amplifier would."""
    from rtbci.cli.display import say, stop_on_signals
    from rtbci.io import lsl
    from rtbci.io.files import Recording, read
    from rtbci.io.player import Player, watching_participant

    stop = stop_on_signals()
    if not name.strip():
        raise RtbciError("A stream needs a name. Give one with --name.")
    if watch and (file or speed != 1):
        raise RtbciError("Only the simulated participant can watch, and only in real time. Leave out FILE and --speed.")
    if watch:
        lsl.load(network)
        player = watching_participant(name, prefix, stop, _SIMULATED_S, chunk_ms / 1e3)
        say(f"A simulated participant is on the stream {name!r}, and watches {prefix}-scene. Ctrl-C stops.")
        player.play(stop, loop=True)
        return
    if file:
        recording = read(file, sfreq=sfreq, unit=unit, stream=stream)
    else:
        from rtbci.simulate.person import CAP, SFREQ, simulate_person

        say("Simulating a participant, which takes a few seconds.")
        samples, markers = simulate_person(_SIMULATED_S)
        recording = Recording.regular(samples, CAP, SFREQ, markers)
        loop = True
    lsl.load(network)
    player = Player(name, recording, speed, chunk_ms / 1e3)
    for note in recording.notes:
        say(note)
    say(
        f"Replaying {file.name if file else 'a simulated participant, again and again,'} as {name!r}: "
        f"{len(recording.ch_names)} EEG channels at {recording.sfreq:g} Hz, "
        f"{recording.times[-1]:.0f} s, {len(recording.markers)} markers. Ctrl-C stops."
    )
    player.play(stop, loop)
    time.sleep(0.2)  # an outlet that closes drops what it has not yet sent
