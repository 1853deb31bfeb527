"""Which channels hear the same sound as the others, and which hear it upside down."""

import math

import numpy as np
from numpy.typing import NDArray

from doa_stream.checking.kernels.microphones import (
    DEAF,
    DROWNED,
    UNANIMOUS,
    Heard,
    compare_channels,
    link_neighbours,
)
from doa_stream.conditioning.spectrogram import Spectrogram
from doa_stream.model import Bools, Fault, Floats

LEVEL = 10.0
"""A power ratio well beyond the spread of microphones' sensitivities and of a near source's distances."""
SILENT = 1e-3
"""Of the usual power: a channel this weak, and coherent with no other, is dead whatever the others hear."""
WIDEBAND = 16
"""Coherent bins that give a correlation one peak, for a pair with no low frequencies to go by."""
CLEAR_PEAK = 1.5
"""That peak over the largest of the opposite sign. Sound of one octave reaches 1.2, and of two, 1.8."""


class Microphones:
    """The channels' record. A verdict stands until a window has evidence against it."""

    def __init__(self, seconds: Floats) -> None:
        """`seconds` is each channel's place over the wave speed."""
        self._seconds, self._apart = seconds, np.abs(np.subtract.outer(seconds, seconds))
        self._order = np.argsort(seconds, kind="stable")
        self._dead, self._noisy = np.zeros((2, len(seconds)), bool)
        self.signs = np.ones(len(seconds), np.float32)
        self._usable, self._chain = np.ones(len(seconds), bool), self._order
        self._flawless = True
        """Whether no channel is dead or noisy."""

    @property
    def faulty(self) -> dict[Fault, tuple[int, ...]]:
        if self._flawless and self.signs.min() > 0:
            return {}
        kinds: dict[Fault, Bools] = {
            "dead": self._dead,
            "noisy": self._noisy,
            "reversed": (self.signs < 0) & self._usable,
        }
        return {kind: tuple(bad.nonzero()[0].tolist()) for kind, bad in kinds.items() if bad.any()}

    def judge(self, spectra: Spectrogram | None, absent: Bools) -> Bools:
        """Update the record, and say which channels to use. The `absent` gave too few samples."""
        if spectra is None:
            return ~absent & self._usable
        heard = compare_channels(spectra.powers, spectra.coherence, spectra.skirt, absent, len(spectra.slots))
        if not (heard.flawless and self._flawless):
            if not heard.live.any():
                return ~absent & self._usable
            self._judge_hearing(heard)
            self._usable = ~self._dead & ~self._noisy
            self._chain = self._order[self._usable[self._order]]
            self._flawless = len(self._chain) == len(absent)
        self._judge_polarity(spectra, heard)
        return self._usable

    def _judge_hearing(self, heard: Heard) -> None:
        """Compare each channel's best coherence with that of the other pairs that are as far apart."""
        live, levels, pairs, linked, best = heard.live, heard.levels, heard.pairs, heard.linked, heard.best
        hearing = heard.hearing
        usual = np.sort(levels[hearing if hearing.any() else live])
        ratios = levels / usual[len(usual) // 2]
        unheard = ~live | ((ratios < SILENT) & ~hearing)
        if not hearing.any():
            self._dead = unheard | (self._dead & (ratios < 1 / LEVEL))
            return
        bad = np.zeros(len(live), bool)
        for channel in np.flatnonzero(best < DROWNED * best.max()):
            others = hearing.copy()
            others[channel] = False
            gap = self._apart[channel, others].min(initial=np.inf)
            peers = pairs[linked & np.outer(others, others) & (self._apart >= 0.99 * gap)]
            limit = DROWNED if ratios[channel] > LEVEL else DEAF
            if peers.size:
                bad[channel] = best[channel] < limit * peers.max()
            else:
                bad[channel] = not hearing[channel] and not 1 / LEVEL < ratios[channel] < LEVEL
        self._dead = unheard | (bad & (ratios < 1 / LEVEL))
        self._noisy = bad & ~self._dead

    def _judge_polarity(self, spectra: Spectrogram, heard: Heard) -> None:
        """Follow the signs from neighbour to neighbour. The majority is upright."""
        chain = self._chain
        links, coherences, upright = link_neighbours(
            spectra.covariance,
            spectra.quadrature,
            heard.coherent,
            heard.usual,
            chain,
            self._seconds * spectra.step,
        )
        if upright:
            self.signs[chain] = 1
            return
        for k in (links == 0).nonzero()[0]:
            left, right = chain[k : k + 2]
            if np.count_nonzero(coherences[k]) > WIDEBAND:
                links[k] = _correlation_sign(coherences[k], self._apart[left, right] * spectra.step)
            links[k] = links[k] or self.signs[left] * self.signs[right]
        signs = np.cumprod(np.concatenate([[1], links]))[: len(chain)]
        self.signs[chain] = signs if signs.sum() >= 0 else -signs


def _correlation_sign(coherence: NDArray[np.complexfloating], reach: float) -> int:
    """The sign of a pair's correlation at its peak within `reach` of a frame, or 0 if that is not clear."""
    length = 16 * (len(coherence) - 1)
    lags = np.arange(-math.ceil(reach * length), math.ceil(reach * length) + 1)
    correlation = np.fft.irfft(coherence, length)[lags % length] * length / 2
    highest, lowest = correlation.max(), -correlation.min()
    clear = max(highest, lowest) > max(CLEAR_PEAK * min(highest, lowest), UNANIMOUS * np.abs(coherence).sum())
    return int(np.sign(highest - lowest)) if clear else 0
