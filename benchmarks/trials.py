"""Running the processor over draws and scoring it, for the benchmarks and the tests."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks import scenes
from doa_stream import Array, Processor, crb_deg


@dataclass
class Tally:
    """`errors` and `bounds` cover frames with the right count; `scores` every angle of an `ok` frame."""

    estimates: list = field(default_factory=list)
    right: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    bounds: list = field(default_factory=list)
    scores: list = field(default_factory=list)

    def run(self, draws, cold=False, **options):
        """One processor over `draws`, or a new one for each if `cold`."""
        array = Array(draws[0].samples.shape[-1])
        processor = Processor(array, **options)
        for draw in draws:
            if cold:
                processor.reset()
            estimate = processor.process(draw.samples)
            self.estimates.append(estimate)
            self.right.append(len(estimate.angles_deg) == len(draw.angles))
            if self.right[-1]:
                self.errors.extend(estimate.angles_deg - draw.angles)
                self.bounds.extend(crb_deg(array, draw.angles, draw.gains, draw.noise, draw.good))
            if estimate.status == "ok":
                distances = np.abs(estimate.angles_deg[:, None] - draw.angles).min(axis=1, initial=np.inf)
                self.scores.extend(distances / estimate.std_deg)
        return self

    @property
    def right_count(self):
        return np.mean(self.right)

    @property
    def efficiency(self):
        """RMSE over the square root of the mean CRB."""
        return rms(self.errors) / rms(self.bounds)

    def within(self, deviations):
        return np.mean(np.array(self.scores) <= deviations)

    def share(self, status):
        return np.mean([estimate.status == status for estimate in self.estimates])


def rms(values):
    return np.sqrt(np.mean(np.square(values))) if len(values) else np.nan


def random_scenes(seed, n, sources, snr_db, outliers, frames, length):
    """`frames` in all, in runs of `length` with new random angles and a cold start for each run."""
    rng, tally = np.random.default_rng(seed), Tally()
    for _ in range(frames // length):
        angles = scenes.separated_angles(rng, n, sources)
        tally.run([scenes.draw(rng, n, angles + 0.02 * k, snr_db, outliers=outliers) for k in range(length)])
    return tally


def strongest(estimate, count):
    return np.sort(estimate.angles_deg[np.argsort(-estimate.power_db)[:count]])


def radar_errors(folder, draws, **options):
    """The worse error of the two strongest sources, with half the sensors dropped and 10% corrupted."""
    from scipy.io import loadmat

    rng, snapshot = np.random.default_rng(0), loadmat(folder / "radar86.mat")["bv_final"][0]
    errors = []
    for _ in range(draws):
        processor = Processor(Array(86, phase_sign=1), **options)
        angles = strongest(processor.process(scenes.spoil(rng, snapshot, 0.5, 0.1)[0]), 2)
        errors.append(np.abs(angles - [0, 7]).max() if len(angles) == 2 else np.inf)
    return np.array(errors)


def ultrasound_errors(folder, passes, **options):
    """The error of the strongest source, spoilt in the same way, over `passes` through the recording."""
    rng, rows = np.random.default_rng(0), np.load(folder / "ultrasound64.npy")
    truth = np.loadtxt(folder / "ultrasound64_truth_deg.txt")
    calibration = np.load(folder / "ultrasound64_calibration.npy")
    errors = []
    for _ in range(passes):
        processor = Processor(Array(64, 0.238095, 1), calibration=calibration, **options)
        for row, angle in zip(rows, truth, strict=True):
            found = strongest(processor.process(scenes.spoil(rng, row, 0.5, 0.1)[0]), 1)
            errors.append(np.abs(found - angle).min(initial=90))
    return np.array(errors)


def crossing_keeps_ids(rng, n, speed, snr_db):
    """Whether two sources that meet at frame 60 of 120 leave with the ids that they came with."""
    processor, offset = Processor(Array(n)), rng.random()
    pairs = []
    for k in range(120):
        half_gap = speed * (k - 60 + offset)
        estimate = processor.process(scenes.draw(rng, n, [10 - half_gap, 10 + half_gap], snr_db).samples)
        if len(estimate.track_ids) == 2 and None not in estimate.track_ids:
            pairs.append(estimate.track_ids)
    return bool(pairs) and pairs[0] == pairs[-1][::-1]
