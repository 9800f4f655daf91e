"""`rtbci analyze`"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError, WriteError
from rtbci.text import listing

if TYPE_CHECKING:
    from rtbci.offline.cohort.export import Job
    from rtbci.offline.cohort.jobs import Cohort
    from rtbci.offline.cohort.work import Outcome


def command(
    files: options.Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets <stem>.xdf for each file, and means.csv.")],
    config: options.ConfigOption = "default",
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Run this decoder too.")] = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    small: Annotated[bool, typer.Option("--small", help="Leave wide streams out of the .xdf. The means stay.")] = False,
    sfreq: options.FileSfreq = None,
    unit: options.FileUnit = None,
    stream: options.FileStream = None,
    overrides: options.Overrides = None,
) -> None:
    """Run the pipeline over recordings. It resumes, and goes on past a bad file."""
    from rtbci.cli.display import say
    from rtbci.io.files.parts import expand
    from rtbci.offline.cohort.jobs import TABLE, Cohort

    settings = options.load(config, overrides)
    if not settings.connectivity.enabled:
        say(f"Connectivity is off in these settings, so {TABLE} gets no links.", "yellow")
    cohort = Cohort(out, settings, model, {"sfreq": sfreq, "unit": unit, "stream": stream}, small)
    everything = list({job.source: job for job in map(cohort.job_for, expand(files))}.values())
    to_do = [job for job in everything if not cohort.is_done(job)]
    if len(to_do) < len(everything):
        say(f"{len(everything) - len(to_do)} of {len(everything)} files are done already.")
    cohort.destination(to_do)  # which refuses a result that the user has changed, before the work
    _tell_size(to_do)
    try:
        failures = _work_through(cohort, to_do, jobs, scheduler)
    except (KeyboardInterrupt, WriteError):
        n_done = sum(map(cohort.is_done, everything))
        say(f"Stopped with {n_done} of {len(everything)} files done. The same command goes on from there.")
        raise
    if len(failures) < len(everything):
        outdated = [job.result.name for job in cohort.publish()]
        say(f"Wrote {cohort.folder / TABLE}.")
        if outdated:
            reason = "as they have other settings, or their recording has changed or moved"
            say(f"Left out of it, {reason}: {listing(outdated)}. Analyse them again to bring them in.", "yellow")
    if failures:
        names = ", ".join(outcome.job.source.name for outcome in failures)
        raise RtbciError(f"{len(failures)} of {len(everything)} files failed: {names}. {failures[0].error}")


def _tell_size(to_do: list["Job"]) -> None:
    """Print the results' likely size, from the first file that can be read and the sizes of the others."""
    from rtbci.cli.display import say
    from rtbci.offline.cohort.export import SMALL_WIDTH, result_sizes

    for job in to_do[:3]:
        with suppress(Exception):  # a bad file is reported when its job runs
            total_bytes = sum(other.source.stat().st_size for other in to_do if other.source.exists())
            whole, small = (size * total_bytes / job.source.stat().st_size / 1e6 for size in result_sizes(job))
            say(f"The results will take about {small if job.is_small else whole:,.1f} MB.")
            if not job.is_small and small < 0.7 * whole:
                say(f"--small makes that {small:,.1f} MB, with the means but no feature of over {SMALL_WIDTH} values.")
            return


def _work_through(cohort: "Cohort", to_do: list["Job"], n_jobs: int, scheduler: str | None) -> list["Outcome[Job]"]:
    """Run the jobs, and return those that failed."""
    from rtbci.cli.progress import with_progress

    for job in to_do:
        cohort.begin(job)
    failures = []
    for outcome in with_progress(to_do, n_jobs, scheduler, lambda job: f"{job.source} -> {job.result.name}"):
        if outcome.could_not_write:
            raise WriteError(outcome.error)
        if outcome.error:
            failures.append(outcome)
        else:
            cohort.finish(outcome.job)
    return failures
