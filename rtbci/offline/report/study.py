"""One page and one table about a folder of recordings."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib as mpl

from rtbci.errors import RtbciError
from rtbci.io.files.parts import visible_in
from rtbci.io.files.xdf_streams import NoSamplesError
from rtbci.offline.report import blocks, curves, groups
from rtbci.offline.report.checklist import checklist
from rtbci.offline.report.methods import methods
from rtbci.offline.report.page import METHODS_WHILE_BLINDED, STYLE, embedded, filled
from rtbci.offline.report.stored import PRACTICE, UNSTARTED, Stored
from rtbci.offline.report.summary import summarise
from rtbci.offline.report.variation import split_by_variation
from rtbci.offline.training.verdict import model_for, verdict_of
from rtbci.pipeline.config import Config
from rtbci.text import decode

_ALIKE = "protocol", "unit", "direction"  # blocks are compared only where these columns agree


@dataclass(frozen=True)
class StudyReport:
    """The texts of report.html, blocks.csv and scores.csv, and why any recording is missing from them."""

    page: str
    table: str
    failures: list[str]
    scores: str


def _visits(folder: Path) -> dict[tuple[str, str], str]:
    """The name of each run in visits.json, by participant and start time. Empty if that file cannot be read."""
    try:
        listed = json.loads(decode((folder / "visits.json").read_bytes(), "visits.json"))
        named = "{participant}, visit {visit}, run {run} ({protocol})"
        return {(one["participant"], one["started"]): named.format_map({"run": 1} | one) for one in listed}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _paths_in(folder: Path) -> list[Path]:
    """The folder's XDF files, in natural order: P2 comes before P10."""
    paths = [path for path in visible_in(folder) if path.suffix == ".xdf" and path.is_file()]
    paths = [path for path in paths if path.parent != folder / UNSTARTED]
    if not paths:
        raise RtbciError(f"{folder} holds no .xdf recording yet. Record a visit, or give the recordings as files.")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(12), path.name))


def _is_study(folder: Path) -> bool:
    """False for any other folder of recordings, such as a study's folder of practice runs."""
    return (folder / "protocols").is_dir() or (folder / "visits.json").exists()


def recordings_in(
    folder: Path, failures: list[str], left_out: list[str], with_practice: bool = False, unblind: bool = False
) -> Iterator[tuple[Path, Stored]]:
    """Yield the recordings of a study's visits, and add what is skipped to `failures` or `left_out`.

    The folder may also hold practice runs, a pilot, or results of `rtbci analyze`. None of those is a visit.
    """
    known = _visits(folder)
    found: set[tuple[str | None, str | None]] = set()
    for path in _paths_in(folder):
        if path.parent == folder / PRACTICE and not with_practice:
            continue
        if not path.stat().st_size:
            left_out.append(f"{path.name} is empty.")
            continue
        try:
            stored = Stored.read(path, unblind)
        except NoSamplesError:
            left_out.append(f"{path.name} ended before its first sample.")
        except RtbciError as error:
            failures.append(str(error))
        else:
            about = stored.stored.about
            is_in_place = path.relative_to(folder).parts[0].startswith("sub-")
            who_and_when = about.get("participant"), about.get("started")
            found.add(who_and_when)
            if stored.is_replayed and not with_practice:
                remedy = "`rtbci report` takes it as a file."
                left_out.append(f"{path.name} is left out, as its signal was simulated or replayed. {remedy}")
            elif not known or who_and_when in known or (is_in_place and "visit" in about):
                yield path, stored
            else:
                left_out.append(f"{path.relative_to(folder)} is none of this study's visits, and is left out.")
    left_out += [
        f"The recording of {name} is missing or unreadable." for key, name in known.items() if key not in found
    ]


def study_report(folder: Path, unblind: bool = False, tell: Callable[[str], object] = len) -> StudyReport:
    """Build the page and the tables of a study's folder.

    Holds one recording at a time. Only one of each protocol is processed again, for the methods.
    """
    files: list[blocks.Described] = []
    failures = list[str]()
    remarks: list[str] = []
    examples: dict[str, tuple[tuple[bool, bool], Path]] = {}
    seen: dict[object, Path] = {}
    is_study = _is_study(folder)
    for path, stored in recordings_in(folder, failures, remarks, with_practice=not is_study, unblind=unblind):
        tell(str(path))
        file = blocks.describe(stored)
        original = seen.setdefault((file.participant, file.visit, file.protocol, stored.stored.eeg_start), path)
        if file.visit and original != path:
            tell(f"It is a copy of {original}, and counts once.")
            continue
        files.append(replace(file, outcome=f"{file.outcome} {verdict_of(model_for(path, folder))}".strip()))
        completeness = bool(file.as_given), file.is_finished
        if file.protocol not in examples or completeness > examples[file.protocol][0]:
            examples[file.protocol] = completeness, path
    has_practice = is_study and any((folder / PRACTICE).glob("*.xdf"))
    if has_practice:
        remarks.append(f"Practice runs count for nothing here. For those, run `rtbci report` on the folder {PRACTICE}.")
    if not files and (_visits(folder) or not has_practice):
        raise RtbciError(" ".join(failures + remarks))
    groups_of = {(file.participant, file.protocol, file.condition) for file in files if file.condition}
    remarks += [
        f"{who} had both real and sham feedback in {what}, and counts in both groups."
        for who, what, condition in sorted(groups_of)
        if condition == "real" and (who, what, "sham") in groups_of
    ]
    for remark in remarks:
        tell(remark)

    paragraphs: dict[str, tuple[str, str, list[tuple[str, str]]]] = {}
    equipment: dict[str, None] = {}
    for protocol, (_, path) in examples.items():
        try:
            summary = summarise(path, Config(), {}, has_links=False, unblind=unblind)
        except RtbciError as error:
            paragraphs[protocol] = path.name, f"Its methods cannot be described: {error}", []
            continue
        if summary.is_hidden:
            paragraphs[protocol] = path.name, METHODS_WHILE_BLINDED, []
            continue
        alike = [file for file in files if file.protocol == protocol]
        paragraphs[protocol] = path.name, *split_by_variation(methods(summary), alike)
        python = json.loads(summary.stored.about.get("versions", "{}")).get("python", "")
        amplifier = f"{len(summary.pipeline.ch_names)} channels at {summary.recording.sfreq:g} Hz"
        equipment[f"{amplifier}, over LSL into rtbci {summary.version} on Python {python}"] = None

    rows = blocks.numbered(files)
    is_hidden = any(row["condition"] is None for row in rows)
    comparable = [] if is_hidden else [row for row in rows if not row["replayed"]]
    with mpl.rc_context(STYLE):
        people = [
            (participant, protocol, embedded(curves.learning_curve(own)), own)
            for (participant, protocol, *_), own in curves.grouped(rows, "participant", *_ALIKE).items()
        ]
        compared = [
            (protocol, own[0]["direction"], table, embedded(curves.group_curves(own)))
            for (protocol, *_), own in curves.grouped(comparable, *_ALIKE).items()
            if any(row["condition"] == "sham" for row in own) and (table := groups.comparison(own))
        ]
    page = filled(
        "study.html",
        name=folder.absolute().name,
        is_hidden=is_hidden,
        files=files,
        failures=failures,
        remarks=remarks,
        people=people,
        compared=compared,
        paragraphs=paragraphs,
        checklist=checklist(files, rows, list(equipment)) if rows and not is_hidden else [],
    )
    return StudyReport(page, blocks.as_csv(rows), failures, blocks.scores_as_csv(files))
