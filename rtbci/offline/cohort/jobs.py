"""Analyses many recordings: it tracks which are still to do, names their results, and runs the jobs."""

import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtbci import __version__
from rtbci.decoding.settings import GENERIC
from rtbci.errors import RtbciError
from rtbci.io.files.parts import other_parts
from rtbci.offline.cohort.cluster import on_cluster
from rtbci.offline.cohort.export import Job
from rtbci.offline.cohort.work import AnyJob, Outcome, run_job
from rtbci.offline.means import COLUMNS
from rtbci.offline.side_files import side_files, with_whole_paths
from rtbci.pipeline.config import Config
from rtbci.writing.destination import Destination, ResultKind
from rtbci.writing.ledger import RECORDS
from rtbci.writing.recognition import head_of, is_table
from rtbci.writing.tables import write_rows, write_table
from rtbci.writing.whole import write_whole

TABLE = "means.csv"
FILES = "means-files.csv"
_HEADERS_OF_0_3 = {TABLE: "file,condition,measure,band,source,sink,mean,hops", FILES: "file,path"}
_XDF_HEADER_BYTES = 1 << 20  # enough for the description of any cap, and the config


def _recognise(table: Path) -> list[Path]:
    """Find the results of an earlier analysis in the folder of `table`.

    An XDF file is a result if the notes name it and its header names its source, as no recording's does.
    """
    folder = table.parent
    found = [folder / name for name, header in _HEADERS_OF_0_3.items() if is_table(folder / name, header)]
    for note in (folder / RECORDS).glob("*.source"):
        result = folder / f"{note.stem}.xdf"
        if b"<source>" in head_of(result, _XDF_HEADER_BYTES).partition(b"<rtbci>")[2].partition(b"</rtbci>")[0]:
            found.append(result)
    return found


_ANALYSIS = ResultKind("an analysis of recordings", makes_folder=True, accumulates=True, recognise=_recognise)


