"""`doa-stream convert`: a file's frames in another format."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click

from doa_stream.cli.options import COUNT, PATH, channels_option, force_option, geometry_options, given_files
from doa_stream.cli.reading import meter, open_announced, reading_options, say
from doa_stream.files import Frames, ReadOptions, check_apart, open_writer
from doa_stream.files.frames import Chunk


@click.command()
@click.argument("file", type=PATH, nargs=-1, required=True)
@click.argument("out", type=PATH)
@click.option("--frames", "limit", type=COUNT, metavar="N", help="Stop after N frames; of sound, N rows.")
@force_option
@channels_option
@geometry_options
@reading_options
def command(
    file: tuple[Path, ...], out: Path, limit: int | None, force: bool, reading: ReadOptions, **_: object
) -> None:
    """Write FILE's frames to OUT: .npz, .mat, .sigmf, .sigmf-meta, .mcap or .npy.

    Sound can also go to .wav, .flac, .rf64 or .w64. Several FILEs are one for each channel.
    Missing sensors stay missing. From a damaged file, the intact frames are written.
    """
    check_apart(out, *file, *given_files())
    frames = open_announced(file, reading)
    check_apart(out, frames)
    sound = frames.array.wave_speed
    chunks = _first_rows(frames, limit) if sound and limit else frames.chunks(limit)
    with open_writer(out, force) as writer:
        try:
            with meter(frames.count and min(frames.count, limit or frames.count)) as advance:
                for chunk in chunks:
                    writer.write_chunk(chunk)
                    advance(writer.count)
        except KeyboardInterrupt:
            raise click.Abort from None  # half a conversion would pass for a whole one
        if not writer.count:
            frames.check()
    say(f"wrote {writer.path}{'' if sound else f', frames: {writer.count}'}")
    for note in writer.notes:
        say(f"  {note}")
    frames.check()


def _first_rows(frames: Frames, rows: int) -> Iterator[Chunk]:
    for block in frames.read():
        yield Chunk.of([replace(block, samples=block.samples[:rows]) if block.samples.ndim > 1 else block])
        if (rows := rows - block.samples.size // block.array.sensors) <= 0:
            return
