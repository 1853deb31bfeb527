"""`doa-stream info`: what is in a file."""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from doa_stream.cli.options import PATH, geometry_options
from doa_stream.cli.reading import progress, reading_options
from doa_stream.errors import InputError, printable
from doa_stream.files import Ambiguous, Frames, ReadOptions, open_frames
from doa_stream.model import Array


@click.command()
@click.argument("file", type=PATH)
@geometry_options
@reading_options
def command(file: Path, reading: ReadOptions) -> None:
    """Read all of FILE and describe it. Where it can be read in several ways, describe each."""
    _describe(file, reading)


def _describe(file: Path, reading: ReadOptions) -> None:
    try:
        frames = open_frames(file, reading)
    except Ambiguous as error:
        click.echo(printable(error))
        for choice in error.choices:
            click.echo()
            try:
                _describe(file, replace(reading, **choice))
            except InputError as refusal:
                click.echo(printable(refusal))
        return
    click.echo(printable(frames.description))
    for label, value in [*_facts(frames), *(("note", note) for note in frames.notes)]:
        click.echo(printable(f"  {label:9}{value}"))
    frames.check()


def _facts(frames: Frames) -> list[tuple[str, str]]:
    count = samples = missing = zeros = truths = 0
    earliest, latest, peak = np.inf, -np.inf, 0.0
    dead = np.ones(frames.array.sensors, bool)
    streams: set[str] = set()
    arrays: set[Array] = set()
    with progress(frames.read(), frames.count) as snapshots, np.errstate(all="ignore"):
        for snapshot in snapshots:
            count += 1
            size = np.abs(snapshot.samples)
            seen = np.isfinite(size)
            samples += size.size
            missing += int(size.size - np.count_nonzero(seen))
            zeros += int(size.size - np.count_nonzero(size))
            peak = max(peak, size.max(where=seen, initial=0))
            earliest, latest = min(earliest, snapshot.time), max(latest, snapshot.time)
            truths += snapshot.truth_deg is not None
            if snapshot.array == frames.array:
                dead &= ~np.atleast_2d(seen).any(axis=0)
            if len(streams) < 100 and len(arrays) < 100:
                streams.add(snapshot.stream)
                arrays.add(snapshot.array)
    if not count:
        return [("frames", "none can be read")]
    rate = (
        f", {(count / len(streams) - 1) / (latest - earliest):.6g} frames a second"
        if latest > earliest
        else ""
    )
    never = np.flatnonzero(dead)
    facts = {
        "frames": f"{count} read",
        "time": f"{earliest:.12g} to {latest:.12g} s{rate}" if frames.timed else "none; see --frame-rate",
        "streams": streams != {"default"} and ", ".join(sorted(streams)),
        "arrays": len(arrays) > 1
        and ", ".join(sorted({f"{a.sensors} sensors at {a.spacing:g}" for a in arrays})),
        "peak": f"{peak:.4g}",
        "missing": f"{missing / samples:.1%} of the samples",
        "absent": 0 < never.size <= 32 and f"sensors {', '.join(map(str, never))}, in every frame",
        "zeros": zeros and f"{zeros / samples:.1%} of the samples; see --zeros-missing",
        "truth": truths and f"true angles in {truths} frames",
    }
    return [(label, str(value)) for label, value in facts.items() if value]
