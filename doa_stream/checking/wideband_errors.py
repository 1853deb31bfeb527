"""How far a wave's direction can be believed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from doa_stream.checking.kernels.wideband_errors import departures
from doa_stream.explanation.kernels.wavefronts import wave_delays
from doa_stream.explanation.wavefronts import Wave
from doa_stream.model import Floats
from doa_stream.recovery.wideband_cells import Cells

GROUPS = 12
"""Bands whose errors count as independent. An echo's error changes sign every few hundred hertz."""
ECHO_PULL = 0.04
"""The error in sine, over the sine, for each unit of misfit. Floor and ceiling echoes pull to broadside."""


class Checked(NamedTuple):
    sine: float
    variance: float
    hertz: float
    """The root-mean-square frequency of the wave's cells."""
    agreements: Floats
    matches: NDArray[np.float32]
    parts: tuple


def check_wave(cells: Cells, wave: Wave, array_error: float | None) -> Checked:
    """A wave's variance: its scatter between bands, its scatter between channels, and the pull of echoes."""
    lags = wave_delays(cells.seconds, wave.sine, wave.nearness)
    found = departures(cells.plain, cells.bins, cells.hertz, lags[0], wave.pulls)
    total = float(wave.pulls.sum()) + 1e-30
    hertz = math.sqrt(float(wave.pulls @ cells.hertz[cells.bins] ** 2) / total) or cells.step
    misfit = 1 - float(wave.pulls @ wave.match.matches) / total
    leverage = float(lags[1].var()) * len(cells.seconds)
    spare = max(len(cells.seconds) - 2 - (wave.nearness > 0), 1)
    channels = float(found.lags @ found.lags) / spare / leverage
    stated = (array_error or 0) ** 2 / 2 / (math.tau * hertz) ** 2 / leverage
    bands, echoes = _between_bands(cells, wave), (ECHO_PULL * misfit * wave.sine) ** 2
    variance = bands + max(channels, stated) + echoes
    return Checked(
        wave.sine,
        min(variance + 1e-12, 1.0),
        hertz,
        found.agreements,
        found.matches,
        (bands, channels, misfit, wave.covariance[0, 0]),
    )


def _between_bands(cells: Cells, wave: Wave) -> float:
    """The cluster-robust variance, from the steps that the cells of each band alone ask for."""
    information = np.cumsum(wave.pulls * wave.match.bends[0], dtype=float)
    groups = (GROUPS * information / (information[-1] * (1 + 1e-9) + 1e-30)).astype(int).clip(0)
    steps = np.bincount(groups, wave.pulls * (wave.covariance[0] @ wave.match.slopes))
    return float(steps @ steps) * GROUPS / (GROUPS - 3)


def visible(sine: float, variance: float) -> float:
    """The mean of a normal estimate's posterior, when every sine from -1 to 1 is as likely beforehand."""
    std = math.sqrt(variance)
    near, far = (1 - abs(sine)) / std, (-1 - abs(sine)) / std
    if near < -5:
        return math.copysign(1 + std / near, sine)
    shift = (math.exp(-near * near / 2) - math.exp(-far * far / 2)) / (special.ndtr(near) - special.ndtr(far))
    return sine - math.copysign(std * shift / math.sqrt(math.tau), sine)
