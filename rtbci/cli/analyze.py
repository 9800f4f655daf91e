"""`rtbci analyze`"""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError


def command(
    files: options.Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets <stem>.xdf for each file, and means.csv.")],
    config: options.ConfigOption = "default",
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Run this decoder too.")] = None,
    jobs: Annotated[int, typer.Option(min=1, max=1024, help="Files at a time on this machine.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers see the same paths.")
    ] = None,
    sfreq: options.FileSfreq = None,
    unit: options.FileUnit = None,
    stream: options.FileStream = None,
    overrides: options.Overrides = None,
) -> None:
    """Run the pipeline over recordings. It resumes, and goes on past a bad file."""
    from rich.progress import Progress

    from rtbci.cli.display import console, say
    from rtbci.offline.cohort import Cohort, run_jobs

    cohort = Cohort(out, options.load(config, overrides), model, {"sfreq": sfreq, "unit": unit, "stream": stream})
    everything = list({job.source: job for job in map(cohort.job_for, options.expand(files))}.values())
    to_do = [job for job in everything if not cohort.is_done(job)]
    if len(to_do) < len(everything):
        say(f"{len(everything) - len(to_do)} of {len(everything)} files are done already.")
    for job in to_do:
        cohort.begin(job)
    failures, n_finished = [], 0
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Analysing", total=len(to_do))

        def show(share: float) -> None:
            bar.update(task, completed=n_finished + share)

        for outcome in run_jobs(to_do, jobs, scheduler, show):
            n_finished += 1
            show(0)
            source, count = outcome.job.source, f"[{n_finished}/{len(to_do)}]"
            if outcome.error:
                failures.append(outcome)
                say(f"{count} {source.name} FAILED: {outcome.error}", "red")
            else:
                cohort.finish(outcome.job)
                say("\n  ".join([f"{count} {source} -> {outcome.job.result.name}", *outcome.warnings]))
    if len(failures) < len(everything):
        say(f"Wrote {cohort.write_table()}.")
    if failures:
        names = ", ".join(outcome.job.source.name for outcome in failures)
        raise RtbciError(f"{len(failures)} of {len(everything)} files failed: {names}. {failures[0].error}")
