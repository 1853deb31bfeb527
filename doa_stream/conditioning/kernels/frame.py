"""A line of sensors as the kernels see it, and one snapshot's usable samples.

A sensor's place runs from -1 to 1 along the line. A direction is a `slope`: the wave's phase at place 1, in
radians, which is proportional to the sine of its angle. A beamwidth is then about pi on every array.
"""

import math

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.limits import MAX_SENSORS
from doa_stream.model import Array, Complexes, Floats
from doa_stream.recovery.kernels.algebra import select_with
from doa_stream.recovery.kernels.hankel import Hankel
from doa_stream.workspace import Workspace

HUGE = 1e30
"""Samples this many times the median are clipped, so that their squares stay finite."""
LARGEST = 1e300
"""A frame's unit stays within this factor of 1, whatever the calibration makes of it."""
FINE_PITCH = 1 / 16
"""Wavelengths. Places on no grid are rounded to this for scanning only, which costs under 0.1 dB."""


class Line(Workspace):
    """The geometry and the calibration. Every array is in order of place."""

    def __init__(self, array: Array, correction: Complexes | None) -> None:
        self.sensors, self.half = array.sensors, array.aperture / 2
        self.channels = np.argsort(array.places, kind="stable")
        places = array.places[self.channels]
        self.places = places / self.half - 1
        self.endfire = array.phase_sign * 2 * math.pi * self.half
        """The slope of a source at +90 degrees."""

        grid = array.grid if array.aperture < MAX_SENSORS * array.spacing else None
        points = min(max(array.aperture / FINE_PITCH, 4 * array.sensors), 2 * MAX_SENSORS)
        fine = np.rint(places / array.aperture * math.ceil(points)).astype(np.int64)
        self.on_grid, self.indices = grid is not None, fine if grid is None else grid[self.channels]
        self.length = int(self.indices[-1]) + 1
        self.arm = (self.length - 1) / 2
        """A slope, over the phase step from one grid point to the next."""
        self.beamwidth = math.pi * array.aperture / (array.aperture + array.spacing)
        uneven = array.positions is not None and abs(self.endfire) + self.beamwidth < math.pi * self.arm
        self.steepest = abs(self.endfire) + self.beamwidth if uneven else math.inf
        """The largest slope looked for. An uneven line's fine grid has many that no direction gives. On an
        even one they are looked for too, since they show a wrong spacing."""

        factors = np.ones(array.sensors, complex) if correction is None else correction[self.channels]
        sizes = np.abs(factors)
        self.unit = float(np.nanmedian(sizes))
        self.rotations = np.where(np.isnan(sizes), np.nan, np.exp(1j * np.angle(np.nan_to_num(factors))))
        self.scales = np.clip(self.unit / np.nan_to_num(sizes, nan=self.unit), 1 / HUGE, HUGE)
        """Each sensor's gain. The model is scaled by it and the samples are not, so the noise stays white."""
        self.trust = np.minimum(self.scales**2, 1) / np.bincount(self.indices)[self.indices]
        self.turns = np.exp(1j * self.beamwidth * self.places)
        """What moves a wave by one beamwidth."""
        super().__init__()


class Frame(Workspace):
    """The samples that are there, finite and not barred, in units of their median size."""

    def __init__(self, line: Line) -> None:
        self.line, self.count, self.observed, self.distinct = line, 0, 0, 0
        """How many samples are usable, how many came, and at how many places the usable ones are."""
        self.sensors, self.values = np.empty(line.sensors, np.int64), np.empty(line.sensors, complex)
        self.places, self.scales, self.scratch = np.empty((3, line.sensors))
        self.unit, self.stride = 1.0, 1
        self.period, self.cells = 1.0, 1.0
        """Slopes a period apart give the same samples. The directions that differ span so many beamwidths."""
        super().__init__()


@in_place
def is_there(value: complex) -> bool:
    """Whether neither part is NaN."""
    return (value.real == value.real) & (value.imag == value.imag)


@in_place
def gather(frame: Frame, samples: Complexes, polarity: Floats) -> None:
    """Take in one sample a channel. A sensor's `polarity` is 1, or -1 to mend it, or 0 to leave it out."""
    line, sensors, values, sizes = frame.line, frame.sensors, frame.values, frame.scales
    count = nonzero = observed = np.uint64(0)
    for k in range(line.sensors):  # without branches, which a random mask would make costly
        value = samples[np.uint64(line.channels[k])]
        size = abs(value.real) / 2 + abs(value.imag) / 2
        there = is_there(value) & is_there(line.rotations[k])
        usable = there & (size < np.inf) & (polarity[k] != 0)
        sensors[count], values[count], sizes[nonzero] = k, value, size
        observed += np.uint64(there)
        count += np.uint64(usable)
        nonzero += np.uint64(usable & (size > 1 / LARGEST))
    frame.count, frame.observed = int(count), int(observed)
    unit = select_with(sizes[:nonzero], int(nonzero) // 2, frame.scratch) if nonzero else 1.0
    stride, distinct, scale = 0, 0, 1 / unit
    for i in range(frame.count):
        k = sensors[i]
        real, imag = values[i].real * scale, values[i].imag * scale
        clipped = complex(
            min(max(real, -HUGE), HUGE) * polarity[k], min(max(imag, -HUGE), HUGE) * polarity[k]
        )
        values[i], frame.places[i], frame.scales[i] = (
            clipped * line.rotations[k],
            line.places[k],
            line.scales[k],
        )
        gap = line.indices[k] - line.indices[sensors[i - 1]] if i else 0
        distinct += gap > 0 or i == 0
        while gap and stride != 1:
            stride, gap = gap, stride % gap
    frame.unit, frame.distinct = min(max(unit * line.unit, 1 / LARGEST), LARGEST), distinct
    frame.stride = max(stride, 1) if line.on_grid else 1
    frame.period = 2 * np.pi * line.arm / frame.stride
    frame.cells = max(min(frame.period, 2 * line.steepest) / line.beamwidth, 1.0)


@in_place
def to_grid(frame: Frame, hankel: Hankel) -> None:
    """Hand the calibrated samples to HSNLD, to which the grid points without a sensor are missing samples."""
    hankel.count, hankel.stride = frame.count, frame.stride
    for i in range(frame.count):
        k, value, scale = np.uint64(frame.sensors[i]), frame.values[i], 1 / frame.scales[i]
        hankel.indices[i], hankel.trust[i] = frame.line.indices[k], frame.line.trust[k]
        hankel.values[i] = complex(value.real * scale, value.imag * scale)
