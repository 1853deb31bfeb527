"""Which of a mixture's waves are sources, and what the window's status is."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from doa_stream.checking.wideband_errors import TONE_BINS, Checked
from doa_stream.explanation.wideband_mixture import Mixture
from doa_stream.model import Floats

ECHO_EVIDENCE = 3.0
"""The evidence a cell that an echo can gather, over the part of its power that repeats the source."""
GRATING = 0.98
"""Two responses that correlate by this much are the same, to within a real array's errors."""
STANDING = 0.1
"""In sine: the lasting error past which a tone is taken for a standing wave.

Gains 1 dB apart give less on half a wavelength of aperture. In simulated rooms such errors have long tails.
"""
AGREEMENT = (0.3, 0.9)
"""The correlation with the other channels that shows a polarity: over a wide band, and for a tone."""


def echoes(mixture: Mixture, repeated: Floats) -> list[bool]:
    """The waves whose evidence is no more than their likeness to an earlier wave accounts for."""
    evidence = mixture.evidence
    bar = ECHO_EVIDENCE * max(mixture.count, sum(evidence))
    found = [own < bar * max(likeness) for own, likeness in zip(evidence, repeated.T.tolist(), strict=True)]
    found[evidence.index(max(evidence))] &= not all(found)
    return found


def upside_down(one: Checked) -> list[int]:
    """The few channels that oppose a wave which all the others follow."""
    needed = max(AGREEMENT[0], AGREEMENT[1] * min(2 / math.sqrt(one.bins), 1) + one.ripple / one.bins * 4)
    agreements = one.agreements.tolist()
    opposed = [channel for channel, agreement in enumerate(agreements) if agreement < 0]
    return opposed if 4 * len(opposed) <= len(agreements) and min(map(abs, agreements)) > needed else []


def standing(one: Checked) -> bool:
    """Whether a tone is the sum of a source and its echoes, which one frequency cannot take apart."""
    return one.bins <= TONE_BINS and one.lasting > STANDING**2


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
