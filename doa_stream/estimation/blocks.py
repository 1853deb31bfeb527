"""A block of two or more rows, estimated jointly. docs/blocks.md gives the equations and the thresholds."""

import math
from functools import partial

import numpy as np

from doa_stream.checking.block_health import Health, noisy_channels
from doa_stream.checking.block_verdict import decibels, judged, unrefined
from doa_stream.conditioning import receiver
from doa_stream.conditioning.band import Band
from doa_stream.conditioning.block import Block
from doa_stream.conditioning.block_samples import PIECE, parts_of, scaled, spread_rows, unit_of
from doa_stream.conditioning.kernels.moments import Moments, moments
from doa_stream.estimation.block_signal import in_range, lazy_signal, on_every_sensor
from doa_stream.estimation.measurement import Measurement, Options
from doa_stream.explanation.block_rows import Rows, candidates, explain_rows
from doa_stream.explanation.block_sources import Sources, sources_of
from doa_stream.explanation.block_subspace import Explanation, explain_subspace
from doa_stream.extraction.block_line import Line
from doa_stream.model import Array, Complexes, Floats, Ints, Samples, Status
from doa_stream.recovery.block_subspace import Recovery

NOTHING: Floats = np.empty(0)
NOBODY: Ints = np.empty(0, np.int64)
FEWEST_ROWS = 16
"""A covariance needs this many whole rows, and two for each sensor, to be within 3 dB of its limit."""
MOST_SENSORS = 1024
"""Beyond this, a covariance's eigenvectors take longer than a fit to the rows themselves."""
FEWEST_SEEN = 0.4
"""With a smaller share of the samples there, filling the gaps in would take hundreds of passes."""
MOST_FITTED = 2**21
"""Samples fitted row by row. A larger block gives rows from all over it."""
SAFE_POWER = 1e30
"""Samples whose power is within this factor of 1 need no scaling."""
STILL = 1e-10
"""Of the block's power: a channel that varies less may be stuck."""
WARM_NOISE = 1.5
"""A fit from the last block's waves is kept unless its noise is this many times the last block's."""


