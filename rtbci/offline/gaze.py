"""Scoring SSVEP gaze keys on recordings, through the detector that runs live. The detector sees no cue."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtbci.decoding.commands import CommandScores
from rtbci.errors import RtbciError, suggest
from rtbci.io.files import Recording
from rtbci.offline.analyze import pipeline_for
from rtbci.pipeline.config import Config
from rtbci.signal.cues import OUTCOME, TARGET, VOID_TRIAL, marker_key, matching, parse_classes
from rtbci.signal.stage import Snapshot
from rtbci.signal.streams import Block
from rtbci.text import listing, printable

Timed = list[tuple[float, str]]  # (seconds, key) of cues or commands
REACTION_S = 1.0  # a command that comes sooner after a cue was made before it
_REPEAT_S = 1.5  # the same cue again within this time begins no new trial
_NON_CUE_PREFIXES = (OUTCOME, VOID_TRIAL, "rtbci:")  # rtbci's own markers, which are not reported as unused


@dataclass
class GazeScores(CommandScores):
    """The commands' scores, and notes on what they rest on."""

    notes: list[str] = field(default_factory=list)


def gaze_commands(recording: Recording, config: Config) -> Block:
    """The commands that the keys would have given."""
    return _replay(recording, config)[0]


def _replay(recording: Recording, config: Config) -> tuple[Block, Snapshot]:
    """Run the detector in free use, without the markers. Returns its commands and its final status."""
    free = config.ssvep.model_copy(update={"task": "free", "flashes": "external"})
    with pipeline_for(replace(recording, markers=[]), config.model_copy(update={"ssvep": free})) as pipeline:
        return pipeline.process(recording.as_sent(), recording.times)["commands"], pipeline.status()


def evaluate_gaze(recordings: Sequence[Recording], config: Config, classes: str, trial_s: float) -> GazeScores:
    """Score the SSVEP commands against the cues in the recordings.

    Without `classes`, a cue is a key's name, alone or after `target:`. A recording with no cue is all rest.
    """
    keys = list(config.ssvep.keys)
    rest = config.commands.rest_class
    given_names = parse_classes(classes)
    if unknown := [name for name in given_names.values() if name not in (*keys, rest)]:
        raise RtbciError(f"There is no key {unknown[0]!r}.{suggest(unknown[0], keys)} ssvep.keys has {listing(keys)}.")
    scores = GazeScores()
    n_cues = 0
    unused = list[str]()
    for recording in recordings:
        named = given_names or _cue_names(recording, keys, rest)
        cues = [(at, named[found[0]]) for at, text in recording.markers if (found := matching(named, text))]
        ends = [at for at, text in recording.markers if text.startswith((OUTCOME, VOID_TRIAL))]
        unused += [
            text
            for _, text in recording.markers
            if not matching(named, text) and not text.startswith(_NON_CUE_PREFIXES)
        ]
        n_cues += len(cues)
        given, status = _replay(recording, config)
        scores.notes.append(f"The electrodes in use were {status.about['gaze_electrodes']}.")
        scores.notes += [problem.text for problem in status.warnings]
        commands = list(zip(given.times.tolist(), given.values[:, 0], strict=True))
        if cues:
            score_trials(scores, cues, commands, trial_s, rest, [*ends, recording.times[-1]])
        else:
            scores.n_false += len(commands)
            scores.rest_s += len(recording.times) / recording.sfreq
            scores.notes.append("A recording has no cue, so all of it counts as rest.")
    unused = list(dict.fromkeys(unused))
    if classes and not n_cues:
        found_texts = list(dict.fromkeys(text for recording in recordings for _, text in recording.markers))
        raise RtbciError(f"No marker of --classes is there. The markers are: {listing(found_texts) or 'none'}.")
    if unused:
        scores.notes.append(f"These markers were not used: {listing(unused)}. If any is a cue, name it in --classes.")
    scores.notes = list(dict.fromkeys(scores.notes))
    return scores


def _cue_names(recording: Recording, keys: Sequence[str], rest: str) -> dict[str, str]:
    """Map each cue marker to its key. If rtbci's own test gave the cues, no other marker counts as one."""
    own = {marker_key(TARGET + key): key for key in keys}
    if any(matching(own, text) for _, text in recording.markers):
        return own
    return {marker_key(name): name for name in (*keys, rest) if name}


def _without_repeats(cues: Timed, trial_s: float, ends: Sequence[float]) -> list[tuple[float, float, str]]:
    """Each trial's start, the latest that it may stop, and its key.

    A cue that is sent again before a command could answer it only says that its trial goes on.
    """
    trials: list[tuple[float, float, str]] = []
    last_at = -np.inf
    for at, key in cues:
        is_repeat = at - last_at <= _REPEAT_S and key == trials[-1][2] and not any(last_at < end <= at for end in ends)
        start = trials.pop()[0] if is_repeat else at
        # Repeats show how long the trial lasted: it is over when the next one is missed.
        stop = 2 * at - last_at if is_repeat and at - start >= _REPEAT_S else start + trial_s
        trials.append((start, stop, key))
        last_at = at
    return trials


def score_trials(
    scores: CommandScores, cues: Timed, commands: Timed, trial_s: float, rest: str, ends: Sequence[float] = ()
) -> None:
    """Add each trial's first command, and the false commands in rest, to `scores`.

    Only cued rest counts as rest, as the gaze may stay on a key between trials.
    """
    trials = _without_repeats(cues, trial_s, ends)
    limits = np.array([*(at for at, _, _ in trials), *(np.add(ends, 0.1)), np.inf])
    for at, latest, key in trials:
        start = at + REACTION_S
        stop = min(latest, limits[limits > at + 0.2].min())
        given = [(time, name) for time, name in commands if start < time <= stop]
        if key == rest:
            scores.n_false += len(given)
            scores.rest_s += max(stop - start, 0)
            continue
        scores.n_trials += 1
        if given and given[0][1] == key:
            scores.hit_times_s.append(given[0][0] - at)
        elif given:
            scores.n_wrong += 1


def gaze_report(scores: GazeScores, config: Config) -> str:
    """What `rtbci evaluate` prints for gaze keys."""
    lines = []
    n = scores.n_trials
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
    return printable("\n".join([*lines, *scores.notes]))
