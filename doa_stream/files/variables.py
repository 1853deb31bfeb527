"""Arrays that stay in their file and are read a slab at a time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from doa_stream.errors import InputError
from doa_stream.files.frames import SLAB as SLAB
from doa_stream.files.frames import counted
from doa_stream.limits import MAX_SAMPLES

Values = NDArray[Any]
Opener = Callable[[bool], AbstractContextManager[IO[bytes]]]
"""Opens a file. The argument says whether the reader will have to seek backwards."""

MAX_ITEM_BYTES = 2**26
"""Of one record. A header that claims more is damaged."""
_KEPT_OPEN = 64
"""Arrays side by side whose files stay open, which spares an archive a search for each slab. A process may
be allowed as few as 256."""


@dataclass(frozen=True)
class Variable:
    """`slabs(axis, start, step)` yields the array in pieces of `step` along `axis`, from `start` on."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    slabs: Callable[[int, int, int], Iterator[Values]]
    attributes: Mapping[str, "Variable"] = field(default_factory=dict)
    """Metadata that belongs to this array alone."""
    axes: tuple[str, ...] = ()
    """Each axis's name, which is also that of its coordinate variable, if the file names them."""
    units: str = ""
    notes: tuple[str, ...] = ()
    """The choices that were made in decoding it."""
    sources: tuple[Path, ...] = ()
    """Any other files that it is read from."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def load(self) -> Values:
        """The whole of a small array."""
        if not 0 < self.size <= MAX_SAMPLES:
            raise InputError(f"an array of shape {self.shape} must hold 1 to {MAX_SAMPLES} values")
        return np.concatenate(list(self.slabs(0, 0, 2 * MAX_SAMPLES)))

    def slab(self, axis: int, start: int, step: int) -> Values:
        """One piece. No file is left open, so any number of arrays can be read side by side."""
        for piece in self.slabs(axis, start, step):
            return piece
        raise InputError("the file is cut")

    def mapped(
        self, change: Callable[[Values], Values], shape: tuple[int, ...] | None = None, dtype: Any = complex
    ) -> "Variable":
        """This array with `change` applied to each slab."""
        shape = shape or self.shape
        return replace(
            self,
            shape=shape,
            dtype=np.dtype(dtype),
            slabs=lambda *where: (change(slab) for slab in self.slabs(*where)),
            axes=self.axes[: len(shape)],
        )

    def widened(self, change: Callable[[Values], Values], dtype: np.dtype[Any]) -> "Variable":
        """As `mapped`, where `dtype` may be an array type, whose axes `change` adds at the end."""

        def slabs(axis: int, start: int, step: int) -> Iterator[Values]:
            if axis < len(self.shape):
                return (change(slab) for slab in self.slabs(axis, start, step))
            if self.size * math.prod(dtype.shape) > 4 * MAX_SAMPLES:
                raise InputError(f"read this way round, it may hold {4 * MAX_SAMPLES} samples at most")
            return sliced(change(self.load())).slabs(axis, start, step)

        axes = self.axes and self.axes + ("",) * dtype.ndim
        return replace(self, shape=self.shape + dtype.shape, dtype=dtype.base, slabs=slabs, axes=axes)

    def transposed(self, order: Sequence[int] | None = None) -> "Variable":
        """With the axes in this order, by default reversed."""
        order = order or range(len(self.shape))[::-1]
        return replace(
            self,
            shape=tuple(self.shape[k] for k in order),
            slabs=lambda axis, *rest: (slab.transpose(order) for slab in self.slabs(order[axis], *rest)),
            axes=self.axes and tuple(self.axes[k] for k in order),
        )


def sliced(array: Any) -> Variable:
    """A NumPy array, or anything that slices like one."""
    array = array if array.shape else np.atleast_1d(array[()])

    def slabs(axis: int, start: int, step: int) -> Iterator[Values]:
        for first in range(start, array.shape[axis], step):
            yield array[(slice(None),) * axis + (slice(first, first + step),)]

    return Variable(array.shape, array.dtype, slabs)


def stored(opener: Opener, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Variable:
    """A row-major array at `offset` in a file. It is read, not mapped, so a cut file cannot crash us."""
    shape = shape or (1,)

    def slabs(axis: int, start: int, step: int) -> Iterator[Values]:
        runs, length = math.prod(shape[:axis]), shape[axis]
        width = math.prod(shape[axis + 1 :]) * dtype.itemsize
        if not runs * width:
            raise InputError(f"an array of shape {shape} holds nothing")
        with opener(runs > 1) as file:
            for first in range(start, length, step):
                wanted, data = min(step, length - first), bytearray()
                for run in range(runs):
                    file.seek(min(offset + (run * length + first) * width, 2**42))
                    data += file.read(wanted * width)
                    if len(data) < (run + 1) * wanted * width:
                        break
                whole = len(data) // (runs * width)
                if whole == wanted or (whole and runs == 1):
                    values = np.frombuffer(data, dtype, whole * runs * width // dtype.itemsize)
                    yield values.reshape(*shape[:axis], whole, *shape[axis + 1 :])
                if whole < wanted:
                    kept = counted(first + whole * (runs == 1), "row")
                    raise InputError(f"the file is cut: it ends after {kept} of {length}")

    return Variable(shape, dtype, slabs)


def joined(real: Values, imag: Values) -> Values:
    """Complex values from their parts, in single precision where that loses nothing."""
    values = np.empty(real.shape, np.result_type(real.dtype, imag.dtype, np.complex64))
    with np.errstate(invalid="ignore"):
        values.real, values.imag = real, imag
    return values


def paired(real: Variable, imag: Variable) -> Variable:
    """A complex array whose parts are stored apart."""

    def slabs(*where: int) -> Iterator[Values]:
        for a, b in zip(real.slabs(*where), imag.slabs(*where), strict=True):
            if a.shape != b.shape:
                raise InputError("the file is cut")
            yield joined(a, b)

    return replace(
        real,
        dtype=np.dtype(complex),
        slabs=slabs,
        attributes={**imag.attributes, **real.attributes},
        sources=real.sources + imag.sources,
    )


def stacked(parts: Sequence[Variable | None]) -> Variable:
    """Arrays of one shape side by side, along a new last axis. None stands for one that is all NaN."""
    present = [part for part in parts if part]
    first, dtype = present[0], np.result_type(np.float32, *{part.dtype for part in present})

    def slabs(axis: int, start: int, step: int) -> Iterator[Values]:
        readers = [_reader(part, axis, start, step, len(present) <= _KEPT_OPEN) for part in parts]
        for at in range(start, first.shape[axis], step):
            wanted, pieces = min(step, first.shape[axis] - at), [next(reader) for reader in readers]
            read = [piece for piece in pieces if piece is not None]
            whole = (slice(None),) * axis + (slice(min(piece.shape[axis] for piece in read)),)
            gap = np.full(read[0].shape, np.nan, np.float32)
            yield np.stack([(gap if piece is None else piece)[whole] for piece in pieces], axis=-1)
            if (kept := whole[-1].stop) < wanted:
                raise InputError(f"a channel is cut: it ends after {counted(at + kept, 'row')}")

    whole = replace(first, slabs=slabs, sources=tuple(path for part in present for path in part.sources))
    return whole.widened(lambda slab: slab, np.dtype((dtype, (len(parts),))))


def _reader(
    part: Variable | None, axis: int, start: int, step: int, keep_open: bool
) -> Iterator[Values | None]:
    if part and keep_open:
        yield from part.slabs(axis, start, step)
        raise InputError("the file is cut")
    for at in count(start, step):
        yield part.slab(axis, at, step) if part else None


def squeezed(variable: Variable) -> Variable:
    """A vector with no axes of length 1, such as MATLAB gives every one. Any other array is left alone."""
    if variable.size != max(variable.shape):
        return variable
    axis = int(np.argmax(variable.shape))
    return replace(
        variable,
        shape=(variable.size,),
        slabs=lambda _, *rest: (slab.ravel() for slab in variable.slabs(axis, *rest)),
        axes=variable.axes[axis : axis + 1],
    )


def computed(length: int, values: Callable[[Values], Values]) -> Variable:
    """A vector of floats, from a function of their indices."""

    def slabs(_: int, start: int, step: int) -> Iterator[Values]:
        return (values(np.arange(at, min(at + step, length))) for at in range(start, length, step))

    return Variable((length,), np.dtype(float), slabs)


def octave_range(base: float, limit: float, step: float) -> Variable:
    """Octave stores `base:step:limit` as those three numbers. The limit is met to within rounding."""
    steps = (limit - base) / step * (1 + 1e-12) if step else math.nan
    return computed(int(steps) + 1 if 0 <= steps < 2**53 else 0, lambda k: base + step * k)
