"""Naming the channels that are bad in a stream of blocks."""

import math

import numpy as np

from doa_stream.checking.kernels.block_evidence import NOISY
from doa_stream.conditioning.block_samples import parts_of, spread_rows
from doa_stream.model import Bools, Complexes, Fault, Floats, Ints, Samples
from doa_stream.recovery.kernels.order import Subspace

REPEATS_TO_STICK = 8
SILENT_FRAMES = 20
MEMORY = 24
"""Rows over which a channel's record fades, when a block has few."""
EVIDENCE = 8
"""Samples that a channel is judged on, at least."""
MOSTLY = 0.65
"""The share of its recent samples that a faulty channel has had rejected, at least."""


class Health:
    def __init__(self, sensors: int) -> None:
        self._sensors, self._watching = sensors, False
        self._silent: dict[int, Fault] = {}
        self._record: Floats | None = None

    def all_vary(self) -> None:
        """Note a block in which every channel gave changing samples."""
        self._watching, self._silent = False, {}

    def usable(self, rows: Samples) -> tuple[Bools, Bools]:
        """Which channels gave a sample, and which of those only repeat one value while the others change."""
        if not self._watching:
            self._last, self._watching = np.full(self._sensors, np.nan, complex), True
            self._repeats, self._absent = np.zeros(self._sensors), np.zeros(self._sensors)
        sample = spread_rows(rows, max(2**15 // self._sensors, 64))
        counts, parts = (sample == sample).sum(axis=0), parts_of(sample)
        high, low = (extreme.reduce(parts).astype(float).view(complex) for extreme in (np.fmax, np.fmin))
        there, still = counts > 0, (high == low)
        same = still & (high == self._last)
        # In a still scene without noise, or a frame sent twice, a repeat means nothing.
        telling = 2 * np.count_nonzero(same | (still & (counts > 1))) < np.count_nonzero(there)
        run = np.where(same, self._repeats + telling * counts, still * telling * (counts - 1))
        self._repeats, self._last = np.where(there, run, self._repeats), np.where(there, high, self._last)
        self._absent = (self._absent + len(rows)) * ~there
        stuck = self._repeats >= REPEATS_TO_STICK
        # Random dropouts at this block's rate leave some sensor silent this long once in a million rows.
        silence = math.log(1e6 * self._sensors) * sample.size / max(counts.sum(), 1e-9)
        dead = (self._absent > max(SILENT_FRAMES * len(rows), silence)) | (stuck & (self._last == 0))
        self._silent = {k: "dead" if dead[k] else "stuck" for k in np.flatnonzero(dead | stuck).tolist()}
        return there, stuck & there

    def note_rows(
        self, channels: Ints, samples: Complexes, kept: Bools, fitted: Complexes, signs: Floats
    ) -> dict[int, Fault]:
        """Add a few rows to each channel's record. Returns the faults, by place in `channels`."""
        if self._record is None:
            self._record = np.zeros((5, self._sensors))
        seen = samples == samples
        lost, sizes, expected = seen & ~kept, np.abs(samples), np.abs(fitted)
        loud = sizes > 2 * np.sqrt(np.mean(expected**2, axis=1, keepdims=True)) if fitted.any() else lost
        kinds = (seen, lost, kept & (signs < 0), lost & (sizes < expected / 2), lost & loud)
        self._record *= math.exp(-math.sqrt(len(samples)) / MEMORY) if len(samples) < MEMORY else 0.0
        self._record[:, channels] += [kind.sum(axis=0) for kind in kinds]
        count, bad, mended, quiet, wild = self._record[:, channels]
        # The fewer the samples, the more of them must be bad.
        needed = np.minimum(np.maximum(MOSTLY * count, 0.3 * count + 2.5 * np.sqrt(count)), count - 0.01)
        faults: dict[int, Fault] = {}
        for k in np.flatnonzero((count >= EVIDENCE) & (bad + mended > needed)).tolist():
            kind: Fault = (
                "dead" if quiet[k] > MOSTLY * bad[k] else "noisy" if 2 * wild[k] > bad[k] else "wrong"
            )
            faults[k] = "reversed" if mended[k] > bad[k] else kind
        return faults

    def named(self, channels: Ints, found: dict[int, Fault]) -> dict[Fault, tuple[int, ...]]:
        """The faults `found` by place in `channels`, and those of the silent channels, by kind."""
        if not found and not self._silent:
            return {}
        faults = sorted(({int(channels[k]): kind for k, kind in found.items()} | self._silent).items())
        kinds = {kind for _, kind in faults}
        return {kind: tuple(k for k, fault in faults if fault == kind) for kind in sorted(kinds)}


def noisy_channels(subspace: Subspace, response: Complexes) -> dict[int, Fault]:
    """Those far noisier than most, both as they come and once calibrated."""
    noise, powers = subspace.noise, subspace.noise.tolist()
    if max(powers) < NOISY * min(powers):
        return {}
    noisy = noise > NOISY * np.sort(noise)[(len(noise) - 1) // 2]
    noisy &= noise / np.abs(response) ** 2 > NOISY * np.median(noise / np.abs(response) ** 2)
    # On a sensor that a signal rests on alone, noise cannot be told from that signal.
    noisy &= (np.abs(subspace.vectors[: subspace.rank]) ** 2).sum(axis=0) < 0.5
    return dict.fromkeys(np.flatnonzero(noisy).tolist(), "noisy")
