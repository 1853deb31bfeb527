"""A window of real, wideband samples. docs/sound.md has the equations."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from doa_stream.checking.echoes import UNRELATED, repeats
from doa_stream.checking.kernels.wideband_errors import unexplained
from doa_stream.checking.microphones import Microphones
from doa_stream.checking.wideband_errors import Checked, check_wave
from doa_stream.checking.wideband_verdict import alias_period, echoes, overlap, standing, upside_down
from doa_stream.conditioning.clicks import Cleaned, clean
from doa_stream.conditioning.spectrogram import Spectrogram, transform
from doa_stream.conditioning.wideband_setup import Band, real_gains
from doa_stream.errors import InputError, option
from doa_stream.estimation.measurement import Measurement, Options
from doa_stream.explanation.kernels.remainders import source_powers
from doa_stream.explanation.wideband_masked import Masked, find_masked
from doa_stream.explanation.wideband_mixture import Mixture, explain
from doa_stream.extraction.wideband_votes import Grids
from doa_stream.model import Array, Bools, Floats, Samples, Status
from doa_stream.recovery.wideband_cells import Layout, lay_out, pick_cells
from doa_stream.recovery.wideband_signal import restore

MOST_CHANNELS = 128
"""Each bin keeps five square matrices of this size."""
STRONG = 0.25
"""Of the best source's evidence. One this strong, beyond the number allowed, makes a poor fit."""


class _Heard(NamedTuple):
    status: Status
    sources: tuple[Checked, ...] = ()
    powers: tuple[float, ...] = ()
    total: float = 0.0
    period: float = math.inf


def default_window(array: Array, sample_rate: float) -> float:
    """Seconds: a few syllables, and at any rate or size of array enough for several frames."""
    return max(0.5, 2048 / sample_rate, 32 * array.aperture / (array.wave_speed or math.inf))


