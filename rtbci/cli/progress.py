"""Jobs with a progress bar, and a line for each."""

from collections.abc import Callable, Iterator, Sequence

from rich.progress import Progress

from rtbci.cli.display import console, say
from rtbci.offline.cohort.jobs import run_jobs
from rtbci.offline.cohort.work import AnyJob, Outcome


def with_progress(
    jobs: Sequence[AnyJob], n_jobs: int, scheduler: str | None, name_of: Callable[[AnyJob], str]
) -> Iterator[Outcome[AnyJob]]:
    """Run the jobs under a progress display, and yield each outcome as it comes."""
    n_finished = 0
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Analysing", total=len(jobs))

        def show(share: float) -> None:
            bar.update(task, completed=n_finished + share)

        for outcome in run_jobs(jobs, n_jobs, scheduler, show, lambda text: say(text, "yellow")):
            yield outcome
            n_finished += 1
            show(0)
            line = f"[{n_finished}/{len(jobs)}] {name_of(outcome.job)}"
            if outcome.error:
                say(f"{line} FAILED: {outcome.error}", "red")
            else:
                say("\n  ".join([line, *outcome.warnings]))
