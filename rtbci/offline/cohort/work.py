"""Runs one job, locally or on a worker, and captures its result, error and warnings."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from typing import Any, Generic, Protocol, TypeVar

from rtbci.arrays import one_blas_thread
from rtbci.errors import RtbciError, WriteError

_ONE_AT_A_TIME = Lock()  # warnings and BLAS limits belong to the process, and a Dask worker can have many threads


class Runnable(Protocol):
    """A job that `run_job` can run."""

    def run(self, on_progress: Callable[[float], None]) -> Any:
        """Do the work, and report the share that is done to `on_progress`."""


AnyJob = TypeVar("AnyJob", bound=Runnable)


@dataclass(frozen=True)
class Outcome(Generic[AnyJob]):
    """What came of a job: its result and warnings, or the text of its error."""

    job: AnyJob
    error: str = ""
    warnings: tuple[str, ...] = ()
    result: Any = None
    could_not_write: bool = False  # the fault is the disk's, and not the recording's


def run_job(job: AnyJob, on_progress: Callable[[float], None] = lambda share: None) -> Outcome[AnyJob]:
    """Run `job`. It never raises, so that one file cannot end a cohort."""
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught, one_blas_thread():
            warnings.simplefilter("always", UserWarning)
            result = job.run(on_progress)
    except WriteError as error:
        return Outcome(job, str(error), could_not_write=True)
    except Exception as error:
        return Outcome(job, str(error) if isinstance(error, RtbciError | OSError) else repr(error))
    told = tuple(str(warning.message) for warning in caught if issubclass(warning.category, UserWarning))
    return Outcome(job, warnings=told, result=result)
