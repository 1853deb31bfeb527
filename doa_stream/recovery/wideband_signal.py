"""The cleaned samples of a window of sound, on every channel."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_stream.conditioning.clicks import Cleaned
from doa_stream.model import Bools, Floats


def restore(
    cleaned: Cleaned, good: Bools, signs: NDArray[np.float32], places: Floats, lags: Floats
) -> Floats:
    """(rows, channels). A channel left out is its nearest good one, moved by `lags`, in samples."""
    sound = cleaned.sound * (signs * good).astype(float)[:, None]
    sound -= sound.mean(axis=1, keepdims=True)
    rows, kept = sound.shape[1], np.flatnonzero(good)
    for channel in np.flatnonzero(~good) if kept.size else ():
        nearest = kept[np.abs(places[kept] - places[channel]).argmin()]
        lag = lags[channel] - lags[nearest]
        length = fft.next_fast_len(rows + min(int(abs(lag)), rows) + 1, real=True)
        turns = np.exp(-2j * np.pi * lag * fft.rfftfreq(length))
        sound[channel] = fft.irfft(fft.rfft(sound[nearest], length) * turns, length)[:rows]
    with np.errstate(over="ignore"):
        return np.asarray(np.nan_to_num(sound.T * cleaned.unit))
