"""A picture that is quick to change. matplotlib's own images resample and colour every pixel afresh."""

from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.transforms import BboxBase
from numpy.typing import NDArray


class Raster(Artist):
    """`pixels` hold four bytes of RGBA each, bottom row first, and are stretched over the box of `place`."""

    def __init__(self, place: Callable[[], BboxBase]) -> None:
        super().__init__()
        self.set_animated(True)
        self.pixels: NDArray[np.uint32] = np.zeros((1, 1), np.uint32)
        self._place = place

    def draw(self, renderer: RendererBase) -> None:
        box, pixels = self._place(), self.pixels
        for axis, length in enumerate((box.height, box.width)):
            wanted = max(round(length * renderer.get_image_magnification()), 1)
            if wanted != pixels.shape[axis]:
                pixels = pixels.take(np.arange(wanted) * pixels.shape[axis] // wanted, axis)
        colours = pixels.view(np.uint8).reshape(*pixels.shape, 4)
        renderer.draw_image(renderer.new_gc(), round(box.x0), round(box.y0), colours)
