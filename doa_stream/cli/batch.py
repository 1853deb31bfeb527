"""`doa-stream batch`: many recordings, on dask.distributed."""

import logging
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from doa_stream.cli.batching import Job, Outcome, plan
from doa_stream.cli.options import PATH, Number, estimator_options
from doa_stream.cli.reading import check_distinct, progress, reading_options, say
from doa_stream.errors import InputError
from doa_stream.files import ReadOptions
from doa_stream.files.frames import extra
from doa_stream.pipeline import Settings

# A worker is one long computation: sampling its stack only slows it.
_LOCAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing-interval": "100ms",
}


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder for the results.")
@click.option(
    "--format", "kind", type=click.Choice(["jsonl", "csv", "tsv"]), default="jsonl", show_default=True
)
@click.option("--workers", type=Number(1, 1024), metavar="N", help="Local workers.  [default: one a core]")
@click.option(
    "--scheduler", metavar="ADDR", help="Use this dask scheduler, whose workers see the same files."
)
@click.option("--force", is_flag=True, help="Process every file again, overwriting its result.")
@estimator_options
@reading_options
def command(
    files: tuple[Path, ...],
    out: Path,
    kind: str,
    workers: int | None,
    scheduler: str | None,
    force: bool,
    settings: Settings,
    reading: ReadOptions,
) -> None:
    """Replay each of FILES into a result of its own. Run it again to resume."""
    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    jobs, waiting, failed = plan(files, out, f".{kind}", reading, settings), [], 0
    for job in jobs:
        check_distinct(job.source, job.result)
    out.mkdir(parents=True, exist_ok=True)
    for job in jobs:
        if force or not job.result.exists():
            waiting.append(job)
            continue
        foreign = f"{job.result} exists, from other options or other data; pass --force to overwrite it"
        if error := (job.earlier() or Outcome(error=foreign)).error:
            say(error)
            failed += 1
    done_before = len(jobs) - len(waiting) - failed
    with (
        closing(_run(waiting, workers, scheduler)) as outcomes,
        progress(outcomes, len(waiting), "files") as counted,
    ):
        for job, outcome in counted:
            if outcome.estimates:
                say(f"{outcome.reading[0]}; wrote {job.result.name}")
                for note in outcome.reading[1:]:
                    say(f"  {note}")
            if outcome.error:
                say(outcome.error)
                failed += 1
    if failed:
        raise InputError(f"{failed} of {len(jobs)} files failed or were damaged; the rest are in {out}")
    say(f"results in {out}: {len(waiting)} new, {done_before} done before")


def _run(
    jobs: list[Job], workers: int | None, scheduler: str | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Outcomes as they come. dask gives the file of a worker that dies to another."""
    if not jobs:
        return
    distributed = extra("distributed", "batch", "'dask[distributed]'")
    with ExitStack() as stack:
        client = _client(distributed, stack, scheduler, workers, len(jobs))
        futures = {client.submit(Job.run, job, pure=False, priority=_size(job)): job for job in jobs}
        for future in distributed.as_completed(futures):
            job = futures.pop(future)
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome(error=f"{job.source}: every worker that took this file died")
            except Exception as error:  # whatever went wrong on another machine, the other files go on
                outcome = Outcome(error=f"{job.source}: {type(error).__name__}: {error}")
            yield job, outcome


def _client(distributed: Any, stack: ExitStack, scheduler: str | None, workers: int | None, jobs: int) -> Any:
    if scheduler:
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=10))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a dask scheduler at {scheduler}: {error}") from None
        if not client.nthreads():
            say(f"waiting for a worker to join {scheduler}")
        return client
    stack.enter_context(extra("dask", "batch").config.set(_LOCAL))
    cluster = distributed.LocalCluster(
        n_workers=min(workers or distributed.deploy.local.CPU_COUNT, jobs),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(distributed.Client(stack.enter_context(cluster)))


def _size(job: Job) -> int:
    """Large files go first, so that the workers finish together."""
    return job.source.stat().st_size if job.source.is_file() else 0
