"""Which of a mixture's waves are sources, and what the window's status is."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from doa_stream.checking.wideband_errors import Checked
from doa_stream.conditioning.spectrogram import Spectrogram
from doa_stream.explanation.wideband_mixture import Mixture
from doa_stream.model import Bools, Floats
from doa_stream.recovery.wideband_cells import Cells, Layout

ECHO_EVIDENCE = 3.0
"""The evidence a cell that an echo can gather, over the part of its power that repeats the source."""
RANK_ONE = 0.8
"""A bin whose channels are this coherent holds one sound, or a few in turn."""
UNEXPLAINED = 0.5
"""Where such bins match their best wave by less than this, the array is not what it is said to be."""
GRATING = 0.98
"""Two responses that correlate by this much are the same, to within a real array's errors."""
AGREEMENT = (0.3, 0.9)
"""The correlation with the other channels that shows a polarity: over a wide band, and for a tone."""


def echoes(mixture: Mixture, repeated: Floats) -> Bools:
    """The waves whose evidence is no more than their likeness to an earlier wave accounts for."""
    evidence = np.array(mixture.evidence) / max(mixture.count, sum(mixture.evidence))
    found = evidence < ECHO_EVIDENCE * repeated.max(axis=0)
    found[evidence.argmax()] &= not found.all()
    return np.asarray(found)


def upside_down(one: Checked) -> Bools:
    """The few channels that oppose a wave which all the others follow."""
    needed = max(AGREEMENT[0], AGREEMENT[1] * min(2 / math.sqrt(one.bins), 1) + one.ripple / one.bins * 4)
    opposed = one.agreements < 0
    return opposed & (4 * opposed.sum() <= len(opposed)) & (np.abs(one.agreements).min() > needed)


def misfits(spectra: Spectrogram, layout: Layout, cells: Cells, waves: Sequence[Checked]) -> bool:
    """Whether a wave comes from beyond endfire, or the channels are coherent in a way that no wave is."""
    if any(one.beyond for one in waves):
        return True
    size = len(layout.channels)
    matches = np.max([one.matches for one in waves], axis=0) if waves else np.full(len(cells.bins), 1 / size)
    pairs = spectra.coherence[layout.channels[:, None], layout.channels].sum(axis=(0, 1)) / (
        size * (size - 1)
    )
    chance = 1 / spectra.values.shape[1]
    weights = (
        cells.weights * ((pairs - chance - layout.diffuse) > RANK_ONE**2 * (1 - layout.diffuse))[cells.bins]
    )
    weights *= layout.diffuse[cells.bins] < UNEXPLAINED
    explained = (size * matches - 1) / (size - 1)
    return bool(3 * weights.sum() > cells.weights.sum() and weights @ explained < UNEXPLAINED * weights.sum())


def alias_period(seconds: Floats, one: Checked, rivals: Sequence[float]) -> float:
    """The step in sine to a wave's nearest rival, if that gives the very same samples; else infinity."""
    if not rivals:
        return math.inf
    step = min(abs(rival - one.sine) for rival in rivals)
    same = abs(np.exp(2j * np.pi * one.hertz * step * seconds).mean()) > GRATING
    return step if same else math.inf


def overlap(sources: Sequence[Checked]) -> bool:
    """Whether any two intervals of two standard deviations meet."""
    return any(
        abs(a.sine - b.sine) < 2 * (math.sqrt(a.variance) + math.sqrt(b.variance))
        for a, b in combinations(sources, 2)
    )
