"""The table of blocks, and the sentences that sum a recording up."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from rtbci import blinding
from rtbci.offline.report.stored import NO_PERSON, Stored
from rtbci.paradigms.paradigm import Account
from rtbci.paradigms.safety import STOPPED
from rtbci.paradigms.score import Score
from rtbci.signal.cues import FINISHED, NO_SCREEN, OTHER_SOURCE, VOID_TRIAL
from rtbci.writing.tables import table_text

Row = dict[str, Any]
COLUMNS = (
    *("participant", "visit", "run", "protocol", "block", "kind", "feature", "unit", "direction", "start_s", "seconds"),
    *("mean", "median", "baseline_median", "baseline_sd", "change_sd", "valid_share", "valid_seconds"),
    *("reward_share", "file"),
)
_LATER_COLUMNS = (
    *("change_from_first_sd", "peak_hz", "trials", "successes", "other_rewards", "paused_s", "replayed"),
    *("no_signal_s", "task_s", "threshold", "threshold_sd", "notes"),
)
_LATER_SCORE_COLUMNS = "file", "replayed", "maze_solved", "maze_moves", "maze_walls", "notes"
_MAX_SHOWN_NOTES = 20


@dataclass(frozen=True)
class Described:
    """One recording, without its samples."""

    name: str
    participant: str
    visit: int  # 0 if the file does not say
    protocol: str
    started: str
    condition: str | None  # None while it is hidden
    outcome: str
    is_finished: bool
    rows: list[Row]
    scores: Row | None = None  # of cued selections
    run: int = 1
    facts: dict[str, str] = field(default_factory=dict)  # for a page, by label
    methods: str = ""  # the paradigm's sentences
    as_given: dict[str, list[str]] = field(default_factory=dict)
    is_blinded: bool = False


def describe(file: Stored) -> Described:
    """Summarise one recording. A blinded one gives only what `rtbci.blinding` allows, unless read with `unblind`."""
    about = file.stored.about
    settings = file.config.feedback
    account = file.account()
    rows = account.rows if account else []
    participant = about.get("participant", str(settings.participant or "unnamed"))
    protocol = about.get("protocol", rows[0]["feature"] if rows else "")
    visit = int(about.get("visit", 0))
    condition = None if file.is_hidden else about.get("condition", "")
    common = {"participant": participant, "visit": visit, "run": int(about.get("run", 1)), "protocol": protocol}
    common["replayed"] = int(file.is_replayed)
    rows = [common | row | {"file": file.name, "condition": condition} for row in rows]
    _add_notes(rows, file.notes)
    is_finished = any(text == FINISHED for _, text in file.events)
    started = about.get("started", "").replace("T", " ")[:16]
    course = [account.outcome, account.results] if account else [_counts(file)]
    outcome = " ".join(filter(None, [*course, *_mishaps(file, account), *file.stored.damage]))
    scores = None
    if account and (account.score or account.figures):
        scores = common | (account.score.row() if account.score else {}) | account.figures
        scores |= {"file": file.name, "notes": _joined(file.notes)}
    return Described(
        file.name,
        participant,
        visit,
        protocol,
        started,
        condition,
        outcome,
        is_finished,
        rows,
        scores,
        int(about.get("run", 1)),
        facts=_facts(file),
        methods=account.methods if account else "",
        as_given=account.as_given if account else {},
        is_blinded=settings.is_blinded,
    )


def _facts(file: Stored) -> dict[str, str]:
    """The alpha peak and the first notes, where there are any. The tables have all the notes."""
    facts = {}
    if file.peak_hz:
        facts["Alpha peak"] = f"{file.peak_hz:.1f} Hz"
    if file.notes:
        facts["Notes"] = _joined(file.notes[:_MAX_SHOWN_NOTES])
    if len(file.notes) > _MAX_SHOWN_NOTES:
        facts["Notes"] += f"; and {len(file.notes) - _MAX_SHOWN_NOTES} more"
    return blinding.only(facts, blinding.REPORT_FACTS) if file.is_hidden else facts


def _joined(notes: Iterable[tuple[float, str]]) -> str:
    return "; ".join(f"{seconds:.0f} s: {text}" for seconds, text in notes)


def _add_notes(rows: Sequence[Row], notes: Sequence[tuple[float, str]]) -> None:
    """Give each block its notes. Those from before the first block go with it, and later ones with the last."""
    edges = [-math.inf, *(row["start_s"] for row in rows[1:]), math.inf]
    for row, (start, stop) in zip(rows, pairwise(edges), strict=False):
        row["notes"] = _joined(note for note in notes if start <= note[0] < stop)


def _mishaps(file: Stored, account: Account | None) -> Iterator[str]:
    """Sentences on what went wrong in a run of any paradigm, and the decoder's name."""
    if file.is_replayed:
        yield NO_PERSON
    texts = [text for _, text in file.events]
    if void := Counter(text.removeprefix(VOID_TRIAL) for text in texts if text.startswith(VOID_TRIAL)):
        yield f"Void trials, which are not scored: {', '.join(f'{n} × {why}' for why, n in void.items())}."
    yield from incidents(file)
    if NO_SCREEN in texts:
        yield "It had to wait for the participant's screen."
    is_cued = (account and account.score) or file.config.calibration.classes
    if is_cued and FINISHED not in texts and not file.config.questions.is_wanted(True):
        yield "It was ended early."
    if model := file.stored.about.get("model"):
        yield f"Decoder: {model}."


