"""Text that is quick to change. matplotlib lays out and rasterises every glyph of every string afresh."""

import re
from functools import lru_cache

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from doa_stream.model import Floats

# Latin, Greek, punctuation and shapes: letters that need no shaping and simply follow one another.
_SIMPLE = re.compile("[ -\u02ff\u0370-\u03ff\u2010-\u2027\u25a0-\u25ff]*")


class QuickText(Text):
    """One line, drawn as a single path from cached outlines."""

    moves = False
    """Whether it is drawn on every redraw, with the lines, and not kept with the other texts."""

    def draw(self, renderer: RendererBase) -> None:
        text, font = self.get_text(), self.get_fontproperties()
        if self.get_bbox_patch() or not _SIMPLE.fullmatch(text):
            super().draw(renderer)
        elif text.strip():
            glyphs = _glyphs(font.copy())
            vertices, codes, advances = zip(*(glyphs[letter] for letter in text), strict=True)
            lefts = np.cumsum((0, *advances))
            outline = np.concatenate(vertices)
            outline[:, 0] += np.repeat(lefts[:-1], [len(points) for points in vertices])
            dx = -lefts[-1] * {"left": 0, "center": 0.5, "right": 1}[self.get_horizontalalignment()]
            dy = -0.36 * font.get_size_in_points() * (self.get_verticalalignment() == "center")
            x, y = self.get_transform().transform(self.get_position()).round()
            place = Affine2D().translate(dx, dy).scale(self.figure.dpi / 72).translate(x, y)
            context = renderer.new_gc()
            context.set_linewidth(0)
            context.set_snap(False)
            renderer.draw_path(
                context, Path(outline, np.concatenate(codes)), place, to_rgba(self.get_color())
            )


class _Glyphs(dict[str, tuple[Floats, NDArray[np.uint8], float]]):
    """Each letter's vertices, path codes and advance, in points."""

    def __init__(self, font: FontProperties) -> None:
        self._font = font

    def __missing__(self, letter: str) -> tuple[Floats, NDArray[np.uint8], float]:
        vertices, codes = np.empty((0, 2)), np.empty(0, np.uint8)
        if not letter.isspace():
            path = TextPath((0, 0), letter, prop=self._font)
            vertices, codes = np.asarray(path.vertices), np.asarray(path.codes)
        face = get_font(findfont(self._font))
        face.set_size(self._font.get_size_in_points(), 72)
        self[letter] = vertices, codes, face.load_char(ord(letter)).linearHoriAdvance / 2**16
        return self[letter]


_glyphs = lru_cache(_Glyphs)
