"""What an array and the options settle before any sound is heard: the band, the frames and the gains."""

import numpy as np

from doa_stream.conditioning.spectrogram import frame_length
from doa_stream.errors import InputError, option
from doa_stream.model import Bools, Complexes, Floats

LOWEST_BIN = 2
"""By default. Lower bins hold mains hum, drift, and their own mirror images."""
TOP = 0.475
"""Of the sample rate, by default. A converter's filter lets aliases in above it."""
WIDEST = 340
"""Wavelengths across the array at the top of the default band: all that the largest grid resolves."""


class Band:
    """The frequencies to use at `rate` rows a second, where a wave crosses the array in `transit` rows."""

    def __init__(self, given: tuple[float, float] | None, rate: float, transit: float) -> None:
        self.low, self.high = given or (0.0, min(TOP, WIDEST / transit) * rate)
        self._rate, self._transit, self._lowest = rate, transit, 1 if given else LOWEST_BIN
        named = f"{option('band')} {self.low:g} to {self.high:g} Hz"
        if self.high > rate / 2:
            raise InputError(f"{named} goes above half the sample rate, which is {rate / 2:g} Hz")
        if self.low < 0:
            raise InputError(f"{named} starts below 0, and sound has no negative frequencies")
        length = self._usual = frame_length(rate, transit, self.high)
        if not length:
            raise InputError(
                f"a wave takes {transit:.0f} samples to cross this array, which is too many: "
                "check that its lengths are in metres, or lower the sample rate"
            )
        if not self.bins(length).any():
            raise InputError(f"{named} holds no frequency bin: they are {rate / length:g} Hz apart")

    def frame(self, rows: int) -> int:
        """The frame length for a window of so many rows, or 0 if it is too short to show the band."""
        length = frame_length(self._rate, self._transit, self.high, rows)
        return length if length == self._usual or (length and self.bins(length).any()) else 0

    def bins(self, length: int) -> Bools:
        """Which bins of a frame overlap the band."""
        bins, scale = np.arange(length // 2 + 1), length / self._rate
        first, end = max(self.low * scale - 0.5, self._lowest), min(self.high * scale + 0.5, length // 2)
        return np.asarray((bins >= first) & (bins < end))


def real_gains(correction: Complexes | None) -> Floats | None:
    if correction is None:
        return None
    if (np.abs(correction.imag) > 1e-6 * np.abs(correction)).any():
        raise InputError(
            f"{option('calibration')} for sound must be real gains, since a phase holds at one frequency only"
        )
    return correction.real
