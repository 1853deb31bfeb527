"""A window of real, wideband samples. docs/sound.md has the equations."""

import math

import numpy as np

from doa_stream.checking.microphones import Microphones
from doa_stream.checking.wideband_errors import check_wave, visible
from doa_stream.conditioning.clicks import Cleaned, clean
from doa_stream.conditioning.spectrogram import frame_length, transform
from doa_stream.errors import InputError, option
from doa_stream.estimation.measurement import Measurement, Options
from doa_stream.explanation.wavefronts import NEAREST
from doa_stream.explanation.wideband_mixture import Mixture
from doa_stream.explanation.wideband_powers import source_powers
from doa_stream.model import Array, Bools, Floats, Samples, Status
from doa_stream.recovery.wideband_cells import Cells, Layout, backgrounds, pick_cells
from doa_stream.recovery.wideband_signal import restore

MOST_CHANNELS = 128
"""Each bin keeps five matrices of this size."""
MOST_SOURCES = 8
LOWEST_BIN = 3
"""By default. Lower bins hold mains hum, drift, and their own mirror images."""
TOP = 0.475
"""Of the sample rate, by default. A converter's filter lets aliases in above it."""
WIDEST = 340
"""Wavelengths across the array at the top of the default band: what the largest grid of directions resolves."""
LEAST_WHITE = 0.02
"""Sensors differ by about 1 dB and 5 degrees, so even a diffuse field has this much that none share."""
ECHO = 0.05
"""A further source must add this part of the evidence so far. A room's echoes add less."""
ANISOTROPY = 0.01
NOTHING = np.empty(0)


def default_window(array: Array, sample_rate: float) -> float:
    """Seconds: a few syllables, and at any rate or size of array enough for several frames."""
    return max(0.5, 2048 / sample_rate, 32 * array.aperture / (array.wave_speed or math.inf))


