"""How far a block's sources can be believed."""

import math

import numpy as np

from doa_stream.conditioning.block import Block
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.block_sources import Sources
from doa_stream.explanation.block_subspace import Explanation
from doa_stream.explanation.block_waves import GROSS_ERROR, MOST_WAVES
from doa_stream.extraction.block_line import Line
from doa_stream.model import Floats, Status

STRONG = 0.1
"""Of the weakest source reported: one that `sources` shuts out and that has more power spoils the fit."""
RIVAL = 5.0
"""In powers of the misfit on one sensor: a fit that is worse by less is under 150 times less likely."""
HOPELESS = 1 / 3
"""The variance of a sine that could be anywhere."""


def judged(found: Explanation, sources: Sources, options: Options) -> tuple[Sources, Status]:
    """The sources to report, at most `options.sources` of them, and the status."""
    line, wanted = found.patterns.line, options.sources
    if not len(sources.sines):
        return sources, "no_signal"
    status: Status = "ok" if sources.resolved and not found.ambiguous else "unresolved"
    if status == "ok" and found.patterns.has_high_sidelobes and _has_rival(found):
        status = "unresolved"
    if wanted is not None and len(sources.sines) > wanted:
        order = np.argsort(-sources.powers)
        if sources.powers[order[wanted]] > STRONG * sources.powers[order[wanted - 1]]:
            status = "poor_fit"
        sources = sources.only(order[:wanted])
    elif wanted is not None and len(sources.sines) < wanted:
        status = "unresolved"
    uncounted = wanted is None and len(found.waves.sines) >= MOST_WAVES
    if uncounted or found.misfit.error > max(GROSS_ERROR, 4 * (options.array_error or 0) ** 2):
        status = "poor_fit"
    sines, variances = sources.sines.tolist(), sources.variances.tolist()
    if max(map(abs, sines)) > 1 or not all(0 < variance < HOPELESS for variance in variances):
        sources = _visible(sources, line)
    return sources, status


def _has_rival(found: Explanation) -> bool:
    """Whether one of the waves could be on another lobe, and fit nearly as well."""
    patterns, waves, line = found.patterns, found.waves, found.patterns.line
    level = max(waves.misfit / max(waves.freedom, 0.5), found.misfit.noise * float(patterns.floors.max()))
    for wave in range(len(waves.sines)):
        for rival in patterns.extensions(patterns.without(waves, wave, 0)):
            moved = np.abs(line.wrapped(rival.sines - waves.sines[wave])).min() > line.beamwidth / 2
            if (
                moved
                and np.abs(line.wrapped(rival.sines)).max() <= 1
                and rival.misfit < waves.misfit + RIVAL * level
            ):
                return True
    return False


def _visible(sources: Sources, line: Line) -> Sources:
    """A wave within half a beamwidth of endfire, on the far side, comes from endfire."""
    sines = line.wrapped(sources.sines)
    beyond = np.maximum(np.abs(sines) - 1, 0)
    beyond = np.where(beyond < line.beamwidth / 2, beyond, 0)
    variances = np.clip(np.nan_to_num(sources.variances, nan=HOPELESS) + beyond**2, 1e-30, HOPELESS)
    return sources._replace(sines=sines - np.sign(sines) * beyond, variances=variances)


def unrefined(sources: Sources, sines: Floats, line: Line) -> Sources:
    """With the nearest of these `sines` for each source's own, and the difference in its variance."""
    if not len(sines):
        return sources
    offsets = line.wrapped(sines - sources.sines[:, None])
    nearest = np.abs(offsets).argmin(axis=1)
    offsets = offsets[np.arange(len(nearest)), nearest]
    offsets[np.bincount(nearest)[nearest] > 1] = 0  # one root cannot stand for two sources
    return sources._replace(sines=sources.sines + offsets, variances=sources.variances + offsets**2)


def decibels(power: float, block: Block) -> float:
    """A power in the block's unit, on the scale of the calibrated samples."""
    return 10 * math.log10(power + 1e-300) + 20 * (math.log10(block.unit) - math.log10(block.gain))
