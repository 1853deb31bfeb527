"""A block of two or more rows, estimated jointly. docs/blocks.md gives the equations and the thresholds."""

import math
from functools import partial

import numpy as np

from doa_stream.checking.block_health import Health, noisy_channels
from doa_stream.checking.block_verdict import decibels, judged, unrefined
from doa_stream.conditioning import receiver
from doa_stream.conditioning.band import Band
from doa_stream.conditioning.block import Block, Channels
from doa_stream.conditioning.block_samples import PIECE, scaled, spread_rows
from doa_stream.conditioning.kernels.moments import Moments
from doa_stream.estimation.block_signal import fitted_signal, projected_signal
from doa_stream.estimation.measurement import Measurement, Options
from doa_stream.explanation.block_rows import Rows, RowSolver, candidates
from doa_stream.explanation.block_sources import Sources, sources_of
from doa_stream.explanation.block_subspace import Explanation, explain_subspace, residual_of
from doa_stream.explanation.kernels.block_ordinary import UNUSUAL, ordinary_block
from doa_stream.extraction.block_line import Line
from doa_stream.model import Array, Complexes, Floats, Samples
from doa_stream.recovery.block_subspace import Covariance

NOTHING: Floats = np.empty(0)
MOST_FITTED = 2**20
"""Samples fitted row by row. A larger block gives rows from all over it."""


