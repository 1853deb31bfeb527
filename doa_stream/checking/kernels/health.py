"""The running record of each sensor, and the faults that it shows.

Each sample is compared with a prediction: the recovered signal or, where few waves explain the field, its
neighbours. Every figure is bounded, so that one outlier counts for little, and is judged against the other
sensors', so that neither noise nor a rich field condemns anyone.
"""

from typing import NamedTuple

import numpy as np

from doa_stream.compiled import in_place
from doa_stream.conditioning.kernels.frame import HUGE, Line, is_there
from doa_stream.model import Complexes, Fault
from doa_stream.recovery.kernels.algebra import TINY, power
from doa_stream.workspace import Workspace

FAULTS: tuple[Fault, ...] = ("dead", "stuck", "wrong", "noisy", "reversed")
HEALTHY, DEAD, STUCK, WRONG, NOISY, REVERSED = range(6)
ABSENT, REPEATS, SEEN, AGREEMENT, QUALITY, LOUDNESS, BADNESS, BIAS_REAL, BIAS_IMAG, ROWS = range(10)
"""The record's rows. From the fourth they are running means: of the correlation with the prediction, from -1
to 1; of how good a prediction that was; of the difference in power, from -1 to 1; of the squared residual in
noise powers; and of the residual's direction."""

REPEATS_TO_STICK = 8
"""Even 4-bit noise repeats a complex value this often less than once in 10^12 frames."""
MEMORY, LEAST_SEEN = 24, 12
"""Samples that a mean runs over, and how many it needs before a sensor is judged."""
CAP = 9.0
"""Noise powers: about where the fit rejects a sample."""
SURE = 5.0
"""Standard errors by which a sensor must stand out to be named: once in 3 million checks by chance."""
NOISY_LEVEL, WRONG_LEVEL, CLEARED = 4.5, 6.8, 0.75
"""Mean capped residuals: noise 8 dB up; a steady error that 1 sensor in 1000 has; the share that clears
it."""
STEADY = 0.5
"""The mean direction of a residual that is a wrong gain more than it is noise."""
EXACT_ENOUGH = 1e-4
"""Of the signal's power: an error 40 dB down is no fault, however low the noise."""
LAGS = 2
"""Neighbours to each side that predict a sample."""
CHECK_EVERY = 4
"""Frames. The means change little in between."""


class Health(Workspace):
    """Every array is in order of place. `polarity` is what to multiply a sensor by: 1, -1, or 0 to bar it."""

    def __init__(self, line: Line) -> None:
        n = line.sensors
        self.line, self.frames, self.changed = line, 0, False
        self.last, self.record = np.full(n, np.nan, complex), np.zeros((ROWS, n))
        self.faults, self.judged, self.polarity = np.zeros(n, np.int64), np.zeros(n, np.int64), np.ones(n)
        self.lags = np.zeros(LAGS, complex)
        """The running correlation of the phases of sensors so far apart."""
        self.spread, self.persistence = 0.0, 0.0
        """The variance of one sample's agreement; the share of the residual that is the same in every
        frame."""
        self.values, self.predictions = np.zeros((2, n + 2 * LAGS), complex)
        self.supports = np.empty(n)
        """The weight of the neighbours that each prediction rests on, over the most there can be."""
        self.present = np.empty(n, np.int64)
        super().__init__()

    def clear(self) -> None:
        self.frames, self.changed, self.spread, self.persistence = 0, False, 0.0, 0.0
        self.last[:], self.polarity[:] = np.nan, 1
        self.record[:] = self.faults[:] = self.judged[:] = self.lags[:] = 0

    def faulty(self) -> dict[Fault, tuple[int, ...]]:
        found = {name: self.line.channels[self.faults == code] for code, name in enumerate(FAULTS, DEAD)}
        return {name: tuple(sorted(where.tolist())) for name, where in found.items() if where.size}


