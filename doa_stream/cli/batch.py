"""`doa-stream batch`: many recordings, on dask.distributed."""

from contextlib import closing
from pathlib import Path

import click

from doa_stream.cli.options import PATH, Number, estimator_options, given_files
from doa_stream.cli.reading import progress, reading_options, say
from doa_stream.errors import InputError
from doa_stream.files import ReadOptions
from doa_stream.running.batch import plan, resume
from doa_stream.running.cluster import run_jobs
from doa_stream.running.settings import Settings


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
    if out.exists() and not out.is_dir():
        raise InputError(f"--out is the folder for the results, and {out} is a file")
    jobs = plan(files, out, f".{kind}", reading, settings)
    waiting, settled = resume(jobs, force, given_files())
    out.mkdir(parents=True, exist_ok=True)
    errors = [outcome.error for outcome in settled if outcome.error]
    for error in errors:
        say(error)
    failed, done_before = len(errors), len(settled) - len(errors)
    with (
        closing(run_jobs(waiting, workers, scheduler, say)) as outcomes,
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
