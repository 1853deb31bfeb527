"""Plane waves on the array, and the samples they are fitted to.

A wave is described by its `step`: its phase advance from one sensor to the next, in radians.
"""

import numpy as np

from doa_stream.compiled import inner, kernel
from doa_stream.model import Bools, Complexes, Floats, Ints
from doa_stream.recovery.kernels.algebra import add_scaled, select

HUGE = 1e30


@inner
def phasor(phase: float) -> complex:
    return complex(np.cos(phase), np.sin(phase))


@inner
def wrapped(step: float, period: float) -> float:
    """The alias of `step` that is nearest to zero."""
    return float(step - period * np.floor(step / period + 0.5))


@inner
def sample_wave(step: float, sensors: int, indices: Ints, out: Floats) -> None:
    """The two parts of `exp(1j * step * indices)`, from two tables of about sqrt(sensors) entries."""
    bits = 1
    while 1 << (2 * bits) < sensors:
        bits += 1
    size = 1 << bits
    table = np.empty(2 * size, np.complex128)
    fine, coarse = phasor(step), phasor(step * size)
    table[0] = table[size] = 1
    for i in range(1, size):
        table[i] = table[i - 1] * fine
        table[size + i] = table[size + i - 1] * coarse
    for i in range(indices.size):
        value = table[np.uint64(indices[i] & (size - 1))] * table[np.uint64(size + (indices[i] >> bits))]
        out[0, i], out[1, i] = value.real, value.imag


@inner
def fill_wave(turn: complex, amplitude: complex, out: Complexes) -> None:
    """`amplitude * turn ** arange(out.size)`, by doubling the part that is done."""
    out[0] = amplitude
    done = np.int64(1)
    while done < out.size:
        rest = out[done : 2 * done]
        for i in range(rest.size):
            rest[i] = out[i] * turn
        done, turn = 2 * done, turn * turn


@kernel
def vandermonde_factor(steps: Floats, gains: Complexes, side: int) -> Complexes:
    """The symmetric Hankel factor of the waves with the first row of `gains`."""
    factor = np.empty((steps.size, side), np.complex128)
    for a in range(steps.size):
        fill_wave(phasor(steps[a]), np.sqrt(gains[0, a]), factor[a])
    return factor


@kernel
def synthesise(steps: Floats, gains: Complexes, sensors: int, scale: float) -> Complexes:
    """The sum of the waves on every sensor, for each row of `gains`."""
    signal, wave = np.zeros((len(gains), sensors), np.complex128), np.empty(sensors, np.complex128)
    for a in range(steps.size):
        fill_wave(phasor(steps[a]), complex(scale), wave)
        for row in range(len(gains)):
            add_scaled(signal[row], gains[row, a], wave)
    return signal


@kernel
def gather(samples: Complexes, barred: Bools) -> tuple[Ints, Complexes, Ints, float, int, int, Bools]:
    """Pack the usable samples, row after row, in units of their median size.

    Returns their sensors, their values, where each row starts, that unit, the common stride of the sensors,
    how many sensors gave a sample, and which gave one that is infinite or `barred`.
    """
    rows, sensors = samples.shape
    indices, values = np.empty(samples.size, np.int64), np.empty(samples.size, np.complex128)
    sizes, starts = np.empty(samples.size), np.empty(rows + 1, np.int64)
    seen, refused = np.zeros(sensors, np.bool_), np.zeros(sensors, np.bool_)
    count = nonzero = stride = observed = 0
    for row in range(rows):
        starts[row] = count
        for k in range(sensors):  # without branches, which a random mask would make costly
            value = samples[row, k]
            size = abs(value.real) / 2 + abs(value.imag) / 2
            usable = (size < np.inf) & ~barred[k]
            seen[k] |= size == size
            refused[k] |= (size == size) & ~usable
            indices[count], values[count], sizes[nonzero] = k, value, size
            count += usable
            nonzero += usable & (size > 1e-290)
        for i in range(starts[row] + 1, count):
            gap = indices[i] - indices[i - 1]
            while gap and stride != 1:
                stride, gap = gap, stride % gap
    starts[rows] = count
    for k in range(sensors):
        observed += seen[k]
    unit = select(sizes[:nonzero], nonzero // 2) if nonzero else 1.0
    for i in range(count):
        real, imag = values[i].real / unit, values[i].imag / unit
        values[i] = complex(min(max(real, -HUGE), HUGE), min(max(imag, -HUGE), HUGE))
    return indices[:count], values[:count], starts, unit, max(stride, 1), observed, refused