@in_place
def note_samples(health: Health, samples: Complexes) -> None:
    """Count how long each sensor has given nothing, or one value while the others change."""
    line, last, absent, repeats = health.line, health.last, health.record[ABSENT], health.record[REPEATS]
    values, present, same = health.values, 0, 0
    for k in range(line.sensors):
        value = values[k] = samples[np.uint64(line.channels[k])]
        present += is_there(value)
        same += (value.real == last[k].real) & (value.imag == last[k].imag)
    telling = 1.0 if 2 * same < present else 0.0  # in a still scene without noise, a repeat means nothing
    for k in range(line.sensors):
        value, before, there = values[k], last[k], is_there(values[k])
        repeated = (value.real == before.real) & (value.imag == before.imag)
        absent[k] = (absent[k] + 1) * ~there
        repeats[k] = (repeats[k] + telling * there) * (~there | repeated)
        last[k] = complex(value.real if there else before.real, value.imag if there else before.imag)
    # Random dropouts at this frame's rate leave some sensor silent this long once in a million frames.
    silence = max(20.0, np.log(1e6 * line.sensors) * line.sensors / present) if present else np.inf
    faults, judged, changes = health.faults, health.judged, 0
    for k in range(line.sensors):  # without branches, so that it vectorises
        silent = (absent[k] > silence) | ((absent[k] > 0) & (faults[k] == DEAD))
        repeating = DEAD if power(last[k]) == 0 else STUCK
        fault = DEAD if silent else repeating if repeats[k] >= REPEATS_TO_STICK else judged[k]
        changes += fault != faults[k]
        faults[k] = fault
    for k in range(line.sensors if changes else 0):
        fault = health.faults[k]
        health.polarity[k] = 1.0 if fault in (HEALTHY, WRONG) else -1.0 if fault == REVERSED else 0.0
    health.changed |= changes > 0


@in_place
def predict_from_neighbours(health: Health) -> float:
    """Interpolate each sample from the others by the field's own correlation. Returns that at lag 1."""
    n, values, phases = health.line.sensors, health.values, health.predictions
    for k in range(n):
        phases[k] = values[k] * (health.polarity[k] / np.sqrt(power(values[k]) + TINY))
    for lag in range(1, LAGS + 1):
        total, pairs = 0j, 1.0
        for k in range(n - lag):
            pair = phases[k + lag] * phases[k].conjugate()
            total, pairs = total + pair, pairs + power(pair)
        health.lags[lag - 1] += (total * (1 / pairs) - health.lags[lag - 1]) * (2 / MEMORY)
    most = TINY
    for turn in health.lags:
        most += 2 * np.sqrt(power(turn))
    for k in range(n):
        total, weight = 0j, TINY
        for other in range(max(k - LAGS, 0), min(k + LAGS + 1, n)):
            if other != k and values[other] != 0:
                turn = health.lags[abs(other - k) - 1]
                total += values[other] * health.polarity[other] * (turn if other < k else turn.conjugate())
                weight += np.sqrt(power(turn)) * abs(health.polarity[other])
        phases[k], health.supports[k] = total * (1 / weight), weight / most
    return float(np.sqrt(power(health.lags[0])))


