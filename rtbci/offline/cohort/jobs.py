"""Many recordings: which are still to do, under what names, and on which workers."""

import csv
import hashlib
import json
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from rtbci import __version__
from rtbci.config import Config
from rtbci.decoding.settings import GENERIC
from rtbci.errors import RtbciError
from rtbci.io.files.parts import other_parts
from rtbci.offline.cohort.cluster import on_cluster
from rtbci.offline.cohort.export import Job
from rtbci.offline.cohort.work import AnyJob, Outcome, run_job
from rtbci.offline.means import COLUMNS, inert
from rtbci.offline.side_files import side_files, with_whole_paths

TABLE, FILES = "means.csv", "means-files.csv"
_NOTES = ".rtbci"  # for each result: whose it is, what it was made from, and its rows of the table


class Cohort:
    """A folder of results. A name, once given to a recording, stays with it."""

    def __init__(
        self, folder: Path, config: Config, model: Path | None, read_options: dict[str, Any], is_small: bool = False
    ) -> None:
        self.folder, self._notes = folder.resolve(), folder.resolve() / _NOTES
        model = model.resolve() if model and str(model) != GENERIC else model
        self._settings = with_whole_paths(config), model, read_options, is_small
        for table in (self.folder / TABLE, self.folder / FILES):
            if table.exists() and not self._notes.is_dir():
                raise RtbciError(f"{table} is not rtbci's, and would be replaced. Give another --out.")
        try:
            self._notes.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RtbciError(f"The folder {folder} cannot be made: {error.strerror}. Give another --out.") from error
        self._owners = {path.stem: path.read_text(encoding="utf-8") for path in self._notes.glob("*.source")}

    def job_for(self, file: Path) -> Job:
        source = file.resolve()
        key = json.dumps(str(source))
        name = next((name for name, owner in self._owners.items() if owner == key), None)
        if name is None:
            name = file.stem
            taken = {other.lower() for other in self._owners}  # Windows and macOS do not tell cases apart
            if name.lower() in taken or (self.folder / f"{name}.xdf").exists():
                name += "-" + hashlib.sha256(key.encode()).hexdigest()[:8]
            self._owners[name] = key
            if source.exists():  # a mistyped path must not keep a name from the right one
                (self._notes / f"{name}.source").write_text(key, encoding="utf-8")
        return Job(source, self.folder / f"{name}.xdf", self._notes / f"{name}.csv", *self._settings)

    def _fingerprint(self, job: Job) -> str:
        config = job.config
        named = job.source, job.model, *side_files(config).values()
        code = [own.file for own in (*config.stages.values(), *config.decoding.own.values())]
        beside = other_parts(job.source)
        files = [Path(path).stat() for path in (*named, *code, *beside) if path and Path(path).exists()]
        made_from = __version__, config.model_dump_json(), job.read_options, [(s.st_size, s.st_mtime_ns) for s in files]
        return hashlib.sha256(repr(made_from).encode() + b"small" * job.is_small).hexdigest()

    def is_done(self, job: Job) -> bool:
        stamp = job.means.with_suffix(".done")
        return all(p.exists() for p in (stamp, job.result, job.means)) and stamp.read_text() == self._fingerprint(job)

    def begin(self, job: Job) -> None:
        job.means.with_suffix(".done").unlink(missing_ok=True)

    def finish(self, job: Job) -> None:
        job.means.with_suffix(".done").write_text(self._fingerprint(job))

    def write_tables(self) -> list[Job]:
        """Of every recording in the folder that is finished with these settings, also from earlier calls.

        Returns the results in the folder that are left out, as they are out of date.
        """
        jobs = [self.job_for(Path(json.loads(owner))) for _, owner in sorted(self._owners.items())]
        done = list(filter(self.is_done, jobs))
        with self._replacing(TABLE) as table:
            csv.writer(table).writerow(COLUMNS)
            for job in done:
                with job.means.open(encoding="utf-8", newline="") as rows:
                    shutil.copyfileobj(rows, table)
        with self._replacing(FILES) as table:
            csv.writer(table).writerows(
                [("file", "path"), *((inert(j.result.stem), inert(str(j.source))) for j in done)]
            )
        for leftover in self._notes.glob("*.partial"):
            leftover.unlink(missing_ok=True)
        finished = {job.result for job in done}
        return [job for job in jobs if job.result not in finished and job.result.exists()]

    @contextmanager
    def _replacing(self, name: str) -> Iterator[TextIO]:
        partial = self._notes / "table.partial"
        try:
            with partial.open("w", encoding="utf-8", errors="replace", newline="") as table:
                yield table
            partial.replace(self.folder / name)
        except OSError as error:
            raise RtbciError(
                f"{name} cannot be written: {error.strerror}. Close it or free some space, and run this again."
            ) from error


def run_jobs(
    jobs: Sequence[AnyJob],
    n_jobs: int,
    scheduler: str | None,
    on_progress: Callable[[float], None],
    on_notice: Callable[[str], None] = warnings.warn,
) -> Iterator[Outcome[AnyJob]]:
    """In the order in which they finish."""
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