class BlockEstimator:
    """Many rows go through their covariance; few rows, through HSNLD and a fit to the rows themselves."""

    def __init__(self, array: Array, options: Options) -> None:
        self._array, self._options, self._health = array, options, Health(array.sensors)
        self._band = Band(options.band, options.sample_rate) if options.band and options.sample_rate else None
        self._channels = Channels(array, options.correction, self._health, self._band)
        self._solver = RowSolver(options)
        self._offset: tuple[Line, float, Complexes] | None = None
        self._plain_options = options.refine and options.array_error is None and self._band is None

    def measure(self, rows: Samples, expected: Floats) -> Measurement:
        """The signal of a block of over `PIECE` samples is made from `rows` when it is asked for."""
        block, moments, many = self._channels.usable(rows)
        line = block.line
        result = Measurement(
            "too_few_sensors", NOTHING, NOTHING, NOTHING, line.period, line.beamwidth, block.stuck,
            line.size + len(block.stuck), 1.0, None, partial(np.zeros, rows.shape, rows.dtype),
        )  # fmt: skip
        result.faulty = self._health.named(line.channels, {})
        if line.distinct > (self._options.sources or 1):
            if not many:
                self._from_rows(block, result)
            elif moments is None or not self._at_once(block, moments, result):
                self._from_covariance(block, moments, expected, result)
        result.impairments = tuple(block.impairments)
        return result

    def _from_covariance(
        self, block: Block, moments: Moments | None, expected: Floats, result: Measurement
    ) -> None:
        line, options = block.line, self._options
        covariance = Covariance(block, moments, options, self._last_offset(block))
        subspace = covariance.subspace(self._band)
        found = explain_subspace(
            line, subspace, covariance.worth(subspace.rank), block.response, options, expected
        )
        faults = noisy_channels(subspace, block.response) | (found.faults if found else {})
        result.status = "no_signal"
        if found is not None:
            sources = sources_of(found, options, partial(covariance.whitened_rows, subspace))
            sources = receiver.without_harmonics(sources, covariance.survey.clipped, line)
            if self._band is not None:
                steering = line.steering(sources.sines) * block.response
                sources = sources.only(
                    ~self._band.skirts(block.cleaned(block.rows[: self._band.shortest]), steering)
                )
            self._report(found, sources, None, block, result)
            result.status = "poor_fit" if covariance.crowded else result.status
            result.residual = residual_of(found, subspace)
            result.signal = partial(projected_signal, self._array, _held(block), self._band, found, subspace)
            if found.faults:
                result.period = Line(self._array, line.channels[found.patterns.weights[0] != 0]).period
        if covariance.moments.power > 1e-60:
            result.noise_db = decibels(float(np.sort(subspace.noise)[(line.size - 1) // 2]), block)
        else:
            result.residual = 0.0
        left_out = [k for k, kind in faults.items() if kind in ("dead", "wrong")]
        left_out += [] if block.robust is None else np.flatnonzero(block.robust.rejected).tolist()
        if left_out:
            result.outliers = np.union1d(result.outliers, line.channels[left_out])
        result.faulty = self._health.named(line.channels, faults)
        self._remember(block)

    def _from_rows(self, block: Block, result: Measurement) -> None:
        line, options, band = block.line, self._options, self._band
        chosen = block.rows if band else spread_rows(block.rows, max(MOST_FITTED // line.size, 2))
        samples, refused = scaled(chosen, line.channels, block.unit)
        result.outliers = np.union1d(result.outliers, line.channels[refused])
        counts = (samples == samples).sum(axis=1)
        if counts.any() and np.median(counts[counts > 0]) <= (options.sources or 1):
            return
        samples = receiver.steady_part_removed(samples, block, options)
        samples = band.few_rows(np.nan_to_num(samples)) if band else samples
        result.status, result.residual = "no_signal", 0.0
        if not np.nan_to_num(samples).any():
            return
        rows, found, result.start, result.iterations = self._solver.solve(samples, block)
        result.noise_db = decibels(found.misfit.noise, block)
        result.residual = math.sqrt(found.waves.misfit / (found.patterns.energy + 1e-300))
        result.outliers = np.union1d(result.outliers, line.channels[(rows.seen & ~rows.kept).any(axis=0)])
        faults = self._health.note_rows(
            line.channels, rows.samples, rows.kept, rows.fitted(found.waves), rows.signs
        )
        result.faulty, result.period = self._health.named(line.channels, faults), line.period / rows.stride
        if len(found.waves.sines):
            self._report(found, sources_of(found, options, None), rows, block, result)
            result.status = "poor_fit" if rows.mostly_overruled else result.status
            if chosen is block.rows and band is None:
                result.signal = partial(fitted_signal, self._array, block, found)
            else:
                result.signal = partial(projected_signal, self._array, _held(block), band, found, None)

    def _report(
        self, found: Explanation, sources: Sources, rows: Rows | None, block: Block, result: Measurement
    ) -> None:
        if not self._options.refine:
            sines = NOTHING if rows is None else candidates(rows, len(found.waves.sines)).sines
            sources = unrefined(
                sources,
                sines if len(sines) else found.patterns.roots(found.waves, self._options.method),
                block.line,
            )
        sources, result.status = judged(found, sources, self._options)
        result.sines, result.variances = sources.sines, sources.variances
        result.bias_variances = np.minimum(np.nan_to_num(sources.biases), sources.variances)
        if sources.curvatures.any():
            result.ranges = np.array(
                [1 / abs(bend) if abs(bend) > 1e-30 else 0.0 for bend in sources.curvatures.tolist()]
            )
        result.power_db = np.array([decibels(power, block) for power in sources.powers.tolist()])

    def _at_once(self, block: Block, moments: Moments, result: Measurement) -> bool:
        """`_from_covariance` in one compiled call. Returns False for a block that needs the steps."""
        line, options = block.line, self._options
        if not (self._plain_options and line.uniform and len(line.beams)):
            return False
        offset = moments.mean if options.remove_dc else self._last_offset(block)
        table = np.empty((4, line.size))
        count, noise, residual, has_offset = ordinary_block(
            moments.stretch, moments.mean, moments.covariance, moments.pseudo, moments.crest, len(block.rows),
            line.zeros if offset is None else offset, block.response, line.places, line.pairs, line.beams,
            (line.turn, line.period, line.beamwidth, line.cells, options.false_alarm), table,
        )  # fmt: skip
        if count == UNUSUAL or (count and options.sources not in (None, count)):
            return False
        result.status, result.residual, result.noise_db = "no_signal", residual, decibels(noise, block)
        if count:
            result.status, result.sines, result.variances = "ok", table[0, :count], table[1, :count]
            result.power_db = np.array([decibels(power, block) for power in table[2, :count].tolist()])
            result.bias_variances = table[3, :count]
            result.signal = partial(self._signal_by_steps, _held(block), moments, offset)
        if has_offset and not options.remove_dc:
            block.offset = moments.mean
            block.impairments.append("offset")
        self._remember(block)
        return True

    def _signal_by_steps(self, block: Block, moments: Moments, offset: Complexes | None) -> Samples:
        covariance = Covariance(block, moments, self._options, offset)
        subspace = covariance.subspace(None)
        found = explain_subspace(
            block.line, subspace, covariance.worth(subspace.rank), block.response, self._options, NOTHING
        )
        return (
            projected_signal(self._array, block, None, found, subspace)
            if found
            else np.zeros_like(block.rows)
        )

    def _last_offset(self, block: Block) -> Complexes | None:
        if self._offset is None:
            return None
        line, unit, offset = self._offset
        return offset * (unit / block.unit) if line is block.line and 0.1 < unit / block.unit < 10 else None

    def _remember(self, block: Block) -> None:
        kept = self._options.warm and "offset" in block.impairments
        self._offset = (block.line, block.unit, block.offset) if kept and block.offset is not None else None


def _held(block: Block) -> Block:
    """With its own copy of the rows, unless that would take longer than the estimate."""
    if block.rows.size <= PIECE:
        block.rows = block.rows.copy()
    return block