class BlockEstimator:
    """Many rows go through their covariance; few rows, through HSNLD and a fit to the rows themselves."""

    def __init__(self, array: Array, options: Options) -> None:
        self._array, self._options, self._health = array, options, Health(array.sensors)
        self._band = Band(options.band, options.sample_rate) if options.band and options.sample_rate else None
        with np.errstate(invalid="ignore"):
            self._response = None if options.correction is None else 1 / options.correction
        self._calibrated = (
            np.ones(array.sensors, bool) if self._response is None else np.isfinite(self._response)
        )
        self._channels = np.flatnonzero(self._calibrated)
        self._gain = (
            1.0 if self._response is None else float(np.median(np.abs(self._response[self._channels])))
        )
        self._line: Line | None = None
        self._last: tuple[Floats, Floats, float] | None = None

    def measure(self, rows: Samples, expected: Floats) -> Measurement:
        block, plain, stuck, many = self._condition(rows)
        line = block.line
        result = Measurement(
            "too_few_sensors", NOTHING, NOTHING, NOTHING, line.period, line.beamwidth, stuck,
            line.size + len(stuck), 1.0, None, partial(np.zeros, rows.shape, rows.dtype),
        )  # fmt: skip
        if line.distinct <= (self._options.sources or 1):
            result.faulty = self._health.named(line.channels, {})
        elif many:
            self._from_covariance(block, plain, expected, result)
        else:
            self._from_rows(block, result)
        result.impairments = tuple(block.impairments)
        if callable(result.signal):
            result.signal = result.signal()
        return result

    def _condition(self, rows: Samples) -> tuple[Block, Moments | None, Ints, bool]:
        """The usable channels; their moments, if they have no gaps; the stuck ones; whether rows are many."""
        channels, count = self._channels, len(rows)
        if self._band is not None:
            count = math.floor(count * (self._band.high - self._band.low))
        if many := _enough(count, len(channels)):
            plain = moments(parts_of(rows), channels, 1.0)
            if 1 / SAFE_POWER < plain.power < SAFE_POWER and plain.quietest > STILL:
                self._health.all_vary()
                return self._block(rows, channels, 1.0), plain, NOBODY, True
        there, stuck = self._health.usable(rows)
        channels, unit = np.flatnonzero(there & ~stuck & self._calibrated), unit_of(rows)
        block, whole = self._block(rows, channels, unit), None
        if many := _enough(count, len(channels)):
            whole = moments(parts_of(rows), channels, 1 / unit)
            if not whole.power < SAFE_POWER:
                seen = 1.0 * np.isfinite(
                    spread_rows(rows, PIECE // len(channels) + 256).take(channels, axis=1)
                )
                live = seen[seen.any(axis=1)]
                share, pairs = live.sum() / max(live.size, 1), live.T @ live
                many = share >= FEWEST_SEEN and _enough(count * pairs.mean() / len(seen), len(channels))
                many, whole = many and bool(pairs.all()), None
        return block, whole, np.flatnonzero(stuck), many

    def _block(self, rows: Samples, channels: Ints, unit: float) -> Block:
        line = self._line
        if line is None or not (line.channels is channels or np.array_equal(line.channels, channels)):
            line = self._line = Line(self._array, channels)
        return Block(
            rows,
            line,
            None if self._response is None else self._response[channels] / self._gain,
            unit,
            self._gain,
        )

    def _from_covariance(
        self, block: Block, plain: Moments | None, expected: Floats, result: Measurement
    ) -> None:
        line, options = block.line, self._options
        recovery = Recovery(block, plain, options)
        subspace = recovery.subspace(self._band)
        found = None
        if subspace.rank:
            found = explain_subspace(
                line, subspace, recovery.worth(subspace.rank), block.response, options, expected
            )
        faults = noisy_channels(subspace.noise, block.response)
        noise = sorted(subspace.noise.tolist())[(line.size - 1) // 2]
        result.status, result.noise_db = "no_signal", decibels(noise, block.unit / self._gain)
        if found is not None:
            faults |= found.faults

            def series() -> Complexes:
                return np.ascontiguousarray(
                    (recovery.stretch / np.sqrt(subspace.noise).repeat(2)[:, None]).T
                ).view(complex)

            sources = sources_of(found, options, series)
            if self._band is not None:
                steering = line.steering(sources.sines) * (1 if block.response is None else block.response)
                segment = block.cleaned(next(self._band.segments(block.rows)))
                sources = sources.only(~self._band.skirts(segment, steering))
            if (
                recovery.survey.clipped
            ):  # a harmonic inside the beam pulls the angle by its share of the power
                pull = receiver.HARMONICS * recovery.survey.clipped * line.beamwidth / 8
                sources = sources._replace(variances=sources.variances + pull**2)
            if not options.refine:
                sources = unrefined(sources, _subspace_sines(found, options), line)
            self._report(*judged(found, sources, options), block, result)
            total, explained = sum(subspace.values.tolist()), _explained(found, subspace.values)
            result.residual = math.sqrt(max(1 - explained / total, 0.0))
            result.signal = lazy_signal(self._array, block, self._band, found, subspace)
        elif recovery.moments.power < 1e-60:
            result.residual, result.noise_db = 0.0, None
        left_out = [k for k, kind in faults.items() if kind in ("dead", "wrong")]
        if block.robust is not None:
            left_out += np.flatnonzero(block.robust.rejected).tolist()
        if left_out:
            result.outliers = np.union1d(result.outliers, line.channels[left_out])
        result.faulty = self._health.named(line.channels, faults)

    def _from_rows(self, block: Block, result: Measurement) -> None:
        line, options = block.line, self._options
        chosen = (
            spread_rows(block.rows, max(MOST_FITTED // line.size, 2)) if self._band is None else block.rows
        )
        samples, refused = scaled(chosen, line.channels, block.unit)
        counts = np.sort((~np.isnan(samples) | ~chosen.any(axis=1, keepdims=True)).sum(axis=1))
        result.outliers = np.union1d(result.outliers, line.channels[refused.any(axis=0)])
        if counts[counts > 0][np.count_nonzero(counts) // 2 :][:1].sum() <= (options.sources or 1):
            result.faulty = self._health.named(line.channels, {})
            return
        samples = receiver.steady_part_removed(samples, block, options)
        if self._band is not None:
            samples = np.ascontiguousarray(self._band.few_rows(np.nan_to_num(samples)))
        if not np.nan_to_num(samples).any():
            result.status, result.residual = "no_signal", 0.0
            return
        rows, found = Rows(samples, line, block.response, options), None
        if options.warm and self._last is not None:
            found, result.start = explain_rows(rows, *self._last[:2]), "warm"
            if not (len(found.waves.sines) and found.misfit.noise * block.unit / self._last[2] < WARM_NOISE):
                rows, found = Rows(samples, line, block.response, options), None
        if found is None:
            start = candidates(rows)
            found, result.start, result.iterations = explain_rows(rows, start.sines), "cold", start.iterations
        waves = found.waves
        self._last = (
            (waves.sines, waves.curvatures, found.misfit.noise * block.unit) if len(waves.sines) else None
        )
        result.status, result.noise_db = "no_signal", decibels(found.misfit.noise, block.unit / self._gain)
        result.residual = math.sqrt(waves.misfit / (found.patterns.energy + 1e-300))
        result.outliers = np.union1d(result.outliers, line.channels[(rows.seen & ~rows.kept).any(axis=0)])
        faults = self._health.note_rows(line.channels, samples, rows.kept, rows.fitted(waves), rows.signs)
        result.faulty = self._health.named(line.channels, faults)
        if line.grid is not None and not rows.seen.all():
            result.period = line.period / _stride(line.grid, rows.seen)
        if len(waves.sines):
            sources = sources_of(found, options, None)
            if not options.refine:
                raw = candidates(rows, len(waves.sines)).sines
                sources = unrefined(sources, raw if len(raw) else _subspace_sines(found, options), line)
            self._report(*judged(found, sources, options), block, result)
            if 2 * rows.kept.sum() < 1.1 * rows.seen.sum():
                result.status = "poor_fit"
            if len(samples) == len(block.rows) and self._band is None:
                steering = on_every_sensor(self._array, found)
                result.signal = in_range(waves.gains @ steering, block.unit / self._gain, 16)
            else:
                result.signal = lazy_signal(self._array, block, self._band, found, None)

    def _report(self, sources: Sources, status: Status, block: Block, result: Measurement) -> None:
        result.status, result.sines, result.variances = status, sources.sines, sources.variances
        result.power_db = np.array(
            [decibels(power, block.unit / self._gain) for power in sources.powers.tolist()]
        )


def _enough(rows: float, sensors: int) -> bool:
    return 2 <= sensors <= MOST_SENSORS and rows >= max(2 * sensors, FEWEST_ROWS)


def _explained(found: Explanation, values: Floats) -> float:
    """The whitened energy in the waves' span."""
    rank = len(found.patterns.values)
    inside = sum(values[:rank].tolist()) + len(found.waves.sines) - rank
    return inside * (1 - found.waves.misfit / found.patterns.energy if found.misfit.excess else 1)


def _stride(grid: Ints, seen: np.ndarray) -> int:
    """The step that every row's sensors share. Each row has its own gains, so their offsets may differ."""
    steps = (grid - grid[seen.argmax(axis=1)][:, None]) * seen
    return max(int(np.gcd.reduce(steps[:64], axis=None)), 1)


def _subspace_sines(found: Explanation, options: Options) -> Floats:
    """What the method makes of the patterns, with gaps filled from the fit; nothing on an uneven line."""
    patterns, waves = found.patterns, found.waves
    if not patterns.line.uniform:
        return NOTHING
    there = patterns.weights != 0
    filled = np.where(
        there, patterns.values / np.where(there, patterns.weights, 1), waves.gains @ waves.steering
    )
    return patterns.line.smoothed(filled, len(waves.sines), options.method)
