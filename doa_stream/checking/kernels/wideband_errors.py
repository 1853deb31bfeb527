"""How each channel departs from a fitted wave."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import kernel
from doa_stream.model import Floats, Ints


class Departures(NamedTuple):
    lags: Floats
    """Each channel's delay, in seconds, beyond the wave's."""
    agreements: Floats
    """Each channel's correlation with the sum of the others, from -1 to 1."""
    matches: NDArray[np.float32]
    """The part of each cell's power that the wave holds, without whitening."""


@kernel
def departures(
    plain: NDArray[np.complex64], bins: Ints, hertz: Floats, delays: Floats, pulls: NDArray[np.float32]
) -> Departures:
    count, size = plain.shape
    wave, aligned = np.empty(size, np.complex64), np.empty(size, np.complex64)
    turned, held, along, sizes = np.zeros(size), 1e-30, np.zeros(size), np.full(size, 1e-30)
    matches, reached = np.empty(count, np.float32), -1
    for cell, f in enumerate(bins):
        omega = 2 * np.pi * hertz[f]
        if f != reached:
            reached = f
            for m in range(size):
                phase = np.float32(omega * delays[m])
                wave[m] = complex(np.cos(phase), np.sin(phase))
        beam, energy = np.complex64(0), 1e-60
        for m in range(size):
            aligned[m] = wave[m] * plain[cell, m]
            beam += aligned[m]
            energy += aligned[m].real ** 2 + aligned[m].imag ** 2
        power, weight = float(beam.real) ** 2 + float(beam.imag) ** 2, pulls[cell] / energy
        matches[cell] = power / (size * energy)
        held += weight * omega * omega * power / size
        for m in range(size):
            product = aligned[m] * (beam - aligned[m]).conjugate()
            turned[m] -= weight * omega * product.imag
            along[m] += weight * product.real
            sizes[m] += weight * np.sqrt(float(product.real) ** 2 + float(product.imag) ** 2)
    return Departures(turned / held, along / sizes, matches)
