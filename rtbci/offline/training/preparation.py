"""From recordings and a config to the trials, and to the header of the model that will learn them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.decoding.channels import choose_channels
from rtbci.decoding.input import level_uv
from rtbci.decoding.model import Header, places_of
from rtbci.decoding.settings import MIN_TRIALS, DecodingSettings
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording, read
from rtbci.offline.copies import Trace, fingerprint, first_copy
from rtbci.offline.training.trials import PreparedRun, Trials, cues_in, cut_trials
from rtbci.pipeline.config import Config
from rtbci.preprocessing.channel_plan import plan_channels
from rtbci.preprocessing.eog import EogRegression
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.cues import IGNORED, marker_key, matching, parse_classes, steps
from rtbci.signal.stage import SignalInfo
from rtbci.text import listing

Classes = str | Mapping[Any, str] | Sequence[str]


def as_recordings(sources: Sequence[Any]) -> list[Recording]:
    """Read each source that is not yet a recording. The same EEG given twice is refused."""
    sources = sources if isinstance(sources, list | tuple) else [sources]
    if not sources:
        raise RtbciError("No recording was given. Give one or more with cued trials.")
    recordings = [source if isinstance(source, Recording) else read(source) for source in sources]
    if first_copy([Trace.of(recording) for recording in recordings]):
        raise RtbciError("The same recording is given twice, or a part is, which flatters the scores. Give each once.")
    return recordings


def prepare(
    recordings: Sequence[Recording], config: Config, classes: Classes
) -> tuple[Header, FloatArray | None, Trials, list[str]]:
    """Preprocess the recordings and cut the trials.

    Returns the model's header, its EOG regression weights, the trials, and notes for the user.
    """
    source = describe_input(recordings[0].channels(), recordings[0].sfreq, config.input)
    header, notes = plan_model(source, min(each.sfreq for each in recordings), config, _markers(classes, recordings))
    header = header.model_copy(update={"trained_on": list(map(fingerprint, recordings))})
    eog_weights = _eog_weights(recordings[0], header, config)
    recipe = header.recipe(eog_weights)
    settings = header.decoding
    runs = [
        PreparedRun(each, recipe, settings.rate_hz, config.input, header.alignment(settings.recenter_s))
        for each in recordings
    ]
    cues = [cues_in(each, header.cues) for each in recordings]
    trials = cut_trials(runs, cues, steps(*settings.train_at_s), settings.window_s)
    reasons = {"too near an end or a gap": trials.n_incomplete, "with gross artifacts or bad channels": trials.n_bad}
    left_out = [f"Trials left out {reason}: {count}." for reason, count in reasons.items() if count]
    counts = np.bincount(trials.labels, minlength=len(header.class_names))
    if counts.min() < MIN_TRIALS:
        raise RtbciError(
            f"The class {header.class_names[counts.argmin()]!r} has {counts.min()} usable trials, and needs "
            f"{MIN_TRIALS}. {' '.join([*left_out, 'Record more'])}; 20 or more of each class work best."
        )
    if not (level := level_uv(trials.examples.windows[:, -1])):
        raise RtbciError("Most of the decoder's channels are flat. Check the recording, or set decoding.channels.")
    header = header.model_copy(update={"level_uv": level})
    if bad := [name for i, name in enumerate(header.ch_names) if any(run.was_bad[i] for run in runs)]:
        notes.append(f"Bad at times, and then interpolated: {listing(bad)}. Check these electrodes.")
    if ignored := Counter(text for each in recordings for _, text in each.markers if text.startswith(IGNORED)):
        counts_of = listing([f"{count} × {text.removeprefix(IGNORED)}" for text, count in ignored.items()])
        notes.append(f"Ignored, as other programs' markers or the cues of void trials: {counts_of}.")
    return header, eog_weights, trials, notes + left_out


def _markers(classes: Classes, recordings: Sequence[Recording]) -> dict[str, str]:
    """Map each marker to its class, and check that the recordings hold it."""
    if isinstance(classes, str):
        classes = parse_classes(classes)
    pairs = classes.items() if isinstance(classes, Mapping) else zip(classes, classes, strict=True)
    markers = {marker_key(marker): str(name) for marker, name in pairs}
    found = Counter(marker_key(text) for recording in recordings for _, text in recording.markers)
    if not found:
        raise RtbciError("The recordings hold no markers. Record the cues too, from a marker stream or a trigger.")
    choices = listing([f"{marker!r} ({count}×)" for marker, count in found.most_common()], 20)
    matches = {text: matching(markers, text) for text in found}
    for marker in markers:
        if not any(marker in some for some in matches.values()):
            quoting = (
                """ A marker with a comma needs both kinds of quotes: --classes '"a,1"=left'."""
                if "," in "".join(found)
                else ""
            )
            raise RtbciError(
                f"No recording has the marker {marker!r}.{suggest(marker, found)} Choose from: {choices}.{quoting}"
            )
    for text, some in matches.items():
        if len({markers[marker] for marker in some}) > 1:
            raise RtbciError(f"The marker {text!r} fits {listing(some)}, which are different classes. Narrow one.")
    if len(set(markers.values())) < 2:
        raise RtbciError(f"A decoder needs two or more classes, as in --classes T1=left,T2=right. Markers: {choices}.")
    return markers


def plan_model(source: SignalInfo, slowest: float, config: Config, markers: dict[str, str]) -> tuple[Header, list[str]]:
    """The model's header, as far as it is known before any sample, and notes for the user.

    `slowest` is the lowest sampling rate among the recordings, in Hz.
    """
    plan = plan_channels(source, config.input, config.preprocess)
    settings = _with_own_parts(config.decoding)
    names = plan.names[: plan.n_outputs]
    positions = plan.positions[: plan.n_outputs]
    ch_names, notes = choose_channels(settings.channels, names, positions, thins="aligned" in settings.features)
    sfreq = min(settings.resample_hz or slowest, slowest)
    for name, (_, high) in settings.bands.items():
        if high > sfreq / 2 and settings.features != ["tvar"]:
            raise RtbciError(
                f"The band {name!r} reaches {high:g} Hz, and the decoder's rate of {sfreq:g} Hz holds only half of "
                "that rate. Lower it in decoding.bands, or raise decoding.resample_hz if the recordings allow."
            )
    # The model names its extra channels, so that it finds the same ones in any input.
    named: dict[str, Any] = {"eog_channels": [plan.names[i] for i in plan.eog] or "none", "eog_calibration_file": ""}
    if isinstance(config.preprocess.reference, list):
        named["reference"] = [plan.names[i] for i in plan.reference]
    class_names = list(dict.fromkeys(markers.values()))
    has_detector = settings.classifier == "ridge" and config.commands.rest_class in class_names
    rest_class = config.commands.rest_class if has_detector else ""
    if settings.mirrored == "auto":
        others = [name.lower() for name in class_names if name != rest_class]
        sides = {("left" in name, "right" in name) for name in others}
        settings = settings.model_copy(update={"mirrored": len(others) == 2 and sides == {(1, 0), (0, 1)}})
    header = Header(
        class_names=class_names,
        markers=markers,
        ch_names=ch_names,
        sfreq=sfreq,
        preprocess=config.preprocess.model_copy(update=named),
        quality=config.quality,
        decoding=settings,
        level_uv=1.0,  # these three are only known later
        beats_chance=False,
        trained_on=[],
        places=places_of(ch_names, positions[[names.index(name) for name in ch_names]]),
        clean=config.clean.enabled,
        rest_class=rest_class,
        commands=config.commands,
    )
    return header, [*source.notices, *notes]


def _with_own_parts(settings: DecodingSettings) -> DecodingSettings:
    """The settings with the user's own features or classifier turned on, if decoding.own has a table for them."""
    for part, is_wanted in {"features": "own" in settings.features, "classifier": settings.classifier == "own"}.items():
        if is_wanted and part not in settings.own:
            raise RtbciError(
                f'decoding.{part} asks for "own". Name the code: [decoding.own.{part}] use = "file.py:name".'
            )
    features = list(dict.fromkeys(settings.features))
    if "features" in settings.own and "own" not in features:
        features.append("own")
    classifier = "own" if "classifier" in settings.own else settings.classifier
    return settings.model_copy(update={"features": features, "classifier": classifier})


def _eog_weights(first: Recording, header: Header, config: Config) -> FloatArray | None:
    if header.preprocess.eog_channels == "none":
        return None
    calibration_file = config.preprocess.eog_calibration_file
    recording = read(calibration_file) if calibration_file else first
    samples = recording.as_sent()
    if not calibration_file:
        samples = samples[: round(header.preprocess.eog_calibration_s * recording.sfreq)]
    plan = header.recipe(None).plan(describe_input(recording.channels(), recording.sfreq, config.input))
    regression = EogRegression(plan.n_eeg, len(plan.eog), recording.sfreq, 0.0)
    regression.calibrate(np.nan_to_num(samples[:, plan.columns]), recording.sfreq)
    return regression.weights
