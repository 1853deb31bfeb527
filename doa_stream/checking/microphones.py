"""Which channels hear the same sound as the others, and which hear it upside down."""

import math

import numpy as np
from numpy.typing import NDArray

from doa_stream.conditioning.spectrogram import Spectrogram, above_leakage
from doa_stream.model import Bools, Fault, Floats

CHANCE = 8.0
"""Unrelated channels have a squared coherence of 1 / frames, and this many times that in 0.03% of bins."""
FEWEST_BINS = 3
"""Coherent bins that a verdict needs. One tone fills three."""
DEAF = 0.15
"""Of the coherence of a pair as far apart. A channel with less shares next to nothing with the others."""
DROWNED = 0.6
"""Of the same. A channel with less that is also far louder than the others has noise of its own."""
LEVEL = 10.0
"""A power ratio well beyond the spread of microphones' sensitivities and of a near source's distances."""
SILENT = 1e-3
"""Of the usual power: a channel this weak, and coherent with no other, is dead whatever the others hear."""
QUARTER_WAVE = 0.2
"""Wavelengths, a little under a quarter. Nearer sensors are in phase for sound from any direction."""
POLARITY_BINS = 2.0
"""The signed coherence, summed over bins, that settles a pair's polarity.

One tone gives less, as it must: in a room it has nodes, with opposite signs on either side.
"""
UNANIMOUS = 0.6
"""Of the sum of the bins' sizes. Bins that disagree more than this settle nothing."""
WIDEBAND = 16
"""Coherent bins that give a correlation one peak, for a pair with no low frequencies to go by."""
CLEAR_PEAK = 1.5
"""That peak over the largest of the opposite sign. Sound of one octave reaches 1.2, and of two, 1.8."""


class Microphones:
    """The channels' record. A verdict stands until a window has evidence against it."""

    def __init__(self, seconds: Floats) -> None:
        """`seconds` is each channel's place over the wave speed."""
        self._apart = np.abs(np.subtract.outer(seconds, seconds))
        self._order = np.argsort(seconds, kind="stable")
        self._dead, self._noisy = np.zeros((2, len(seconds)), bool)
        self.signs = np.ones(len(seconds), np.float32)

    @property
    def faulty(self) -> dict[Fault, tuple[int, ...]]:
        kinds: dict[Fault, Bools] = {
            "dead": self._dead,
            "noisy": self._noisy,
            "reversed": (self.signs < 0) & ~self._dead & ~self._noisy,
        }
        return {kind: tuple(np.flatnonzero(bad).tolist()) for kind, bad in kinds.items() if bad.any()}

    @property
    def usable(self) -> Bools:
        return ~self._dead & ~self._noisy

    def judge(self, spectra: Spectrogram | None, absent: Bools) -> Bools:
        """Update the record, and say which channels to use. The `absent` gave too few samples."""
        if spectra is None or not (live := spectra.powers.any(axis=1) & ~absent).any():
            return np.asarray(~absent & self.usable)
        frames = spectra.values.shape[1]
        usual = np.sort(spectra.powers[live], axis=0)[live.sum() // 2]
        own = above_leakage(usual)
        squared = spectra.coherence if live.all() else spectra.coherence * np.outer(live, live)[..., None]
        coherent = (squared > 1 - math.exp(-CHANCE / (frames - 1))) & own
        self._judge_hearing(squared, coherent, spectra.powers.sum(axis=1, dtype=float), live, frames)
        self._judge_polarity(spectra, coherent, usual)
        return self.usable

    def _judge_hearing(
        self, squared: NDArray[np.float32], coherent: Bools, levels: Floats, live: Bools, frames: int
    ) -> None:
        """Compare each channel's best coherence with that of the other pairs that are as far apart."""
        weights = coherent.any(axis=0).mean(axis=0, dtype=np.float32) ** 2
        pairs = (squared @ weights / max(weights.sum(), 1e-9) - 1 / frames).clip(0)
        counts = coherent.sum(axis=2, dtype=np.int16)
        linked = counts >= FEWEST_BINS + (pairs < DROWNED) * (4 * math.exp(-CHANCE) * coherent.shape[2])
        best = pairs.max(axis=1)
        hearing = linked.any(axis=1) & (best >= DEAF * best.max())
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

    def _judge_polarity(self, spectra: Spectrogram, coherent: Bools, usual: NDArray[np.float32]) -> None:
        """Follow the signs from neighbour to neighbour. The majority is upright."""
        chain = self._order[self.usable[self._order]]
        left, right = chain[:-1], chain[1:]
        crests = coherent[left, right]
        crests[:, 1:-1] &= 2 * usual[1:-1] > np.maximum(usual[:-2], usual[2:])
        sizes = np.sqrt(spectra.powers) + np.float32(1e-15)
        scales = crests / (sizes[left] * sizes[right])
        in_phase, apart = spectra.covariance[left, right] * scales, self._apart[left, right]
        low = in_phase * (apart[:, None] * spectra.hertz < QUARTER_WAVE)
        votes = low.sum(axis=1)
        links = np.sign(votes) * (
            np.abs(votes) > np.maximum(POLARITY_BINS, UNANIMOUS * np.abs(low).sum(axis=1))
        )
        for k in np.flatnonzero((links == 0) & (crests.sum(axis=1) > WIDEBAND)):
            cross = in_phase[k] + 1j * spectra.quadrature[left[k], right[k]] * scales[k]
            links[k] = _correlation_sign(cross, apart[k] * spectra.hertz[1])
        links = np.where(links == 0, self.signs[left] * self.signs[right], links)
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
