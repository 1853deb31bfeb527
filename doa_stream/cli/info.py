"""`doa-stream info`: what is in a file."""

from dataclasses import replace
from pathlib import Path
from textwrap import shorten

import click
import numpy as np

from doa_stream.cli.options import PATH, channels_option, geometry_options
from doa_stream.cli.reading import meter, reading_options
from doa_stream.errors import InputError, printable
from doa_stream.files import Ambiguous, Frames, ReadOptions, open_frames
from doa_stream.model import Array


@click.command()
@click.argument("file", type=PATH, nargs=-1, required=True)
@channels_option
@geometry_options
@reading_options
def command(file: tuple[Path, ...], reading: ReadOptions, **_: object) -> None:
    """Read all of FILE and describe it. Where it can be read in several ways, describe each.

    Several FILEs are one for each channel.
    """
    _describe(file, reading)


def _describe(file: tuple[Path, ...], reading: ReadOptions) -> None:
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
    with meter(frames.count) as advance, np.errstate(all="ignore"):
        for chunk in frames.chunks():
            advance(count := count + len(chunk.seq))
            size, first = np.abs(chunk.samples), chunk.first
            seen = np.isfinite(size)
            samples += size.size
            missing += int(size.size - np.count_nonzero(seen))
            zeros += int(size.size - np.count_nonzero(size))
            peak = max(peak, size.max(where=seen, initial=0))
            earliest, latest = min(earliest, chunk.time.min()), max(latest, chunk.time.max())
            truths += first.truth_deg is not None
            if first.array == frames.array:
                dead &= ~seen.reshape(-1, dead.size).any(axis=0)
            if len(streams) < 100 and len(arrays) < 100:
                streams.add(first.stream)
                arrays.add(first.array)
    if not count:
        return [("frames", "none can be read")]
    rate = (
        f", {(count / len(streams) - 1) / (latest - earliest):.6g} frames a second"
        if latest > earliest
        else ""
    )
    never = np.flatnonzero(dead)
    times = f"{earliest:.12g} to {latest:.12g} s{rate}" if frames.timed else "none; see --frame-rate"
    array, rows = frames.array, samples // frames.array.sensors
    sound = array.wave_speed and frames.sample_rate
    facts = {
        "frames": not sound and f"{count} read",
        "sound": sound and f"{rows} rows read, {rows / sound:.6g} s, from {earliest:.12g} s",
        "time": not sound and times,
        "rate": frames.rows > 1
        and not sound
        and frames.sample_rate
        and f"{frames.sample_rate:.9g} rows a second",
        "places": array.positions and shorten(", ".join(f"{place:.6g}" for place in array.positions), 400),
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
