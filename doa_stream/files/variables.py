"""Arrays that stay in their file and are read a slab at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from doa_stream.errors import InputError
from doa_stream.files.frames import counted
from doa_stream.limits import MAX_SAMPLES

Values = NDArray[Any]
Opener = Callable[[bool], AbstractContextManager[IO[bytes]]]
"""Opens a file. The argument says whether the reader will have to seek backwards."""

SLAB = 2**19
"""How many samples are read at once."""


@dataclass(frozen=True)
class Variable:
    """`slabs(axis, start, step)` yields the array in pieces of `step` along `axis`, from `start` on."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    slabs: Callable[[int, int, int], Iterator[Values]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def load(self) -> Values:
        """The whole of a small array."""
        if not 0 < self.size <= MAX_SAMPLES:
            raise InputError(f"an array of shape {self.shape} must hold 1 to {MAX_SAMPLES} values")
        return np.concatenate(list(self.slabs(0, 0, 2 * MAX_SAMPLES)))

    def mapped(
        self, change: Callable[[Values], Values], shape: tuple[int, ...] | None = None, dtype: Any = complex
    ) -> "Variable":
        """This array with `change` applied to each slab."""
        return Variable(
            shape or self.shape, np.dtype(dtype), lambda *where: (change(s) for s in self.slabs(*where))
        )

    def transposed(self) -> "Variable":
        last = len(self.shape) - 1
        return Variable(
            self.shape[::-1], self.dtype, lambda axis, *rest: (s.T for s in self.slabs(last - axis, *rest))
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

    return Variable(real.shape, np.dtype(complex), slabs)
