"""`doa-stream score`."""

import json
from collections.abc import Iterable
from pathlib import Path

import click
from click.core import ParameterSource
from rich.console import Console

from doa_stream.cli.options import ESTIMATOR, PATH, Number, estimator_options, force_option
from doa_stream.cli.reading import open_announced, progress, reading_options
from doa_stream.errors import InputError
from doa_stream.files import ReadOptions
from doa_stream.files.output import check_free
from doa_stream.model import Snapshot
from doa_stream.pipeline import Pipeline, Settings
from doa_stream.records import to_record
from doa_stream.scoring import score, with_estimates, with_truth
from doa_stream.scoring.report import save_plot, table


@click.command("score")
@click.argument("recording", type=PATH)
@click.argument("estimates", type=PATH, required=False)
@click.option("--truth", metavar="A,B|FILE", help="True angles: the same for all frames, or a line for each.")
@click.option("--gate", type=Number(1e-12, 180), metavar="DEG", help="Largest error.  [default: a beamwidth]")
@click.option("--plot", type=PATH, metavar="FILE", help="Save a plot as .png, .svg or .pdf.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@force_option
@estimator_options
@reading_options
def command(
    recording: Path,
    estimates: Path | None,
    truth: str | None,
    gate: float | None,
    plot: Path | None,
    as_json: bool,
    force: bool,
    settings: Settings,
    reading: ReadOptions,
) -> None:
    """Compare estimates with a recording's truth.

    ESTIMATES is a JSON Lines file from `replay` or `process`. Without it, the estimator is run.
    """
    for name in ESTIMATOR if estimates else ():
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise InputError(f"--{name.replace('_', '-')} has no effect on estimates that are already made")
    if plot:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot writes a .png, a .svg or a .pdf, not {plot}")
        check_free(plot, force)
    frames = open_announced(recording, reading)
    snapshots: Iterable[Snapshot]
    with progress(frames.read(), frames.count) as snapshots:
        if truth is not None:
            snapshots = with_truth(snapshots, truth)
        if estimates:
            result = score(with_estimates(snapshots, estimates), gate)
        else:
            result = score(
                ((r.snapshot, to_record(r.estimate)) for r in Pipeline(settings).run(snapshots)), gate
            )
    if as_json:
        click.echo(json.dumps(result.summary(), allow_nan=False))
    else:
        Console(width=110).print(table(result.summary()))
    if plot:
        save_plot(result, plot)
    frames.check()
