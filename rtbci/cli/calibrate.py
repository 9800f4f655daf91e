"""`rtbci calibrate`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError
from rtbci.text import printable


def command(
    config: options.ConfigArgument = "motor-imagery",
    classes: Annotated[str, typer.Option(metavar="CLASS,...", help="The cues to show.")] = "left,right",
    trials: Annotated[int, typer.Option(max=500, help="Usable trials of each class; at least 5.")] = 20,
    trial_s: Annotated[float, typer.Option(min=1, max=60, help="How long each cue is shown.")] = 4.0,
    out: Annotated[Path | None, typer.Option(metavar="MODEL", help="By default, beside the recording.")] = None,
    record: Annotated[Path, typer.Option(metavar="DIR", help="Where the recording goes.")] = options.DEFAULT_RECORD,
    stream: options.LiveStream = None,
    port: options.Port = options.DEFAULT_PORT,
    network: options.Network = False,
    host: options.Host = options.DEFAULT_HOST,
    token: options.Token = None,
    browser: options.Browser = True,
    overrides: options.Overrides = None,
) -> None:
    """Show cues in the browser, record them, and train a decoder."""
    from rtbci.cli.display import say, stop_on_signals
    from rtbci.cli.live import serve
    from rtbci.offline.training.calibration import calibrating, train_on, with_pooled_feedback
    from rtbci.offline.training.saving import training_destination

    names = [name.strip() for name in classes.split(",") if name.strip()]
    if "=" in classes:
        raise RtbciError(f"--classes needs two or more different names, as in left,right, and not {classes!r}.")
    settings = options.load(config, overrides, calibrating(names, trials, trial_s))
    stop = stop_on_signals()
    if out:
        training_destination(out)  # before anybody sits through the trials

    address = port, host, token
    run = serve(
        settings,
        stop,
        stream=stream,
        network=network,
        address=address,
        record=record,
        build=with_pooled_feedback,
        on_saved=lambda run: stop.set(),
        browser=browser,
    )
    if not run or not run.recording:
        return
    path = run.recording.recorder.path
    mapping = ",".join(f"{name}={name}" for name in names)
    changes = [
        f"decoding.{key}={json.dumps(value)}"
        for key, value in settings.calibration.changes_to(settings.decoding).items()
    ]
    sets = "".join(f' --set "{each}"' for each in [*(overrides or []), *changes])
    training_command = f'rtbci train "{path}" --config "{config}" --classes {mapping}{sets} --out me.npz'
    if not run.is_finished:
        say(f"Stopped after {run.course.sections['protocol']['number']} trials. To train on them:")
        say(training_command)
        return
    say("Training.")
    try:
        report = train_on(path, settings, out or path.with_suffix(".npz"))
    except (RtbciError, KeyboardInterrupt):
        say("No model was saved, but the trials are recorded. To train on them:")
        say(training_command)
        raise
    typer.echo(printable(report))
