"""Telling an echo from a source: an echo repeats what came from another direction a moment before."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from doa_stream.model import Floats

LONGEST = 2**14
"""Rows that are compared. Chance then correlates by 0.03, a seventh of what a room's echoes do."""
RESOLVED = 0.5
"""Two waves are told apart at the frequencies where their responses correlate by less than this."""
SMOOTHING = 65
"""Bins that each beam's spectrum is flattened over."""
UNRELATED = 0.02
"""Two sounds repeat less of each other than this by chance, in a quarter of a second of speech's band."""
AT_ONCE = 4
"""Samples. A likeness at so short a lag is one beam leaking into the other."""


def repeats(sound: NDArray[np.float32], delays: Floats, band: tuple[float, float]) -> Floats:
    """At [i, j], the part of wave j's power that repeats wave i, less the part that foretells it.

    `sound` is (channels, rows), `delays` (waves, channels) in samples, and `band` in cycles a sample.
    """
    steps = np.diff(sound)
    if steps.shape[1] > LONGEST:
        parts = steps[:, : steps.shape[1] // LONGEST * LONGEST].reshape(len(steps), -1, LONGEST)
        steps = parts[:, np.abs(parts[0]).sum(axis=1).argmax()]
    length = fft.next_fast_len(steps.shape[1], real=True)
    first, last = int(band[0] * length), int(band[1] * length) + 1
    spectra = fft.rfft(steps, length)[:, first:last]
    phases = (2 * np.pi / length * delays).astype(np.float32)[..., None] * np.arange(first, last, dtype="f4")
    waves = np.empty(phases.shape, np.complex64)
    waves.real, waves.imag = np.cos(phases), np.sin(phases)
    beams, shares = (waves * spectra).mean(axis=1), np.zeros((len(delays), len(delays)))
    for i, j in combinations(range(len(delays)), 2):
        overlap = (waves[i] * waves[j].conj()).mean(axis=0)
        resolved = np.abs(overlap) < RESOLVED
        pair = np.array([beams[i] - overlap * beams[j], beams[j] - overlap.conj() * beams[i]])
        sizes = np.sqrt(np.abs(ndimage.uniform_filter1d(pair.real**2 + pair.imag**2, SMOOTHING)))
        cross = pair[1] * pair[0].conj() * (resolved / (sizes[0] * sizes[1] + np.float32(1e-20)))
        likeness = np.abs(fft.ifft(cross, length, norm="forward")) / max(resolved.sum(), SMOOTHING)
        later, earlier = likeness[AT_ONCE : length // 4].max(), likeness[-length // 4 : -AT_ONCE].max()
        shares[i, j] = min(later, 1) ** 2 - min(earlier, 1) ** 2
    return shares - shares.T
