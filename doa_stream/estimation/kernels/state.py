"""The buffers that a processor keeps for its snapshots."""

import numpy as np

from doa_stream.checking.kernels.moves import Moves
from doa_stream.checking.kernels.scan import Scan
from doa_stream.checking.kernels.search import Search
from doa_stream.conditioning.kernels.frame import Frame, Line
from doa_stream.estimation.measurement import Options
from doa_stream.explanation.kernels.evidence import Priors
from doa_stream.explanation.kernels.history import History
from doa_stream.explanation.kernels.projection import Fit
from doa_stream.packed import HEAD
from doa_stream.recovery.kernels.hankel import Hankel
from doa_stream.tracking.kernels.kalman import MOST_TRACKS
from doa_stream.tracking.kernels.report import MEASURES
from doa_stream.workspace import Workspace

MOST_COUNTED = 24
"""Counting stops here. A frame that needs more sources is a poor fit, unless their number is given."""
MOST_NUMBERS = 2**24
"""Sources times sensors. On a longer line counting stops sooner, so that the buffers stay under a few GB."""
BUDGET = 30.0
"""A frame's effort, in warm frames of its size. The fit that is under way when it runs out is finished."""
SAMPLE_EFFORT = 220
"""What each sample adds to a warm frame."""
UNIT, NOISE, EXPLAINED, SCALES = HEAD, HEAD + 1, HEAD + 2, HEAD + 3
"""What the sensors' record needs beyond a head: the frame's unit, the signal's noise and its share."""


class Solver(Workspace):
    """Steps 1 to 5 for one frame at a time."""

    def __init__(self, line: Line, options: Options, centre: float) -> None:
        counted = min(MOST_COUNTED, max(MOST_NUMBERS // line.length, 1))
        most = min(options.sources or counted, max((line.sensors - 1) // 2, 1))
        rate = -1.0 if options.outlier_rate is None else options.outlier_rate
        self.frame = Frame(line)
        rank = max(min(max(most, counted), (line.length - 1) // 2), 1)
        self.hankel = Hankel(line.length if line.on_grid else 3, line.sensors, rank, options.threads)
        self.fit = Fit(self.frame, most, rate, options.array_error != 0)
        self.history = History(most, MOST_TRACKS)
        self.priors = Priors(
            self.history, options.sources or most, bool(options.sources), options.false_alarm
        )
        self.scan = Scan(self.fit)
        self.search = Search(Moves(self.scan, self.priors))
        self.fixed_effort = 55_000 + 50 * line.length + 5 * self.scan.fourier.effort
        """That of a warm frame, but for its samples."""

        self.warm, self.refine = bool(options.warm), bool(options.refine)
        self.recovers, self.searches = line.on_grid, True
        """HSNLD needs a grid. The benchmark of what each step is worth switches these off."""
        self.music, self.array_error = options.method == "root-music", options.array_error or 0.0
        self.centre = centre * line.endfire
        """Of a slope's aliases, the one nearest to this is taken until a track says otherwise."""
        self.steps, self.variances, self.scratch = np.empty((3, max(rank, most)))
        self.started_warm = self.sharpened = False
        """Whether the last fit explained its samples as well as HSNLD did."""
        super().__init__()

    def clear(self) -> None:
        history = self.history
        history.count = history.frames = history.steady = history.expectations = self.hankel.rank = 0
        history.roughness, history.had_leftover, history.scrambled = 0.0, False, False


class Findings(Workspace):
    """What was measured in each of a few frames, before it is tracked."""

    def __init__(self, frames: int, sensors: int, most: int) -> None:
        self.heads, self.measures = np.zeros((frames, SCALES)), np.empty((frames, most, MEASURES))
        self.rejected = np.empty((frames, sensors), bool)
        super().__init__()
