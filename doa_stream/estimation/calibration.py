"""The released home of `doa_stream.conditioning.calibration`."""

from doa_stream.conditioning.calibration import calibrate, correction

__all__ = ["calibrate", "correction"]
