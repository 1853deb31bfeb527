"""Finding clicks and gaps in sound, and drawing a straight line across them."""

import numpy as np
from numpy.typing import NDArray

from doa_stream.compiled import inner, kernel
from doa_stream.model import Bools, Floats, Ints, Samples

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


@inner
def _bridge(sound: NDArray[np.float32], bad: Bools) -> None:
    """Replace each run of bad samples by the line between its neighbours."""
    rows, start = len(sound), 0
    while start < rows:
        end = start
        while end < rows and bad[end]:
            end += 1
        if end > start:
            left = sound[start - 1] if start else sound[end] if end < rows else np.float32(0)
            right = sound[end] if end < rows else left
            for n in range(start, end):
                sound[n] = left + (right - left) * (n - start + 1) / (end - start + 1)
        start = end + 1


@kernel
def normalise(rows: Samples, offsets: Floats, unit: float) -> NDArray[np.float32]:
    """(rows, channels) less their offsets and over `unit`, as (channels, rows). NaN stays NaN."""
    sound = np.empty(rows.shape[::-1], np.float32)
    scale = 1 / unit
    for channel in range(len(sound)):
        one, out, offset = rows[:, channel], sound[channel], offsets[channel]
        for n in range(len(out)):
            value = (one[n] - offset) * scale
            out[n] = HEADROOM if value > HEADROOM else -HEADROOM if value < -HEADROOM else value
    return sound


@kernel
def bridge_gaps(sound: NDArray[np.float32], missing: Bools) -> None:
    """Bridge what is missing from (channels, rows), in place."""
    for channel in range(len(sound)):
        _bridge(sound[channel], missing[channel])


@inner
def _step(sound: NDArray[np.float32], n: int) -> float:
    return float(abs(sound[n + 1] - sound[n])) if 0 <= n < len(sound) - 1 else 0.0


@inner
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


@kernel
def remove_clicks(sound: NDArray[np.float32], reach: int) -> Ints:
    """Bridge the clicks of (channels, rows) in place, and count them. A wave crosses in `reach` samples."""
    channels, rows = sound.shape
    blocks = (rows - 2) // BLOCK + 1
    counts = np.zeros(channels, np.int64)
    if blocks < 3:
        return counts
    levels, peaks = np.empty((channels, blocks), np.float32), np.empty((channels, blocks), np.float32)
    means, steps = np.empty(blocks, np.float32), np.empty(blocks * BLOCK, np.float32)
    by_block = steps.reshape(blocks, BLOCK)
    for channel in range(channels):
        one = sound[channel]
        later = one[1:]
        for n in range(len(later)):
            steps[n] = abs(later[n] - one[n])
        for n in range(rows - 1, len(steps)):
            steps[n] = steps[n - BLOCK]
        for block in range(blocks):
            total = fourths = np.float32(0)
            for n in range(BLOCK):
                step = by_block[block, n]
                total, fourths = total + step, fourths + (step * step) * (step * step)
            # The 4-norm bounds the largest step, and unlike a maximum it vectorises.
            means[block], peaks[channel, block] = total / BLOCK, np.sqrt(np.sqrt(fourths))
        for block in range(blocks):
            middle = min(max(block, 1), blocks - 2)
            a, b, c = means[middle - 1], means[middle], means[middle + 1]
            levels[channel, block] = max(min(a, b), min(max(a, b), c))
    bad, touched = np.zeros((channels, rows), np.bool_), np.zeros(channels, np.bool_)
    for channel in range(channels):
        last = -BLOCK
        for block in range(blocks):
            limit = CLICK * levels[channel, block]
            if peaks[channel, block] > limit:
                for n in range(block * BLOCK, min((block + 1) * BLOCK, rows - 1)):
                    size = abs(sound[channel, n + 1] - sound[channel, n])
                    if size <= limit:
                        continue
                    if _is_sound(sound, levels, channel, n, reach):
                        limit = ALIKE * size  # the rest of the same event
                    else:
                        # A click lies between a step away and a step back.
                        bad[channel, last + 1 if n - last < BLOCK // 2 else n + 1 : n + 1] = True
                        bad[channel, 0] |= n == 0
                        bad[channel, rows - 1] |= n == rows - 2
                        counts[channel] += size > CERTAIN * levels[channel, block]
                        last, touched[channel] = n, True
    for channel in range(channels):
        if touched[channel]:
            _bridge(sound[channel], bad[channel])
    return counts
