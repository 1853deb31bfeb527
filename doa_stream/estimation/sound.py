"""A window of real, wideband samples."""

from doa_stream.errors import InputError
from doa_stream.estimation.measurement import Measurement, Options
from doa_stream.model import Array, Floats, Samples


class SoundEstimator:
    def __init__(self, array: Array, options: Options) -> None:
        self._array, self._options = array, options

    def measure(self, rows: Samples, expected: Floats) -> Measurement:
        raise InputError("sound is not supported")
