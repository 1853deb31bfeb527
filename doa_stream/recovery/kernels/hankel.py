"""Products with a square Hankel matrix and its symmetric factor, by FFT.

A factor `Z` has shape (rank, side) and stands for the matrix `Z.T @ Z`, whose `2 * side - 1` antidiagonals
are the signal. Transforms may be one shorter than that, so that 256 sensors need no FFT of 257: the last
antidiagonal is a single entry, which wraps onto the first and is moved back by hand.
"""

from doa_stream.compiled import inner
from doa_stream.model import Complexes
from doa_stream.recovery.kernels.fourier import transform


@inner
def spectra_of(rows: Complexes, out: Complexes, threads: int) -> None:
    """The FFT of each row, padded or cut to the length of `out`."""
    kept = min(rows.shape[1], out.shape[1])
    for a in range(len(rows)):
        source, target = rows[a], out[a]
        for i in range(kept):
            target[i] = source[i]
        padding = target[kept:]
        for i in range(padding.size):
            padding[i] = 0
    transform(out, True, threads)


@inner
def antidiagonal_means(
    a: Complexes, b: Complexes, a_spectra: Complexes, b_spectra: Complexes, out: Complexes, threads: int
) -> None:
    """The signal nearest to `a.T @ b`. `out` has room for the transform and for every antidiagonal."""
    side, size = a.shape[1], a_spectra.shape[1]
    last = 2 * side - 2
    corner = 0j
    for t in range(size):
        out[t] = 0
    for row in range(len(a)):
        corner += a[row, side - 1] * b[row, side - 1]
        left, right = a_spectra[row], b_spectra[row]
        for t in range(size):
            out[t] += left[t] * right[t]
    transform(out[:size].reshape(1, size), False, threads)
    if size == last:
        out[0] -= corner
        out[last] = corner
    for t in range(last + 1):
        share = 1.0 / (min(t, last - t) + 1)
        out[t] = complex(out[t].real * share, out[t].imag * share)


@inner
def multiply(signal: Complexes, factor: Complexes, spectra: Complexes, out: Complexes, threads: int) -> None:
    """`conj(factor) @ hankel(signal)` in the first columns of `out`. Overwrites `signal`."""
    side, size = factor.shape[1], spectra.shape[1]
    last = 2 * side - 2
    wrapped = signal[last] - signal[0] if size == last else 0j
    for t in range(last + 1, size):
        signal[t] = 0
    transform(signal[:size].reshape(1, size), True, threads)
    for a in range(len(factor)):
        spectrum, target = spectra[a], out[a]
        for t in range(size):
            target[t] = signal[t] * spectrum[t].conjugate()
    transform(out, False, threads)
    for a in range(len(factor)):
        out[a, side - 1] += wrapped * factor[a, side - 1].conjugate()
