"""Estimates against the truth: errors beside the Cramer-Rao bound, misses, false sources and id switches."""

from doa_stream.scoring.figures import Score, score
from doa_stream.scoring.inputs import with_estimates, with_truth

__all__ = ["Score", "score", "with_estimates", "with_truth"]
