"""The sensors that a block has, as a line: its beams, and ESPRIT and root-MUSIC along it."""

import math
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from doa_stream.model import Array, Complexes, Floats, Ints

DENSITY = 4
"""Beams for each beamwidth, so that a peak between two of them loses 5% of its energy at most."""
TABLE = 2**14
"""Up to this many entries, a table of steering vectors is faster than an FFT."""
MOST_BEAMS = 2**23


class Line:
    """Some `channels` of an array. Their `places` are in wavelengths from the whole array's centre."""

    def __init__(self, array: Array, channels: Ints) -> None:
        self.channels, self.size = channels, len(channels)
        self.places: Floats = array.places[channels] - array.aperture / 2
        self.turn = array.phase_sign * math.tau
        self.aperture = float(np.ptp(self.places)) if self.size else 0.0
        distinct = len(np.unique(self.places))
        self.beamwidth = (1 - 1 / distinct) / self.aperture if self.aperture else 2.0
        self.distinct, self.zeros = distinct, np.zeros(self.size, complex)
        self.grid: Ints | None = None
        """Each sensor's index on the coarsest grid that holds them all, if there is one."""
        self.period = math.inf
        if self.aperture:
            own = array if array.grid is not None else Array.from_positions(self.places)
            if own.grid is not None and np.ptp(grid := own.grid[channels] if own is array else own.grid):
                grid = grid - grid.min()
                stride = int(np.gcd.reduce(grid))
                self.grid, self.period = grid // stride, 1 / (stride * own.spacing)
        self.cells = max(min(self.period, 2 + 2 * self.beamwidth) / self.beamwidth, 1.0)
        """How many beamwidths a search for a source covers."""

    def steering(self, sines: Floats) -> Complexes:
        """Of shape (waves, sensors)."""
        return np.asarray(np.exp(1j * self.turn * np.outer(sines, self.places)))

    def wrapped(self, sines: Floats) -> Floats:
        return sines if self.period == math.inf else sines - self.period * np.rint(sines / self.period)

    def distances(self, sines: Floats) -> Floats:
        """Between each two, in beamwidths, the short way round; infinite from a wave to itself."""
        apart = np.abs(self.wrapped(sines[:, None] - sines)) / self.beamwidth
        apart.flat[:: len(sines) + 1] = np.inf
        return apart

    @cached_property
    def beam_sines(self) -> Floats:
        if self.grid is None:
            reach = 1 + self.beamwidth / 2
            return np.linspace(-reach, reach, min(math.ceil(DENSITY * self.cells) + 8, MOST_BEAMS))
        count = fft.next_fast_len(DENSITY * (int(self.grid.max()) + 1))
        return fft.fftfreq(count) * math.copysign(self.period, self.turn)

    def energies(self, vectors: Complexes) -> Floats:
        """The energy in each beam, summed over `vectors`."""
        count = len(self.beam_sines)
        if len(self.beams) and len(vectors) * count <= 128 * TABLE:
            return _squares(vectors.conj() @ self.beams.T)
        if self.grid is None:
            pieces = np.array_split(self.beam_sines, 1 + count * max(vectors.shape) // (16 * TABLE))
            return np.concatenate([_squares(vectors @ self.steering(-piece).T) for piece in pieces])
        total, step = np.zeros(count), max(16 * TABLE // count, 1)
        for first in range(0, len(vectors), step):
            total += _squares(fft.fft(self.on_grid(vectors[first : first + step]), count))
        return total

    def on_grid(self, vectors: Complexes) -> Complexes:
        """The vectors summed into the grid's points, with zeros where there is no sensor."""
        assert self.grid is not None
        spread = np.zeros((len(vectors), int(self.grid.max()) + 1), complex)
        if self.uniform:
            spread[:, self.grid] = vectors
        else:
            np.add.at(spread.T, self.grid, vectors.T)
        return spread

    @cached_property
    def pairs(self) -> Ints:
        """The pairs of sensors that are one grid step apart, which ESPRIT needs."""
        if self.grid is None:
            return np.empty((0, 2), int)
        order = np.argsort(self.grid)
        return np.ascontiguousarray(np.column_stack([order[:-1], order[1:]])[np.diff(self.grid[order]) == 1])

    @cached_property
    def uniform(self) -> bool:
        return len(self.pairs) == self.size - 1

    @cached_property
    def beams(self) -> Complexes:
        """The steering vectors at `beam_sines`; none if a table of them would be slower than an FFT."""
        small = len(self.beam_sines) * self.size <= (TABLE if self.grid is not None else 16 * TABLE)
        return self.steering(self.beam_sines if small else np.empty(0))

    def smoothed(self, patterns: Complexes, count: int, method: str = "esprit") -> Floats:
        """`count` sines on a uniform line. With fewer patterns than that, subarrays stand in for more."""
        rows = self.on_grid(patterns)
        if len(rows) < count:
            side = max(min(self.size + 1 - math.ceil(count / len(rows)), 2 * self.size // 3 + 1), count + 1)
            rows = np.lib.stride_tricks.sliding_window_view(rows, side, axis=1).reshape(-1, side)
            rows = np.concatenate([rows, rows[:, ::-1].conj()])
        basis = np.linalg.svd(rows, full_matrices=False)[2][:count]
        steps = shift_steps(basis[:, :-1], basis[:, 1:])
        return (root_music(basis, steps) if method == "root-music" else steps) * (self.period / self.turn)


def _squares(beams: Complexes) -> Floats:
    return np.asarray((beams.real**2 + beams.imag**2).sum(axis=0))


def shift_steps(first: Complexes, second: Complexes) -> Floats:
    """ESPRIT: the phases of the eigenvalues of the least-squares map from `first` to `second`."""
    # LAPACK is called directly since, at this size, NumPy's checks take longer than the work.
    shift = lapack.zgels(first.T, second.T)[1][: len(first)]
    roots = (
        lapack.zgeev(shift, compute_vl=0, compute_vr=0)[0] if np.isfinite(shift).all() else shift[0].real > 0
    )
    return np.asarray(np.arctan2(roots.imag, roots.real), float)


def root_music(basis: Complexes, guesses: Floats) -> Floats:
    """The phases of the roots of the MUSIC polynomial of orthonormal `basis` that are nearest to `guesses`.

    Roots come in close pairs mirrored in the unit circle, so each step solves a quadratic, not a line.
    """
    side = basis.shape[1]
    lags = np.arange(1 - side, side)
    terms = -fft.ifft(_squares(fft.fft(basis, 2 * side)))[lags]
    terms[side - 1] += side
    roots = guesses.astype(complex)
    for _ in range(20):
        parts = terms * np.exp(-1j * np.outer(roots, lags))
        value, slope, curve = parts.sum(axis=1), -1j * parts @ lags, -parts @ lags**2
        radical = np.sqrt(slope**2 - 2 * value * curve)
        divisor = slope + np.where((slope * radical.conj()).real > 0, radical, -radical)
        near = np.abs(value) * side < 2 * np.abs(divisor)
        roots -= np.where(near, 2 * value / np.where(near, divisor, 1), 0)
    strayed = 2 * np.abs(roots.real - guesses)[:, None] > np.abs(guesses[:, None] - guesses) + 9 * np.eye(
        len(roots)
    )
    return np.where(strayed.any(axis=1), guesses, roots.real)
