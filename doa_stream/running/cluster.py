"""A batch's jobs on dask.distributed: on this machine's cores, or on a scheduler's workers."""

import logging
import signal
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from doa_stream.errors import InputError
from doa_stream.files.frames import extra
from doa_stream.running.batch import Job, Outcome

# A worker is one long computation: sampling its stack only slows it.
_LOCAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing-interval": "100ms",
}


def run_jobs(
    jobs: list[Job], workers: int | None, scheduler: str | None, say: Callable[[str], object]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Outcomes as they come. dask gives the file of a worker that dies to another."""
    if not jobs:
        return
    distributed = extra("distributed", "batch", "'dask[distributed]'")
    futures: dict[Any, Job] = {}
    with ExitStack() as stack:
        if scheduler:
            client = _connect(distributed, stack, scheduler)
            if not client.nthreads():
                say(f"waiting for a worker to join {scheduler}")
        else:
            stack.callback(_sweep, futures)  # once the workers have gone
            client = _start(distributed, stack, min(workers or distributed.deploy.local.CPU_COUNT, len(jobs)))
        for job in jobs:
            futures[client.submit(Job.run, job, pure=False, priority=_size(job))] = job
        for future in distributed.as_completed(list(futures)):
            job = futures.pop(future)
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome(error=f"{job.source}: every worker that took this file died")
            except Exception as error:  # whatever went wrong on another machine, the other files go on
                outcome = Outcome(error=f"{job.source}: {type(error).__name__}: {error}")
            yield job, outcome


def _connect(distributed: Any, stack: ExitStack, scheduler: str) -> Any:
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=10))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a dask scheduler at {scheduler}: {error}") from None


def _start(distributed: Any, stack: ExitStack, workers: int) -> Any:
    stack.enter_context(extra("dask", "batch").config.set(_LOCAL))
    with _holding_ctrl_c():
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(distributed.Client(stack.enter_context(cluster)))


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """Ctrl-C waits until the end of this. Processes that start within it never hear one, so print nothing.

    A terminal sends it to the workers too, but they are this process's to stop.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # as it starts, it lets the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _sweep(unfinished: dict[Any, Job]) -> None:
    for job in unfinished.values():
        job.sweep()


def _size(job: Job) -> int:
    """Large files go first, so that the workers finish together."""
    return job.source.stat().st_size if job.source.is_file() else 0