def incidents(file: Stored) -> Iterator[str]:
    """Sentences on the run's safety stops, its changes of amplifier, and what it lost."""
    stops = Counter(text.removeprefix(STOPPED) for _, text in file.events if text.startswith(STOPPED))
    for stop, count in stops.items():
        who, _, why = stop.partition(":")
        yield f"The flashing was stopped {count} × by the {who} ({why})."
    if (markers := file.stored_rows("markers")) is not None:
        for seconds, text in zip(file.seconds("markers"), markers[:, 0], strict=True):
            if text.startswith(OTHER_SOURCE):
                yield f"At {seconds:.0f} s the operator accepted another source: {text.removeprefix(OTHER_SOURCE)}."
    if losses := file.losses:
        yield from losses.of_signal()
        yield from losses.of_output()
        if losses.skipped_hops or losses.withheld_rows:
            yield from file.late_output


def _counts(file: Stored) -> str:
    for stream in ("commands", "markers"):
        if (rows := file.stored_rows(stream)) is not None:
            counts = ", ".join(f"{count} × {text}" for text, count in Counter(rows[:, 0]).most_common(6))
            return f"{stream.capitalize()}: {counts}."
    return "No protocol ran."


def numbered(files: Iterable[Described]) -> list[Row]:
    """The block rows of all files, each with its visit and its change from the first visit's baseline.

    Files from outside a study count their visits in the order given.
    """
    counts = Counter[tuple[str, str]]()
    rows = []
    for file in files:
        counts[file.participant, file.protocol] += bool(file.rows)
        rows += [row | {"visit": file.visit or counts[file.participant, file.protocol]} for row in file.rows]
    first: dict[object, Row] = {}
    for row in sorted((row for row in rows if row["baseline_sd"]), key=lambda row: row["visit"], reverse=True):
        first[row["participant"], row["protocol"]] = row
    for row in rows:
        then = first.get((row["participant"], row["protocol"])) if row["median"] is not None else None
        row["change_from_first_sd"] = then and (row["median"] - then["baseline_median"]) / then["baseline_sd"]
    return rows


def as_csv(rows: Sequence[Row]) -> str:
    """The text of blocks.csv. It has a column `condition` only if that is known for every row."""
    columns: list[str] = list(COLUMNS)
    if rows and all(row["condition"] is not None for row in rows):
        columns.append("condition")
    columns += _LATER_COLUMNS
    return _table(columns, rows)


def scores_as_csv(files: Sequence[Described]) -> str:
    """The text of scores.csv."""
    return _table(
        [*COLUMNS[:4], *Score(2).row(), *_LATER_SCORE_COLUMNS], [file.scores for file in files if file.scores]
    )


def _table(columns: Sequence[str], rows: Sequence[Row]) -> str:
    return table_text([columns, *([row.get(column) for column in columns] for row in rows)])
