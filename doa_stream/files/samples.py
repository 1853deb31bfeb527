"""What every reader does to the numbers that it has found, and says of those that it cannot use."""

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.frames import Ambiguous, ReadOptions, RealAs
from doa_stream.files.variables import Values, joined
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES

BOTH_SIDES = "the samples are real, so each source appears at both +theta and -theta"
ONE_CHANNEL = "it has one channel, and angles need two or more"


def as_sound() -> str:
    """How to have real samples taken as sound."""
    lengths = f"{option('spacing_m', ...)} or {option('positions_m', ...)}"
    return f"if they are sound, pass {lengths}, and {option('sample_rate', ...)} unless the file gives it"


def real_only(what: str) -> Ambiguous:
    return Ambiguous(
        f"{what} real numbers only, and angles need complex (I and Q) samples: pass "
        f"{option('real_as', 'pairs')} (re, im, re, im, ...), {option('real_as', 'halves')} "
        f"(all re, then all im) or {option('real_as', 'samples')}; {as_sound()}",
        [{"real_as": "samples"}],
    )


def no_carrier(options: ReadOptions) -> InputError:
    """For real numbers that could be sound or not, with lengths in metres and nothing to settle it."""
    lengths = (
        f"a spacing of {options.spacing_m:g} m needs" if options.spacing_m else "positions in metres need"
    )
    return InputError(f"{lengths} {option('frequency')}, or {option('sample_rate', ...)} if this is sound")


def from_real(values: Values, real_as: RealAs, axis: int = -1) -> Values:
    """Complex samples from real numbers that lie along `axis`."""
    values = np.moveaxis(values, axis, 0)
    if real_as == "samples":
        real, imag = values, np.zeros_like(values)
    else:
        real, imag = (values[::2], values[1::2]) if real_as == "pairs" else np.split(values, 2)
    return np.moveaxis(joined(real, imag), 0, axis)


def tidy(samples: Values, zeros_missing: bool) -> Values:
    """A native, row-major copy, in single precision where that loses nothing."""
    dtype = np.result_type(samples.dtype, np.float32)
    if dtype.char in "gG":
        dtype = np.dtype(complex if dtype.kind == "c" else float)
    with np.errstate(all="ignore"):
        samples = samples.astype(dtype, order="C")
    if zeros_missing:
        samples[samples == 0] = np.nan
    return samples


def check_frame(rows: int, sensors: int) -> None:
    if rows > MAX_ROWS or rows * sensors > MAX_SAMPLES:
        raise InputError(
            f"a frame of {rows} rows and {sensors} sensors is over the limit of {MAX_ROWS} rows and "
            f"{MAX_SAMPLES} samples; is {option('sensor_axis')} right?"
        )
