"""Scoring the gaze keys on recordings, through the detector that runs live. It is told no cue."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.config import Config
from rtbci.decoding.commands import CommandScores
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.signal.cues import OUTCOME, TARGET, VOID_TRIAL, marker_key, matching, parse_classes
from rtbci.signal.streams import Block
from rtbci.text import listing

Timed = list[tuple[float, str]]
REACTION_S = 1.0  # a command that comes sooner after a cue was made before it


def gaze_commands(recording: Recording, config: Config) -> Block:
    free = config.ssvep.model_copy(update={"task": "free", "flashes": "external"})
    with pipeline_for(replace(recording, markers=[]), config.model_copy(update={"ssvep": free})) as pipeline:
        return pipeline.process(recording.as_sent(), recording.times)["commands"]


def evaluate_gaze(recordings: Sequence[Recording], config: Config, classes: str, trial_s: float) -> CommandScores:
    """Without `classes`, the cues are those of rtbci's own test. A recording with no cue is all rest."""
    keys, rest = list(config.ssvep.keys), config.commands.rest_class
    named = parse_classes(classes) if classes else {marker_key(TARGET + key): key for key in keys}
    if unknown := [name for name in named.values() if name not in (*keys, rest)]:
        raise RtbciError(f"There is no key {unknown[0]!r}.{suggest(unknown[0], keys)} ssvep.keys has {listing(keys)}.")
    scores, n_cues = CommandScores(), 0
    for recording in recordings:
        cues = [(at, named[found[0]]) for at, text in recording.markers if (found := matching(named, text))]
        ends = [at for at, text in recording.markers if text.startswith((OUTCOME, VOID_TRIAL))]
        given = gaze_commands(recording, config)
        commands, n_cues = list(zip(given.times.tolist(), given.values[:, 0], strict=True)), n_cues + len(cues)
        if cues:
            score_trials(scores, cues, commands, trial_s, rest, [*ends, recording.times[-1]])
        else:
            scores.n_false += len(commands)
            scores.rest_s += len(recording.times) / recording.sfreq
    if classes and not n_cues:
        found_texts = list(dict.fromkeys(text for recording in recordings for _, text in recording.markers))
        raise RtbciError(f"No marker of --classes is there. The markers are: {listing(found_texts) or 'none'}.")
    return scores


def score_trials(
    scores: CommandScores, cues: Timed, commands: Timed, trial_s: float, rest: str, ends: Sequence[float] = ()
) -> None:
    """Only cued rest counts as rest, as the gaze may stay on a key between trials."""
    limits = np.array([*(at for at, _ in cues), *(np.add(ends, 0.1)), np.inf])
    for at, key in cues:
        start, stop = at + REACTION_S, min(at + trial_s, limits[limits > at + 0.2].min())
        given = [(time, name) for time, name in commands if start < time <= stop]
        if key == rest:
            scores.n_false, scores.rest_s = scores.n_false + len(given), scores.rest_s + max(stop - start, 0)
            continue
        scores.n_trials += 1
        if given and given[0][1] == key:
            scores.hit_times_s.append(given[0][0] - at)
        elif given:
            scores.n_wrong += 1


def gaze_report(scores: CommandScores, config: Config) -> str:
    lines, n = [], scores.n_trials
    if n:
        lines.append(
            f"Of {n} trials, the first command was right in {scores.n_hits / n:.0%} and wrong in "
            f"{scores.n_wrong / n:.0%}. The first {REACTION_S:g} s after a cue do not count."
        )
    if scores.hit_times_s:
        lines.append(f"A right one came {np.median(scores.hit_times_s):.1f} s after the cue (median).")
    if scores.rest_s:
        lines.append(
            f"In {scores.rest_s:.0f} s of rest there were {scores.false_per_minute:.1f} false commands a minute, where "
            f"{config.commands.false_per_minute or 1:g} was promised."
        )
    return "\n".join(lines)
