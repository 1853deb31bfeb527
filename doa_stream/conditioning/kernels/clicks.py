"""Finding clicks and gaps in sound, and drawing a straight line across them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import in_place, kernel
from doa_stream.conditioning.kernels.lanes import ranked
from doa_stream.model import Bools, Samples

SMALLEST = 1e-300
"""Samples below this have no finite reciprocal to scale them by, and are silence."""
PROBES = 63
"""Rows that the offset and the scale are taken from."""
STRIP = 512
"""Rows that are transposed or searched at once, within the cache."""
HEADROOM = 1e9
"""Samples are clipped this far above their median size, so that their powers stay finite."""
BLOCK = 32
"""Samples that share one local level: longer than a click, and shorter than a syllable's rise."""
CLICK = 8.0
"""A step of this many times the local mean step is 6.4 standard deviations: once in 10**10 by chance."""
CERTAIN = 16.0
"""Smaller clicks are bridged but not reported: a voice's pulses in a room can reach them on one channel."""
WITNESS = 3.5
"""Another channel heard the same event if it steps by this many times its own mean: 0.5% by chance."""
ALIKE = 3.0
"""Its step must also be within this factor of the first, in size or over each channel's own level."""
LONE = 0.15
"""A spike whose neighbours step by less than this part of it has not come through an anti-alias filter."""


class Normalised(NamedTuple):
    sound: NDArray[np.float32]
    """(channels, rows)"""
    unit: float
    finite: bool
    """Whether every sample was. The others are left to be bridged."""


@in_place
def _next(bad: Bools, start: int) -> int:
    """The first bad sample from `start` on, or the end. Strips are counted first, since that vectorises."""
    while start < len(bad) and not bad[start]:
        strip, count = bad[start : start + STRIP], 0
        for n in range(len(strip)):
            count += strip[n]
        while count and not bad[start]:
            start += 1
        start += 0 if count else len(strip)
    return start


@in_place
def _bridge(sound: NDArray[np.float32], bad: Bools) -> None:
    """Replace each run of bad samples by the line between its neighbours."""
    rows, start = len(sound), _next(bad, 0)
    while start < rows:
        end = start
        while end < rows and bad[end]:
            end += 1
        left = sound[start - 1] if start else sound[end] if end < rows else np.float32(0)
        right = sound[end] if end < rows else left
        for n in range(start, end):
            sound[n] = left + (right - left) * (n - start + 1) / (end - start + 1)
        start = _next(bad, end)


@in_place
def _largest(samples: Samples) -> float:
    largest = 0.0
    for sample in samples.flat:
        if largest < abs(sample) < np.inf:
            largest = float(abs(sample))
    return largest