@in_place
def note_signal(health: Health, signal: Complexes, unit: float, noise: float, explained: float) -> None:
    """Compare the samples of `note_samples` with a frame's signal, which `explained` this share."""
    line, values, record, count = health.line, health.values, health.record, np.uint64(0)
    scale = line.unit / unit
    for k in range(line.sensors):
        value = complex(values[k].real * scale, values[k].imag * scale) * line.rotations[k]
        usable = power(value) < HUGE * HUGE
        values[k], health.present[count], count = value if usable else 0j, k, count + np.uint64(usable)
    by_neighbours = explained < 0.5 and predict_from_neighbours(health) > np.sqrt(explained)
    floor = noise + EXACT_ENOUGH
    moment = mean = 0.0
    for k in health.present[:count]:
        value, gain = values[k], line.scales[k] / unit
        given = signal[np.uint64(line.channels[k])]
        predicted = complex(given.real * gain, given.imag * gain)
        score = min(power(value - predicted) / floor, CAP)
        predicted = health.predictions[k] if by_neighbours else predicted
        share = 1 / (power(value) + power(predicted) + (0.0 if by_neighbours else noise) + TINY)
        agreement = 2 * (value * predicted.conjugate()).real * share
        bias = (value - predicted) * predicted.conjugate()
        size = 1 / np.sqrt(power(bias) + TINY)
        record[SEEN, k] += 1
        weight = 1 / min(record[SEEN, k], MEMORY)
        moment += (agreement - record[AGREEMENT, k]) ** 2 * (record[SEEN, k] > 1)
        mean += record[SEEN, k] > 1
        record[AGREEMENT, k] += weight * (agreement - record[AGREEMENT, k])
        quality = health.supports[k] if by_neighbours else power(predicted) / (power(predicted) + floor)
        record[QUALITY, k] += weight * (quality - record[QUALITY, k])
        record[LOUDNESS, k] += weight * ((power(value) - power(predicted)) * share - record[LOUDNESS, k])
        record[BADNESS, k] += weight * (score - record[BADNESS, k])
        record[BIAS_REAL, k] += weight * (bias.real * size - record[BIAS_REAL, k])
        record[BIAS_IMAG, k] += weight * (bias.imag * size - record[BIAS_IMAG, k])
    health.frames += 1
    health.spread += (moment / (mean + TINY) - health.spread) / min(health.frames, MEMORY)
    if health.frames % CHECK_EVERY == 0:
        diagnose(health)


class Typical(NamedTuple):
    """The healthy sensors' means, the agreement being that for a prediction of quality 1."""

    agreement: float
    loudness: float
    badness: float


@in_place
def fault_of(health: Health, k: int, typical: Typical) -> int:
    record, named = health.record, health.judged[k] != HEALTHY
    errors, leeway = SURE / np.sqrt(min(record[SEEN, k], 2 * MEMORY)), CLEARED if named else 1.0
    agreement, due = record[AGREEMENT, k], typical.agreement * record[QUALITY, k]
    disagrees = due > 0 and due - agreement > leeway * max(due / 2, errors * np.sqrt(health.spread))
    steady = record[BIAS_REAL, k] ** 2 + record[BIAS_IMAG, k] ** 2 > STEADY**2
    # The capped residuals vary most if each is either small or the cap, as random outliers make them.
    chance = errors * np.sqrt(max(typical.badness - 1 / 2, 0.0) * (CAP - typical.badness))
    level = max((WRONG_LEVEL if steady else NOISY_LEVEL) - typical.badness, chance)
    misfits = record[BADNESS, k] - typical.badness > leeway * level
    if disagrees and agreement < -due / 2:
        return REVERSED
    if disagrees and record[LOUDNESS, k] < typical.loudness - due / 4:
        return DEAD if agreement < due / 4 or health.judged[k] == DEAD else WRONG
    if misfits or (disagrees and (named or record[LOUDNESS, k] > typical.loudness + typical.agreement / 4)):
        return WRONG if steady else NOISY
    return HEALTHY


@in_place
def diagnose(health: Health) -> None:
    """Set `judged` from the record, and measure how much of the residual persists."""
    record, sensors = health.record, health.line.sensors
    count = agreement = quality = loudness = badness = persistence = 0.0
    for k in range(sensors):
        if record[SEEN, k] >= LEAST_SEEN and health.faults[k] == HEALTHY:
            count, agreement, quality = (
                count + 1,
                agreement + record[AGREEMENT, k],
                quality + record[QUALITY, k],
            )
            loudness, badness = loudness + record[LOUDNESS, k], badness + record[BADNESS, k]
            persistence += record[BIAS_REAL, k] ** 2 + record[BIAS_IMAG, k] ** 2
            persistence -= 1 / min(record[SEEN, k], 2 * MEMORY)  # what chance gives
    if count < 2:
        return
    typical = Typical(agreement / (quality + TINY), loudness / count, badness / count)
    health.persistence = min(max(persistence / count, 0.0), 1.0)
    for k in range(sensors):
        health.judged[k] = fault_of(health, k, typical) if record[SEEN, k] >= LEAST_SEEN else HEALTHY