class SoundEstimator:
    def __init__(self, array: Array, options: Options) -> None:
        if array.wave_speed is None or options.sample_rate is None:
            raise InputError(f"sound needs a {option('wave_speed')} and a {option('sample_rate')}")
        if array.sensors > MOST_CHANNELS:
            raise InputError(f"sound may have at most {MOST_CHANNELS} channels, not {array.sensors}")
        self._options, self._rate = options, options.sample_rate
        self._seconds = -array.phase_sign * (array.places - array.aperture / 2) / array.wave_speed
        self._transit = array.aperture / array.wave_speed * self._rate
        self._band = options.band or (0.0, min(TOP, WIDEST / self._transit) * self._rate)
        self._check_band()
        self._gains = _gains(options)
        self._microphones = Microphones(self._seconds)
        self._layouts: dict[tuple[int, bytes], Layout] = {}

    def measure(self, rows: Samples, expected: Floats) -> Measurement:
        """Find the sources of one window of (rows, channels)."""
        options, microphones = self._options, self._microphones
        cleaned = clean(rows, self._gains, int(min(self._transit, len(rows))), options.outlier_rate != 0)
        length = frame_length(self._rate, self._transit, self._band[1], len(rows))
        if not length:
            return self._nothing(cleaned, microphones.usable & ~cleaned.absent)
        spectra = transform(cleaned, length, self._rate)
        good = microphones.judge(spectra, cleaned.absent)
        if not self._can_tell(good) or not self._bins(length).any():
            return self._nothing(cleaned, good)
        layout = self._layout(length, good)
        spectrum = spectra.powers[good].mean(axis=0) * spectra.to_power * layout.band
        cells = pick_cells(spectra, layout, microphones.signs)
        if not len(cells.bins):
            return self._nothing(cleaned, good, spectrum.sum())
        mixture = self._explain(cells)
        if not mixture.waves:
            return self._nothing(cleaned, good, spectrum.sum())
        checked = [check_wave(cells, wave, options.array_error) for wave in mixture.waves]
        powers = source_powers(cells, [one.matches for one in checked], spectrum)
        status: Status = (
            "unresolved" if any(mixture.rivals) or len(checked) < (options.sources or 0) else "ok"
        )
        found = self._nothing(
            cleaned, good, max(spectrum.sum() - powers.sum(), 1e-13 * spectrum.sum()), mixture.waves[0].sine
        )
        found.status, found.power_db = status, 10 * np.log10(powers) + 20 * math.log10(cleaned.unit)
        found.sines = np.array([visible(one.sine, one.variance) for one in checked])
        found.variances = np.array([one.variance for one in checked])
        found.beamwidth = self._rate / self._transit / checked[0].hertz
        found.residual = math.sqrt(max(1 - powers.sum() / spectrum.sum(), 0))
        return found

    def _explain(self, cells: Cells) -> Mixture:
        options = self._options
        mixture = Mixture(cells, 0.0 if options.array_error == 0 else NEAREST)
        chance = mixture.chance(options.false_alarm) + ANISOTROPY * mixture.count
        while len(mixture.waves) < (options.sources or MOST_SOURCES):
            if not mixture.grow(chance + ECHO * sum(mixture.evidence)):
                break
        return mixture

    def _nothing(self, cleaned: Cleaned, good: Bools, noise: float = 0.0, sine: float = 0.0) -> Measurement:
        lags = self._seconds * sine * self._rate
        return Measurement(
            "no_signal" if self._can_tell(good) else "too_few_sensors",
            NOTHING,
            NOTHING,
            NOTHING,
            period=math.inf,
            beamwidth=self._rate / self._transit / self._band[1],
            outliers=np.flatnonzero(cleaned.mended | (~good & ~cleaned.absent)),
            observed=int((~cleaned.absent).sum()),
            residual=float(noise > 0),
            noise_db=10 * math.log10(noise) + 20 * math.log10(cleaned.unit) if noise > 0 else None,
            signal=restore(cleaned, good, self._microphones.signs.copy(), self._seconds, lags),
            faulty=self._microphones.faulty,
        )

    def _can_tell(self, good: Bools) -> bool:
        return len(set(self._seconds[good].tolist())) > 1

    def _bins(self, length: int) -> Bools:
        """The bins that overlap the band."""
        bins, (low, high) = np.arange(length // 2 + 1), np.array(self._band) * length / self._rate
        lowest = 1 if self._options.band else LOWEST_BIN
        return np.asarray((bins >= max(low - 0.5, lowest)) & (bins < min(high + 0.5, length // 2)))

    def _layout(self, length: int, good: Bools) -> Layout:
        key = length, good.tobytes()
        if key not in self._layouts:
            hertz = np.arange(length // 2 + 1) * self._rate / length
            white = max(LEAST_WHITE, (self._options.array_error or 0) ** 2)
            choices = backgrounds(self._seconds[good], hertz, white)
            self._layouts = dict(list(self._layouts.items())[-1:])
            self._layouts[key] = Layout(
                np.flatnonzero(good), self._seconds[good], self._bins(length), choices
            )
        return self._layouts[key]

    def _check_band(self) -> None:
        low, high = self._band
        named = f"{option('band')} {low:g} to {high:g} Hz"
        if high > self._rate / 2:
            raise InputError(f"{named} goes above half the sample rate, which is {self._rate / 2:g} Hz")
        if low < 0:
            raise InputError(f"{named} starts below 0, and sound has no negative frequencies")
        length = frame_length(self._rate, self._transit, high)
        if not length:
            raise InputError(
                f"a wave takes {self._transit:.0f} samples to cross this array, which is too many: "
                "check that its lengths are in metres, or lower the sample rate"
            )
        if not self._bins(length).any():
            raise InputError(f"{named} holds no frequency bin: they are {self._rate / length:g} Hz apart")


def _gains(options: Options) -> Floats | None:
    if options.correction is None:
        return None
    if (np.abs(options.correction.imag) > 1e-6 * np.abs(options.correction)).any():
        raise InputError(
            f"{option('calibration')} for sound must be real gains, since a phase holds at one frequency only"
        )
    return options.correction.real
