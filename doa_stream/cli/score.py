"""`doa-stream score`."""

import json
from collections.abc import Iterable
from pathlib import Path

import click
from click.core import ParameterSource
from rich.console import Console

from doa_stream.cli.options import ESTIMATOR, PATH, Number, estimator_options, force_option, given_files
from doa_stream.cli.reading import open_announced, progress, reading_options, say
from doa_stream.errors import InputError, flag
from doa_stream.files import ReadOptions, check_apart, check_free
from doa_stream.model import Snapshot
from doa_stream.pipeline import Settings
from doa_stream.scoring import score, with_estimates, with_truth
from doa_stream.scoring.inputs import with_fresh_estimates, with_truth_of_estimates, within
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

    ESTIMATES is a file that `replay` or `process` wrote. Without it, the estimator is run.
    """
    for name in ESTIMATOR.keys() - {"sector"} if estimates else ():
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise InputError(f"{flag(name)} has no effect on estimates that are already made")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot writes a .png, a .svg or a .pdf, not {plot}")
    frames = open_announced(recording, reading)
    if plot:
        check_apart(plot, frames, estimates, Path(truth) if truth else None, *given_files())
        check_free(plot, force)
    snapshots: Iterable[Snapshot]
    with progress(frames.read(), frames.count) as snapshots:
        if truth is not None and not frames.array.wave_speed:
            snapshots = with_truth(snapshots, truth)
        if estimates:
            pairs = with_estimates(snapshots, estimates, notify=say)
        else:
            pairs = with_fresh_estimates(snapshots, settings)
        if truth is not None and frames.array.wave_speed:
            pairs = with_truth_of_estimates(pairs, truth)
        result = score(within(pairs, settings.sector) if settings.sector else pairs, gate)
    if as_json:
        click.echo(json.dumps(result.summary(), allow_nan=False))
    else:
        Console(width=110).print(table(result.summary()))
    if plot:
        save_plot(result, plot)
    frames.check()
