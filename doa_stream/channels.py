"""A choice of channels, as both the file readers and the pipeline take it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_integer, option
from doa_stream.limits import MAX_SENSORS


def check_channels(value: str | Sequence[int] | ArrayLike) -> tuple[int, ...]:
    """Two or more different channel numbers, from a sequence or from text such as "0-3,6" or "3-0"."""
    name = option("channels")
    if isinstance(value, str):
        numbers: list[Any] = []
        for part in value.split(","):
            if not (ends := re.fullmatch(r" *([0-9]{1,7})(?: *- *([0-9]{1,7}))? *", part)):
                raise InputError(f"{name} must be numbers and ranges, such as 0-3,6, not {value!r:.60}")
            first, last = int(ends[1]), int(ends[2] or ends[1])
            numbers += range(first, last + 1) if first <= last else range(first, last - 1, -1)
            if len(numbers) > MAX_SENSORS:
                raise InputError(f"{name} names more than {MAX_SENSORS} channels")
    else:
        numbers = np.ravel(np.asarray(value, dtype=object)).tolist()
    channels = tuple(check_integer(f"each of {name}", number, 0, MAX_SENSORS - 1) for number in numbers)
    if len(set(channels)) < len(channels):
        raise InputError(f"{name} names channel {np.argmax(np.bincount(channels))} more than once")
    if len(channels) < 2:
        raise InputError(f"{name} must name at least two channels, since one tells no direction")
    return channels
