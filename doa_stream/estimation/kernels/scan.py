"""Looking through a fit's residual for one more source."""

import numpy as np

from doa_stream.compiled import kernel
from doa_stream.model import Floats, Ints
from doa_stream.recovery.kernels.algebra import power
from doa_stream.recovery.kernels.fourier import folds, transform


@kernel
def scan(
    steps: Floats, stack: Floats, weights: Floats, indices: Ints, starts: Ints, size: int, threads: int
) -> tuple[Floats, float, float]:
    """The fall in misfit from one more wave at `size` steps round the circle; the largest; the largest beside
    one of `steps`.

    This is the residual's periodogram over the part of each wave that the fitted ones do not span, so it
    also finds a source hiding within a beamwidth of another.
    """
    r = steps.size
    falls, room = np.zeros(size), np.empty(size)
    work = np.empty((r + 1, size), np.complex128)
    for row in range(starts.size - 1):
        work.fill(0j)
        kept, low, high = 0.0, np.uint64(starts[row]), np.uint64(starts[row + 1])
        for i in range(low, high):
            kept += weights[i]
        for a in range(r + 1):
            b = a if a < r else 2 * r
            for i in range(low, high):
                work[a, np.uint64(indices[i])] = complex(
                    weights[i] * stack[b, 0, i], weights[i] * stack[b, 1, i]
                )
        transform(work, True, threads)
        room.fill(kept)
        for a in range(r):
            spectrum = work[a]
            for t in range(size):
                room[t] -= power(spectrum[t])
        spectrum = work[r]
        for t in range(size):
            falls[t] += power(spectrum[t]) / (abs(room[t]) + 1e-9 * kept + 1e-100)
    count = folds(size)
    if count > 1:  # out of folded order
        for j in range(size // count):
            for k in range(count):
                room[k + count * j] = falls[k * (size // count) + j]
        falls = room
    largest = beside = 0.0
    for t in range(size):
        largest = falls[t] if falls[t] > largest else largest
    for a in range(r):
        centre = int(np.floor(steps[a] / (2 * np.pi) * size + 0.5))
        for t in range(centre - 1, centre + 2):
            beside = max(beside, falls[t % size])
    return falls, largest, beside
