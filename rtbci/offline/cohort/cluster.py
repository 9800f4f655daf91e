"""Runs jobs on the workers of a Dask scheduler."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from rtbci.errors import RtbciError
from rtbci.offline.cohort.work import AnyJob, Outcome, run_job

_CONNECT_S = 15  # timeout for reaching the scheduler
_POLL_S = 0.1  # between two looks at the jobs
_NO_WORKER_S = 2.0  # without any worker, before the user is told


def on_cluster(jobs: Sequence[AnyJob], scheduler: str, on_notice: Callable[[str], None]) -> Iterator[Outcome[AnyJob]]:
    """Run `jobs` on the Dask `scheduler` at this address, and yield their outcomes as they finish."""
    try:
        from distributed import Client
    except ImportError as error:
        raise RtbciError('--scheduler needs Dask. In rtbci\'s folder, run: pip install ".[cluster]"') from error
    with _no_log():
        try:
            client = Client(scheduler, timeout=_CONNECT_S)
        except (OSError, ValueError) as error:
            raise RtbciError(f"No Dask scheduler answers at {scheduler}. Start one, or correct the address.") from error
        try:
            yield from _outcomes(client, jobs, scheduler, on_notice)
        except (OSError, CancelledError) as error:
            raise RtbciError(
                f"The Dask scheduler at {scheduler} is gone. Start it again, and repeat the command. "
                "`analyze` goes on from the files that it has finished."
            ) from error
        finally:
            client.close()


def _outcomes(
    client: Any, jobs: Sequence[AnyJob], scheduler: str, on_notice: Callable[[str], None]
) -> Iterator[Outcome[AnyJob]]:
    futures = {client.submit(run_job, job, pure=False): job for job in jobs}
    worker_seen_at = time.monotonic()
    while futures:
        for future in [future for future in futures if future.done()]:
            if future.cancelled():
                raise CancelledError
            failure = future.exception()
            job = futures.pop(future)
            yield Outcome(job, f"It failed on the cluster: {failure!r}") if failure else future.result()
        if client.status != "running":
            raise ConnectionError
        if client.nthreads():
            worker_seen_at = time.monotonic()
        elif time.monotonic() - worker_seen_at > _NO_WORKER_S:
            worker_seen_at = float("inf")  # said once. They may be in a cluster's queue, so the wait goes on.
            on_notice(f"The scheduler has no workers, so nothing runs yet. Start some: dask worker {scheduler}")
        time.sleep(_POLL_S)


@contextmanager
def _no_log() -> Iterator[None]:
    """Silence Dask, which logs a traceback for each connection that it loses."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
