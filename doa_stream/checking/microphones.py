"""Which channels hear the same sound as the others, and which hear it upside down."""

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
"""The signed coherence, summed over bins, that settles a pair's polarity."""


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

    def judge(self, spectra: Spectrogram, absent: Bools) -> Bools:
        """Update the record, and say which channels to use. The `absent` gave too few samples."""
        levels = spectra.powers.sum(axis=1)
        live = (levels > 0) & ~absent
        if not live.any():
            return np.asarray(~absent & self.usable)
        scales = np.where(live[:, None], 1 / np.sqrt(spectra.powers + np.float32(1e-30)), np.float32(0))
        coherence = spectra.covariance * (scales[:, None] * scales)
        coherence[np.diag_indices(len(live))] = 0
        squared = coherence.real**2 + coherence.imag**2
        frames = spectra.values.shape[1]
        chance = 1 - np.exp(-CHANCE / (frames - 1))
        own = above_leakage(np.sort(spectra.powers[live], axis=0)[live.sum() // 2])
        self._dead |= ~live
        self._judge_hearing(squared, (squared > chance) & own, levels, live, frames)
        good = self.usable
        self._judge_polarity(coherence.real * ((squared > chance) & own), spectra.hertz, good)
        return good

    def _judge_hearing(
        self, squared: NDArray[np.float32], coherent: Bools, levels: Floats, live: Bools, frames: int
    ) -> None:
        """Compare each channel's best coherence with that of the other pairs that are as far apart."""
        weights = coherent.any(axis=1).mean(axis=0, dtype=np.float32) ** 2
        pairs = (squared @ weights / max(weights.sum(), 1e-9) - 1 / frames).clip(0)
        linked = coherent.sum(axis=2) >= FEWEST_BINS + coherent.shape[2] * 4 * np.exp(-CHANCE)
        linked |= (coherent.sum(axis=2) >= FEWEST_BINS) & (pairs > 0.5)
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

    def _judge_polarity(self, in_phase: NDArray[np.float32], hertz: Floats, good: Bools) -> None:
        """Follow the signs from neighbour to neighbour at low frequencies. The majority is upright."""
        chain = self._order[good[self._order]]
        left, right = chain[:-1], chain[1:]
        near = np.outer(self._apart[left, right], hertz) < QUARTER_WAVE
        votes = (in_phase[left, right] * near).sum(axis=1)
        links = np.where(np.abs(votes) > POLARITY_BINS, np.sign(votes), self.signs[left] * self.signs[right])
        signs = np.cumprod(np.concatenate([[1], links]))[: len(chain)]
        self.signs[chain] = signs if signs.sum() >= 0 else -signs