class SoundEstimator:
    """Keeps nothing from window to window but the channels' record."""

    def __init__(self, array: Array, options: Options) -> None:
        if array.wave_speed is None or options.sample_rate is None:
            raise InputError(f"sound needs a {option('wave_speed')} and a {option('sample_rate')}")
        if array.sensors > MOST_CHANNELS:
            raise InputError(f"sound may have at most {MOST_CHANNELS} channels, not {array.sensors}")
        self._options, self._rate = options, options.sample_rate
        self._seconds = -array.phase_sign * (array.places - array.aperture / 2) / array.wave_speed
        self._transit = array.aperture / array.wave_speed * self._rate
        self._band = Band(options.band, self._rate, self._transit)
        self._gains = real_gains(options.correction)
        self._microphones = Microphones(self._seconds)
        self._layouts: dict[tuple[int, bytes], tuple[Layout, Grids]] = {}

    def measure(self, rows: Samples, expected: Floats) -> Measurement:
        """Find the sources in one window of (rows, channels)."""
        cleaned = clean(rows, self._gains, math.ceil(self._transit), self._options.outlier_rate != 0)
        length = self._band.frame(len(rows))
        spectra = transform(cleaned, length, self._rate) if length else None
        good = self._microphones.judge(spectra, cleaned.absent)
        if len(set(self._seconds[good].tolist())) < 2:
            heard = _Heard("too_few_sensors")
        elif spectra is None:
            heard = _Heard("no_signal")
        else:
            heard = self._listen(spectra, *self._layout(length, good))
        return self._measurement(cleaned, good, heard)

    def _listen(self, spectra: Spectrogram, layout: Layout, grids: Grids, again: bool = True) -> _Heard:
        options, signs = self._options, self._microphones.signs
        cells, spectrum = pick_cells(spectra, layout, signs)
        total = float(spectrum.sum())
        if not len(cells.bins):
            return _Heard("no_signal", total=total)
        mixture = explain(cells, grids, options.sources, options.false_alarm, curved=options.array_error != 0)
        waves = [
            check_wave(cells, wave, options.array_error, blur)
            for wave, blur in zip(mixture.sharpened(), mixture.blurs, strict=False)
        ]
        if again and waves and (opposed := upside_down(waves[0])):
            signs[layout.channels[opposed]] *= -1
            return self._listen(spectra, layout, grids, again=False)
        matches = np.array([wave.matches for wave in waves], np.float32).reshape(-1, len(cells.bins))
        poor = any(wave.beyond for wave in waves) or unexplained(
            spectra.coherence,
            len(spectra.slots),
            layout.channels,
            layout.diffuse,
            cells.bins,
            cells.weights,
            matches,
        )
        if not waves:
            return _Heard("poor_fit" if poor else "no_signal", total=total)
        delays = np.array([wave.delays for wave in waves])
        direct = self._direct(spectra, layout, mixture, delays)
        kept, extra = direct[: options.sources], direct[options.sources or len(direct) :]
        poor |= any(mixture.evidence[k] > STRONG * mixture.evidence[kept[0]] for k in extra)
        found = [(waves[k], mixture.rivals[k]) for k in kept]
        parts = source_powers(cells.powers, cells.bins, len(cells.seconds), matches, spectrum).tolist()
        powers, sines = [parts[k] for k in kept], [wave.sine for wave in waves]
        if len(found) != options.sources and (
            masked := self._masked(spectra, layout, mixture, delays, sines)
        ):
            found.append((check_wave(masked.cells, masked.wave, options.array_error), []))
            powers.append(masked.share * total)
        sources, period, doubtful = self._settle_aliases(layout, found)
        doubtful |= overlap(sources) or any(map(standing, sources)) or len(sources) < (options.sources or 0)
        status: Status = "poor_fit" if poor else "unresolved" if doubtful else "ok"
        return _Heard(status, sources, tuple(powers), total, period)

    def _direct(self, spectra: Spectrogram, layout: Layout, mixture: Mixture, delays: Floats) -> list[int]:
        """The waves that are not echoes, those with most evidence first."""
        if len(delays) == 1:
            return [0]
        echo = echoes(mixture, repeats(spectra, layout, self._microphones.signs, delays))
        return sorted((k for k in range(len(delays)) if not echo[k]), key=lambda k: -mixture.evidence[k])

    def _masked(
        self, spectra: Spectrogram, layout: Layout, mixture: Mixture, delays: Floats, sines: list[float]
    ) -> Masked | None:
        """A steady source beneath the waves, if it has nothing in common with them."""
        masked = find_masked(mixture.cells, delays, sines, mixture.chance(self._options.false_alarm))
        if masked is None:
            return None
        delays = np.vstack([delays, layout.seconds * masked.wave.sine])
        repeated = repeats(spectra, layout, self._microphones.signs, delays)
        return masked if np.abs(repeated[-1]).max() < UNRELATED else None

    @staticmethod
    def _settle_aliases(
        layout: Layout, found: list[tuple[Checked, list[float]]]
    ) -> tuple[tuple[Checked, ...], float, bool]:
        """A lone source's exact aliases become the period. Other rivals widen a variance, and leave doubt."""
        period = alias_period(layout.seconds, *found[0]) if len(found) == 1 else math.inf
        if period < math.inf:
            return (found[0][0],), period, False
        sources = tuple(
            one._replace(variance=max([one.variance] + [(rival - one.sine) ** 2 / 4 for rival in rivals]))
            for one, rivals in found
        )
        return sources, period, any(rivals for _, rivals in found)

    def _layout(self, length: int, good: Bools) -> tuple[Layout, Grids]:
        """The last two are kept, for a channel that comes and goes."""
        key = length, good.tobytes()
        if key not in self._layouts:
            layout = lay_out(
                good, self._seconds, self._band.bins(length), self._rate, self._options.array_error
            )
            self._layouts = dict([*self._layouts.items(), (key, (layout, Grids()))][-2:])
        return self._layouts[key]

    def _measurement(self, cleaned: Cleaned, good: Bools, heard: _Heard) -> Measurement:
        sources, unit_db = heard.sources, 20 * math.log10(cleaned.unit)
        noise = max(heard.total - sum(heard.powers), 1e-13 * heard.total)
        lags = self._seconds * (self._rate * sources[0].sine if sources else 0.0)
        return Measurement(
            heard.status,
            sines=np.array([one.sine for one in sources]),
            variances=np.array([one.variance for one in sources]),
            bias_variances=np.array([one.lasting for one in sources]),
            power_db=np.array([10 * math.log10(power) + unit_db for power in heard.powers]),
            period=heard.period,
            beamwidth=self._rate / self._transit / (sources[0].hertz if sources else self._band.high),
            outliers=(cleaned.mended | ~(good | cleaned.absent)).nonzero()[0],
            observed=cleaned.absent.tolist().count(False),
            residual=math.sqrt(noise / heard.total) if noise else 0.0,
            noise_db=10 * math.log10(noise) + unit_db if noise else None,
            signal=partial(restore, cleaned, good, self._microphones.signs.copy(), self._seconds, lags),
            faulty=self._microphones.faulty,
        )
