"""`rtbci evaluate`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.cli.options import FileSfreq, FileStream, FileUnit, Overrides, load, read_all
from rtbci.errors import RtbciError

if TYPE_CHECKING:
    from rtbci.io.files import Recording
    from rtbci.pipeline.config import Config


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `rtbci train`, or a config with keys.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings that it was not trained on.")],
    classes: Annotated[str, typer.Option(metavar="MARKER=CLASS,...", help="If the markers differ from training.")] = "",
    at: Annotated[float | None, typer.Option(metavar="SECONDS", help="When to score a trial, after its cue.")] = None,
    config: Annotated[
        str | None, typer.Option("--config", metavar="CONFIG", help="Live settings, in place of the model's own.")
    ] = None,
    overrides: Overrides = None,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
) -> None:
    """Score a model and its commands on new recordings, as if they were live."""
    from rtbci.pipeline.config import parse_override, presets

    if model.suffix.lower() == ".toml" or (str(model) in presets() and not model.exists()):
        settings = load(str(model), overrides)
        return typer.echo(_without_model(settings, list(read_all(files, sfreq, unit, stream)), classes, at))
    settings = load(config or "default", overrides)

    from rtbci.decoding.model import load_model
    from rtbci.decoding.p300.model import is_response_model, load_response
    from rtbci.offline.evaluate import config_of, evaluate
    from rtbci.offline.training.decoder_report import evaluation_report

    if is_response_model(model):
        from rtbci.offline.speller import speller_report

        recordings = list(read_all(files, sfreq, unit, stream))
        return typer.echo(speller_report(recordings, settings, load_response(model)))
    loaded = load_model(model)
    if config is None:
        settings = config_of(loaded, dict(map(parse_override, overrides or [])))
    recordings = list(read_all(files, sfreq, unit, stream))
    return typer.echo(evaluation_report(evaluate(loaded, recordings, settings, classes, at)))


def _without_model(settings: "Config", recordings: list["Recording"], classes: str, at: float | None) -> str:
    """Score an untrained P300 speller or SSVEP keys, and return the report."""
    from rtbci.offline.gaze import REACTION_S, evaluate_gaze, gaze_report
    from rtbci.offline.speller import speller_report

    if settings.takes_model:
        return speller_report(recordings, settings, None)
    if not settings.ssvep.enabled:
        raise RtbciError("Only keys work with no model. Give a file from `rtbci train`, or a config such as ssvep.")
    if at is not None and not at > REACTION_S:
        raise RtbciError(f"--at is {at}. Give a trial's length in seconds, above {REACTION_S:g}.")
    return gaze_report(evaluate_gaze(recordings, settings, classes, at or settings.ssvep.trial_s), settings)
