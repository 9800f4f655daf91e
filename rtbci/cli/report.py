"""`rtbci report`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE... or DIR", help="Recordings, or a study's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PAGE", help="The HTML file to write. By default report.html, here or in DIR."),
    ] = None,
    config: options.ConfigOption = "default",
    unblind: Annotated[bool, typer.Option("--unblind", help="Show a blinded run's condition and results.")] = False,
    for_operator: Annotated[
        bool, typer.Option("--for-operator", help="Refuse --unblind, for a script that an operator runs.")
    ] = False,
    sfreq: options.FileSfreq = None,
    unit: options.FileUnit = None,
    stream: options.FileStream = None,
    overrides: options.Overrides = None,
) -> None:
    """Write one HTML page about recordings. For a study's folder, blocks.csv and scores.csv too."""
    if unblind and for_operator:
        raise RtbciError("--for-operator keeps the blinding, and --unblind ends it. Give one of them.")
    if len(files) == 1 and _is_study(folder := files[0].expanduser()):
        return _study(folder, out or folder, unblind)
    from rtbci.cli.display import say
    from rtbci.io.files.parts import expand
    from rtbci.offline.report.page import render
    from rtbci.offline.report.saving import page_destination
    from rtbci.offline.report.summary import Summary, summarise

    settings = options.load(config, overrides)
    paths = expand(files)
    destination = page_destination(out or Path())
    failures: list[str] = []

    def summaries() -> Iterator[Summary]:
        for number, path in enumerate(paths, 1):
            say(f"[{number}/{len(paths)}] {path}")
            try:
                yield summarise(path, settings, {"sfreq": sfreq, "unit": unit, "stream": stream}, unblind=unblind)
            except RtbciError as error:
                failures.append(str(error) if path.name in str(error) else f"{path.name}: {error}")

    page = render(summaries(), failures)
    if len(failures) < len(paths):
        with destination.writing() as draft:
            (draft / destination.main.name).write_text(page, encoding="utf-8", errors="replace")
        say(f"Wrote {destination.main}.")
    if failures:
        raise RtbciError(" ".join(failures))
    return None


def _is_study(path: Path) -> bool:
    return path.is_dir() and path.suffix.lower() != ".mff"  # which is one recording


def _study(folder: Path, out: Path, unblind: bool) -> None:
    from rtbci.cli.display import say
    from rtbci.offline.report.saving import BLOCKS, SCORES, study_destination
    from rtbci.offline.report.study import study_report

    destination = study_destination(out)
    report = study_report(folder, unblind, say)
    with destination.writing() as draft:
        for name, text in ((destination.main.name, report.page), (BLOCKS, report.table), (SCORES, report.scores)):
            (draft / name).write_text(text, encoding="utf-8", errors="replace", newline="")
    say(f"Wrote {destination.main}, with {BLOCKS} and {SCORES} beside it.")
    if report.failures:
        raise RtbciError(" ".join(report.failures))