class Cohort:
    """A folder of results. A name, once given to a recording, stays with it.

    Each result has three hidden notes: whose it is (NAME.source), what it was made from (NAME.done), and its rows of
    the table (NAME.csv). Finished jobs wait in a hidden folder until `publish` puts them in place with the tables. So
    a run that is cut short changes no result, and the next one goes on from there.
    """

    def __init__(
        self, folder: Path, config: Config, model: Path | None, read_options: dict[str, Any], is_small: bool = False
    ) -> None:
        self.folder = folder.expanduser().resolve()
        self._notes = self.folder / RECORDS
        self._waiting = self._notes / "waiting"
        model = model.resolve() if model and str(model) != GENERIC else model
        self._settings = with_whole_paths(config), model, read_options, is_small
        self.destination([])
        self._owners: dict[str, str] = {}
        for note in self._notes.glob("*.source"):
            with suppress(ValueError):  # on a full disk, release 0.3 left empty notes
                self._owners[note.stem] = json.loads(note.read_bytes())

    def destination(self, jobs: Sequence[Job]) -> Destination:
        """Check that the tables, and the results of these jobs, can be put in place."""
        return Destination(self.folder / TABLE, _ANALYSIS, [FILES, *(job.result.name for job in jobs)])

    def job_for(self, file: Path) -> Job:
        """The job for one recording. A new recording is given its name in the folder here."""
        source = file.resolve()
        name = next((name for name, owner in self._owners.items() if owner == str(source)), None)
        if name is None:
            name = file.stem
            key = json.dumps(str(source))
            taken = {other.lower() for other in self._owners}  # Windows and macOS do not tell cases apart
            if name.lower() in taken or (self.folder / f"{name}.xdf").exists():
                name += "-" + hashlib.sha256(key.encode()).hexdigest()[:8]
            self._owners[name] = str(source)
            if source.exists():  # a mistyped path must not keep a name from the right one
                write_whole(self._notes / f"{name}.source", key)
        return Job(source, self._waiting / f"{name}.xdf", self._waiting / f"{name}.csv", *self._settings)

    def _fingerprint(self, job: Job) -> str:
        """A hash of all that the result depends on: the version, the settings, and the input files' sizes and times."""
        config = job.config
        named = job.source, job.model, *side_files(config).values()
        code = [own.file for own in (*config.stages.values(), *config.decoding.own.values())]
        beside = other_parts(job.source)
        files = [Path(path).stat() for path in (*named, *code, *beside) if path and Path(path).exists()]
        made_from = __version__, config.model_dump_json(), job.read_options, [(s.st_size, s.st_mtime_ns) for s in files]
        suffix = b"small" if job.is_small else b""
        return hashlib.sha256(repr(made_from).encode() + suffix).hexdigest()

    def _waiting_files(self, job: Job) -> list[Path]:
        """The result, the means and the stamp."""
        return [job.result, job.means, job.means.with_suffix(".done")]

    def _published_files(self, job: Job) -> list[Path]:
        result, means, stamp = self._waiting_files(job)
        return [self.folder / result.name, self._notes / means.name, self._notes / stamp.name]

    def _are_current(self, job: Job, files: Sequence[Path]) -> bool:
        return all(path.exists() for path in files) and files[-1].read_text() == self._fingerprint(job)

    def _is_published(self, job: Job) -> bool:
        return self._are_current(job, self._published_files(job))

    def is_done(self, job: Job) -> bool:
        """True if an up-to-date result of `job` is published or waiting."""
        return self._is_published(job) or self._are_current(job, self._waiting_files(job))

    def begin(self, job: Job) -> None:
        """Mark `job` as not done, before it runs."""
        self._waiting_files(job)[-1].unlink(missing_ok=True)

    def finish(self, job: Job) -> None:
        """Mark `job` as done, by writing its fingerprint."""
        write_whole(self._waiting_files(job)[-1], self._fingerprint(job))

    def publish(self) -> list[Job]:
        """Put the waiting results in place, with tables of all that is finished with these settings, also earlier.

        Returns the results in the folder that are left out of the tables, as they are out of date.
        """
        jobs = [self.job_for(Path(owner)) for _, owner in sorted(self._owners.items())]
        done = list(filter(self.is_done, jobs))
        new = [job for job in done if not self._is_published(job)]
        with self.destination([]).writing() as draft:
            (draft / RECORDS).mkdir()
            for job in new:
                for waiting, published in zip(self._waiting_files(job), self._published_files(job), strict=True):
                    _link_or_copy(waiting, draft / published.relative_to(self.folder))
            with (draft / TABLE).open("w", encoding="utf-8", newline="") as table:
                write_rows(table, [COLUMNS])
                for job in done:
                    means = job.means if job in new else self._notes / job.means.name
                    with means.open(encoding="utf-8", newline="") as rows:
                        shutil.copyfileobj(rows, table)
            write_table(draft / FILES, [("file", "path"), *((job.result.stem, str(job.source)) for job in done)])
        leftovers = [path for job in done for path in self._waiting_files(job)]
        for path in (*leftovers, *self._waiting.glob("*.partial")):
            with suppress(OSError):
                path.unlink()
        return [job for job in jobs if job not in done and (self.folder / job.result.name).exists()]


def _link_or_copy(source: Path, target: Path) -> None:
    """Hard-link `source` to `target`, which takes no space, or copy it on a drive that has no links."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def run_jobs(
    jobs: Sequence[AnyJob],
    n_jobs: int,
    scheduler: str | None,
    on_progress: Callable[[float], None],
    on_notice: Callable[[str], None] = warnings.warn,
) -> Iterator[Outcome[AnyJob]]:
    """Run `jobs` on a Dask `scheduler` or in `n_jobs` local processes, and yield their outcomes as they finish."""
    if scheduler and jobs:
        yield from on_cluster(jobs, scheduler, on_notice)
    elif n_jobs == 1:
        yield from (run_job(job, on_progress) for job in jobs)
    else:
        from joblib import Parallel, delayed

        try:
            yield from Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(map(delayed(run_job), jobs))
        except BrokenExecutor as error:
            raise RtbciError("A worker died, probably for lack of memory. Run this again with fewer --jobs.") from error
