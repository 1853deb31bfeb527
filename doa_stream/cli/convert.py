"""`doa-stream convert`: a file's frames in another format."""

from itertools import islice
from pathlib import Path

import click

from doa_stream.cli.options import COUNT, PATH, force_option, geometry_options
from doa_stream.cli.reading import check_distinct, open_announced, progress, reading_options, say
from doa_stream.files import ReadOptions, open_writer


@click.command()
@click.argument("file", type=PATH)
@click.argument("out", type=PATH)
@click.option("--frames", "limit", type=COUNT, metavar="N", help="Stop after N frames.")
@force_option
@geometry_options
@reading_options
def command(file: Path, out: Path, limit: int | None, force: bool, reading: ReadOptions) -> None:
    """Write FILE's frames to OUT: .npz, .mat, .sigmf, .sigmf-meta, .mcap or .npy.

    Missing sensors stay missing. From a damaged file, the intact frames are written.
    """
    check_distinct(file, out)
    frames = open_announced(file, reading)
    with (
        open_writer(out, force) as writer,
        progress(islice(frames.read(), limit), limit or frames.count) as snapshots,
    ):
        try:
            for snapshot in snapshots:
                writer.write(snapshot)
        except KeyboardInterrupt:
            raise click.Abort from None  # half a conversion would pass for a whole one
        if not writer.count:
            frames.check()
    say(f"wrote {writer.path}, frames: {writer.count}")
    for note in writer.notes:
        say(f"  {note}")
    frames.check()
