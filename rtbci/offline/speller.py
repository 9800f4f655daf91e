"""Training and scoring the speller on recordings with `select:KEY` and `flash:` markers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.decoding.p300.model import ResponseModel
from rtbci.decoding.p300.response import OFFSETS_S, Judge, Response
from rtbci.decoding.p300.selection import CalibrationAsked, Selection
from rtbci.decoding.p300.settings import FILLERS, FlashSettings
from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.offline.training.flash_confounds import confounds_report
from rtbci.paradigms.score import Score
from rtbci.paradigms.speller.settings import SpellerSettings
from rtbci.pipeline.config import Config
from rtbci.signal.cues import FINISHED, FLASH, SELECT


def for_recording(recording: Recording, config: Config) -> Config:
    """The speller's config for this recording: the keys that its flashes name, and no language prior."""
    flashes = [text.removeprefix(FLASH).split() for _, text in recording.markers if text.startswith(FLASH)]
    keys = sorted({key for flash in flashes for key in flash})
    if len(keys) < 2 or not any(text.startswith(f"{SELECT}:") for _, text in recording.markers):
        raise RtbciError("A recording lacks select:KEY or flash: markers. Record with --set speller.task=copy.")
    own = config.paradigm if isinstance(config.paradigm, FlashSettings) else config.speller
    kept = own.model_dump(include={"channels", "confidence"})
    speller = SpellerSettings(**kept, enabled=True, keys=[keys], flashes="markers", language="none")
    return config.only().model_copy(update={"speller": speller})


def train_speller(recordings: Sequence[Recording], config: Config) -> tuple[ResponseModel, str]:
    """Train a P300 model on copy-spelling recordings. Returns it with a report as text."""
    model = None
    selections: list[Selection] = []
    for recording in recordings:
        markers = [(at, text) for at, text in recording.markers if text.startswith((SELECT, FLASH))]
        with pipeline_for(replace(recording, markers=markers), for_recording(recording, config), model) as pipeline:
            pipeline.send(CalibrationAsked(selections))
            pipeline.mark(recording.times[-1], FINISHED)
            pipeline.process(recording.as_sent(), recording.times)
            model = pipeline.status().facts.get("learnt", model)
    if not model:
        raise RtbciError("No selection has enough flashes on usable EEG. Check the electrodes and the file's --unit.")
    known = [each for each in selections if each.wanted is not None]
    lines = [f"Learnt from {len(known)} keys and {sum(len(each.lit) for each in known)} flashes."]
    lines += [f"Left out in turn, {_held_out_hits(model.response, known)} of {len(known)} keys were the likeliest."]
    return model, "\n".join([*lines, confounds_report(recordings, config)])


def _held_out_hits(response: Response, known: Sequence[Selection]) -> int:
    """Count the selections whose wanted key is the likeliest, in leave-one-out cross-validation."""
    blank = replace(response, total=0 * response.total, weight=0.0)
    hits = 0
    judge = Judge(blank)
    sums = [judge.sums(np.array(each.epochs), np.array(each.lit)) for each in known]
    own = [(one.totals[each.wanted], one.weights[each.wanted]) for each, one in zip(known, sums, strict=True)]
    total, weight = (sum(parts) for parts in zip(*own, strict=True))
    for each, sum_of, (own_total, own_weight) in zip(known, sums, own, strict=True):
        others = Judge(replace(blank, total=total - own_total, weight=float(weight - own_weight)))
        hits += int(others.evidence(sum_of).argmax() == each.wanted)
    return hits


def selections_in(recording: Recording, config: Config, model: ResponseModel | None) -> list[tuple[str, float, float]]:
    """Each selection's outcome, seconds and confidence, as it would have been live. The wanted keys are kept back."""
    cues = [(at, text.partition(":")[2].strip()) for at, text in recording.markers if text.startswith(SELECT)]
    flashes = [(at, text) for at, text in recording.markers if text.startswith(FLASH)]
    blind = replace(recording, markers=sorted([*((at, SELECT) for at, _ in cues), *flashes]))
    with pipeline_for(blind, for_recording(recording, config), model) as pipeline:
        blocks = pipeline.process(recording.as_sent(), recording.times)
    given = blocks["commands"]
    evidence = blocks["evidence"]
    found = []
    for (start, wanted), end in zip(cues, [*(at for at, _ in cues[1:]), np.inf], strict=True):
        onsets = [at for at, _ in flashes if start <= at < end]
        if not wanted or not onsets:
            continue
        own = np.flatnonzero(
            (given.times > onsets[0] + OFFSETS_S[-1]) & (given.times < onsets[-1] + OFFSETS_S[-1] + 0.02)
        )
        if len(own):
            time = given.times[own[0]]
            outcome = "hit" if given.values[own[0], 0] == wanted else "miss"
            found.append((outcome, time - onsets[0], evidence.values[evidence.times == time].max()))
        else:
            found.append(("timeout", onsets[-1] + OFFSETS_S[-1] - onsets[0], 0.0))
    return found


def speller_report(recordings: Sequence[Recording], config: Config, model: ResponseModel | None) -> str:
    """How the speller does on recordings with known keys, as text."""
    keys = {key for each in recordings for key in for_recording(each, config).speller.choices}
    score = Score(len(keys - set(FILLERS)))
    for outcome, seconds, _ in (one for each in recordings for one in selections_in(each, config, model)):
        score.add(outcome, seconds)
        score.seconds += seconds
    return f"{score}, without the pauses. No language prior was used, and each file began afresh."
