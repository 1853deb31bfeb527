"""The dashboard as a file: a PNG of one frame, or a GIF of a replay."""

# mypy: allow-untyped-calls
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from doa_stream.dashboard.board import Board
from doa_stream.dashboard.feeds import Feed, Replay
from doa_stream.dashboard.layout import Layout
from doa_stream.files.output import replacing

_GIF_PICTURES, _GIF_MS = 100, 100


def save_png(
    feed: Feed, layout: Layout, path: Path, clock: float = 0.0, heading: float | None = None
) -> None:
    """The frame on show, with its history."""
    picture = _picture(Board(feed, layout, controls=False, heading=heading), clock)
    with replacing(path) as file:
        picture.save(file, "png")


def save_gif(replay: Replay, layout: Layout, path: Path, heading: float | None = None) -> None:
    """Up to 100 frames, evenly spread over the file, at 10 a second."""
    board, count = Board(replay, layout, controls=False, heading=heading), replay.history.count

    def pictures() -> Iterator[Image.Image]:
        for frame in np.linspace(0, count - 1, min(count, _GIF_PICTURES)).round():
            replay.seek(int(frame))
            yield _picture(board, 0.0)

    replay.seek(count // 2)
    # One palette for all, so that still pixels stay equal and are stored once.
    palette = _picture(board, 0.0).quantize(255, Image.Quantize.FASTOCTREE)
    frames = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures())
    with replacing(path) as file:
        next(frames).save(file, "gif", save_all=True, append_images=frames, duration=_GIF_MS, loop=0)


def _picture(board: Board, clock: float) -> Image.Image:
    canvas = board.figure.canvas
    if not isinstance(canvas, FigureCanvasAgg):
        canvas = FigureCanvasAgg(board.figure)
    board.update(clock)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
