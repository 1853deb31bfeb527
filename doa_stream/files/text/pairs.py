"""Whether unnamed real columns are (real, imaginary) pairs."""

import math

import numpy as np

from doa_stream.files.frames import RealAs
from doa_stream.files.samples import from_real
from doa_stream.files.variables import Values


def looks_paired(rows: Values) -> bool:
    """Whether nothing speaks clearly against (real, imaginary) pairs: neither the gaps nor the spectrum."""
    gaps = np.isnan(rows)
    whole, split = (gaps[:, ::2] & gaps[:, 1::2]).sum(), (gaps[:, ::2] ^ gaps[:, 1::2]).sum()
    if whole + split > 3:
        return bool(whole > split)
    rival = max(_sharpness(rows, "halves"), _sharpness(rows, "samples"))
    # Near broadside the readings are much alike, so a rival must win by a margin.
    return not rival > _sharpness(rows, "pairs") + 0.3 + 1 / math.sqrt(rows.size + 1)


def _sharpness(rows: Values, real_as: RealAs) -> float:
    """Minus the log of the spectral flatness, with the numbers read this way.

    A wrong reading splits each source into two or more lines, which makes the spectrum flatter.
    """
    samples = np.nan_to_num(from_real(rows, real_as), posinf=0, neginf=0)
    sensors = samples.shape[1]
    with np.errstate(all="ignore"):
        spectra = np.abs(np.fft.fft(samples * np.hanning(sensors + 2)[1:-1], 4 * sensors)) ** 2
        power = np.nansum(spectra / spectra.mean(axis=1, keepdims=True), axis=0)
        return float(-np.log(power / power.mean() + 1e-3).mean())
