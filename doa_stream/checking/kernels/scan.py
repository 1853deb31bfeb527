"""Looking through a fit's residual for one more source."""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.explanation.kernels.source import phasor
from doa_stream.recovery.kernels.algebra import TINY, power, vertex, wrapped, zero
from doa_stream.recovery.kernels.fourier import Fourier, transform
from doa_stream.workspace import Workspace

SHORT = 128
"""Grid points up to which a scan takes four steps a beamwidth, since that costs little. Beyond, it takes
two."""
SEEN = 0.95
"""The least that is seen of a peak between two steps, once it is interpolated."""


class Scan(Workspace):
    """`falls` is what one more wave would take from the misfit, at slopes `spacing` apart."""

    def __init__(self, fit: Fit) -> None:
        line = fit.frame.line
        self.fit, self.fourier = fit, Fourier((4 if line.length <= SHORT else 2) * line.length, 1, fold=False)
        size = self.fourier.size
        self.spacing = 2 * np.pi * line.arm / size
        self.falls, self.room, self.spectrum = np.empty(size), np.empty(size), np.empty((1, size), complex)
        super().__init__()


class Peak(NamedTuple):
    fall: float
    slope: float


@in_place
def periodogram(scan: Scan, row: int, curve: float) -> float:
    """Transform a row of the fit's stack, less a curvature. Returns the energy of a unit wave."""
    fit, frame, spectrum = scan.fit, scan.fit.frame, scan.spectrum[0]
    zero(spectrum)
    total = 0.0
    for i in range(frame.count):
        weight = fit.weights[i] * frame.scales[i]
        value = complex(weight * fit.stack[row, 0, i], weight * fit.stack[row, 1, i])
        value = value * phasor(-curve * frame.places[i] ** 2) if curve else value
        spectrum[np.uint64(frame.line.indices[np.uint64(frame.sensors[i])])] += value
        total += weight * frame.scales[i]
    transform(scan.fourier, scan.spectrum, True)
    fit.effort += scan.fourier.effort + 4 * spectrum.size + (30 if curve else 6) * frame.count
    return total


@in_place
def scan_residual(scan: Scan, curve: float, exact: bool) -> None:
    """Set `falls`: the residual's periodogram, over the part of each wave that the fitted ones do not span.

    Only an `exact` scan finds that part for each slope, and so sees a source that hides beside another.
    """
    fit, falls, room, spectrum = scan.fit, scan.falls, scan.room, scan.spectrum[0]
    total = periodogram(scan, fit.residual, curve)
    share = 1 / (total * (1 if exact else 1 - fit.rank / fit.frame.count) + TINY)
    for t in range(falls.size):
        falls[t], room[t] = share * power(spectrum[t]), 1.0
    for a in range(fit.rank if exact else 0):
        periodogram(scan, a, curve)
        for t in range(falls.size):
            room[t] -= share * power(spectrum[t])
    for t in range(falls.size if exact else 0):
        falls[t] /= abs(room[t]) + 1e-9
    if fit.frame.line.steepest < fit.frame.period / 2:
        edge = int(fit.frame.line.steepest / scan.spacing) + 1
        zero(falls[edge : max(falls.size - edge + 1, edge)])


@in_place
def peak_at(scan: Scan, at: int) -> Peak:
    """The peak at one step, moved to the top of the parabola through its neighbours' amplitudes."""
    falls, period = scan.falls, scan.fit.frame.period
    before, after = falls[(at - 1) % falls.size], falls[(at + 1) % falls.size]
    fall, offset = falls[at % falls.size], 0.0
    if 0 < before < fall and 0 < after < fall:
        offset, height = vertex(np.sqrt(before), np.sqrt(fall), np.sqrt(after))
        fall = height * height
    return Peak(fall, wrapped((at + offset) * scan.spacing, period))


@in_place
def highest(scan: Scan) -> Peak:
    """The highest of `falls`, among the slopes that differ on the samples."""
    falls, best, at = scan.falls, 0.0, 0
    for t in range(min(falls.size // scan.fit.frame.stride + 1, falls.size)):
        if falls[t] > best:
            best, at = falls[t], t
    return peak_at(scan, at)


@in_place
def beside(scan: Scan, slope: float, beamwidths: float) -> float:
    """The highest fall so near to `slope`."""
    centre, reach, best = slope / scan.spacing, beamwidths * scan.fit.frame.line.beamwidth / scan.spacing, 0.0
    for at in range(int(np.floor(centre - reach + 0.5)), int(np.floor(centre + reach + 0.5)) + 1):
        best = max(best, peak_at(scan, at).fall)
    return best


@in_place
def blank(scan: Scan, slope: float, beamwidths: float, under: float) -> None:
    """Zero the falls `under` a level that are so near to `slope` or an alias."""
    frame, falls = scan.fit.frame, scan.falls
    reach = beamwidths * frame.line.beamwidth / scan.spacing
    for alias in range(frame.stride):
        centre = (slope + alias * frame.period) / scan.spacing
        for t in range(int(np.ceil(centre - reach)), int(np.floor(centre + reach)) + 1):
            falls[t % falls.size] *= falls[t % falls.size] >= under