@kernel
def normalise(samples: Samples) -> Normalised:
    """(rows, channels), less each channel's median and over the median size of all."""
    rows, channels = samples.shape
    stride = max(1, rows // PROBES) | 1
    offsets, one, sizes = (
        np.empty(channels),
        np.empty(rows // stride + 1),
        np.empty(channels * (rows // stride + 1)),
    )
    sized = 0
    for channel in range(channels):
        kept = 0
        for n in range(0, rows, stride):
            one[kept], sizes[sized] = samples[n, channel], abs(samples[n, channel])
            kept, sized = kept + (sizes[sized] < np.inf), sized + (0 < sizes[sized] < np.inf)
        offsets[channel] = ranked(one[:kept], kept // 2) if kept else 0.0
    unit = ranked(sizes[:sized], sized // 2) if sized else _largest(samples)
    unit = unit if unit > SMALLEST else 1.0
    sound, scale, finite = np.empty((channels, rows), np.float32), 1 / unit, 0
    column = np.empty(STRIP, samples.dtype)
    for first in range(0, rows, STRIP):
        strip = samples[first : first + STRIP]
        for channel in range(channels):
            out, offset = sound[channel, first:], offsets[channel]
            for n in range(len(strip)):
                column[n] = strip[n, channel]
            for n in range(len(strip)):
                value = (column[n] - offset) * scale
                out[n] = HEADROOM if value > HEADROOM else -HEADROOM if value < -HEADROOM else value
                finite += abs(column[n]) < np.inf
    return Normalised(sound, unit, finite == rows * channels)


@kernel
def bridge_gaps(sound: NDArray[np.float32], missing: Bools) -> None:
    """Bridge what is missing from (channels, rows), in place."""
    for channel in range(len(sound)):
        _bridge(sound[channel], missing[channel])


@in_place
def _step(sound: NDArray[np.float32], n: int) -> float:
    return float(abs(sound[n + 1] - sound[n])) if 0 <= n < len(sound) - 1 else 0.0


@in_place
def _is_sound(sound: NDArray[np.float32], levels: NDArray[np.float32], own: int, n: int, reach: int) -> bool:
    """Whether a third of the other live channels step too, as soon as a wave could bring it."""
    one, size = sound[own], _step(sound[own], n)
    first = n if _step(one, n + 1) > _step(one, n - 1) else n - 1
    lone = max(_step(one, first - 1), _step(one, first + 2)) < LONE * size
    block, others, witnesses = n // BLOCK, 0, 0
    for channel in range(len(sound)):
        others += channel != own and (levels[channel, block] > 0 or levels[own, block] == 0)
    for channel in range(len(sound)):
        level = levels[channel, block]
        if channel == own or (level == 0 and levels[own, block] > 0):
            continue
        if lone and ALIKE * abs(sound[channel, n + 1] - sound[channel, n]) > size:
            continue  # at the very same sample: a fault of the recorder
        alike = size if lone or level >= levels[own, block] else size * level / levels[own, block]
        needed = max(WITNESS * level, alike / ALIKE)
        for near in range(max(n - reach, 0), min(n + reach + 1, len(one) - 1)):
            if abs(sound[channel, near + 1] - sound[channel, near]) > needed:
                witnesses += 1
                break
        if 3 * witnesses >= max(others, 1):
            return True
    return False


@in_place
def _measure_steps(
    sound: NDArray[np.float32], means: NDArray[np.float32], peaks: NDArray[np.float32]
) -> None:
    """Each block's mean step, and a bound on its largest: the 4-norm, which unlike a maximum vectorises."""
    for block in range(len(means)):
        start = min(block * BLOCK, len(sound) - 1 - BLOCK)
        part = sound[start : start + BLOCK + 1]
        total = fourths = np.float32(0)
        for n in range(len(part) - 1):
            step = abs(part[n + 1] - part[n])
            total, fourths = total + step, fourths + (step * step) * (step * step)
        means[block], peaks[block] = total, fourths
    for block in range(len(means)):
        means[block], peaks[block] = means[block] / BLOCK, np.sqrt(np.sqrt(peaks[block]))


@in_place
def _mark_clicks(
    sound: NDArray[np.float32],
    levels: NDArray[np.float32],
    peaks: NDArray[np.float32],
    channel: int,
    reach: int,
    bad: Bools,
) -> float:
    """Mark a channel's `bad` samples. Gives the largest click over its level, or 0."""
    one, last, largest = sound[channel], -BLOCK, 0.0
    for block in range(len(peaks)):
        limit = CLICK * levels[channel, block]
        if peaks[block] <= limit:
            continue
        for n in range(block * BLOCK, min((block + 1) * BLOCK, len(one) - 1)):
            size = abs(one[n + 1] - one[n])
            if size <= limit:
                continue
            if _is_sound(sound, levels, channel, n, reach):
                limit = ALIKE * size  # the rest of the same event
                continue
            # A click lies between a step away and a step back.
            for between in range(last + 1 if n - last < BLOCK // 2 else n + 1, n + 1):
                bad[between] = True
            bad[0] |= n == 0
            bad[-1] |= n == len(one) - 2
            last, largest = n, max(largest, size / levels[channel, block])
    return largest


@kernel
def remove_clicks(sound: NDArray[np.float32], reach: int, mended: Bools) -> None:
    """Bridge the clicks of (channels, rows) in place, and mark the channels that had plain ones as `mended`.

    A wave crosses in `reach` samples.
    """
    channels, rows = sound.shape
    blocks = (rows - 2) // BLOCK + 1
    if blocks < 3:
        return
    levels, peaks = np.empty((channels, blocks), np.float32), np.empty((channels, blocks), np.float32)
    means = np.empty(blocks, np.float32)
    for channel in range(channels):
        _measure_steps(sound[channel], means, peaks[channel])
        inside = levels[channel, 1:]
        for block in range(blocks - 2):
            a, b, c = means[block], means[block + 1], means[block + 2]
            inside[block] = max(min(a, b), min(max(a, b), c))
        levels[channel, 0], levels[channel, -1] = inside[0], inside[-2]
    bad, largest = np.zeros((channels, rows), np.bool_), np.empty(channels)
    for channel in range(channels):
        largest[channel] = _mark_clicks(sound, levels, peaks[channel], channel, reach, bad[channel])
    for channel in range(channels):
        mended[channel] |= largest[channel] > CERTAIN
        if largest[channel]:
            _bridge(sound[channel], bad[channel])
