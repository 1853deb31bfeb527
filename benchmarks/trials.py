"""Running the processor over draws and scoring it, for the benchmarks and the tests."""

from dataclasses import dataclass, field

import numpy as np
from scipy.io import loadmat

from benchmarks import scenes
from doa_stream import Array, Processor, crb_deg, recover


@dataclass
class Tally:
    """`errors` and `bounds` cover frames with the right count; `scores` every angle of an `ok` frame."""

    estimates: list = field(default_factory=list)
    right: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    bounds: list = field(default_factory=list)
    scores: list = field(default_factory=list)

    def run(self, draws, cold=False, array=None, make=Processor, **options):
        """One processor over `draws`, or a new one for each if `cold`."""
        array = array or Array(draws[0].samples.shape[-1])
        processor = make(array, **options)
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

    @property
    def right_and_ok(self):
        return np.mean(
            [right and e.status == "ok" for right, e in zip(self.right, self.estimates, strict=True)]
        )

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


def missing_error(signal, clean, samples):
    """The relative error of a recovered signal on the sensors that were missing."""
    missing = np.isnan(samples)
    return np.linalg.norm((signal - clean)[missing]) / np.linalg.norm(clean[missing])


@dataclass
class Measured:
    """A recording's rows, each with its true angles, and what the processor made of them."""

    array: Array
    rows: np.ndarray
    truths: np.ndarray
    samples: list = field(default_factory=list)
    estimates: list = field(default_factory=list)

    def run(self, damaged, cold, make=Processor, **options):
        """Damage is half of the sensors missing and 10% of the rest corrupted."""
        rng, processor = np.random.default_rng(0), make(self.array, warm=not cold, **options)
        self.samples = [scenes.spoil(rng, row, 0.5, 0.1)[0] if damaged else row for row in self.rows]
        self.estimates = [processor.process(row) for row in self.samples]
        return self

    def each(self, figure):
        """`figure(estimate, its strongest sources' indices, their true angles)` for every row."""
        pairs = zip(self.estimates, self.truths, strict=True)
        return np.array([figure(e, np.sort(np.argsort(-e.power_db)[: len(t)]), t) for e, t in pairs])

    @property
    def errors(self):
        return self.each(
            lambda e, k, truth: np.abs(e.angles_deg[k] - truth).max() if len(k) == len(truth) else 90
        )

    @property
    def within_4(self):
        return self.each(
            lambda e, k, truth: len(k) == len(truth) and all(abs(e.angles_deg[k] - truth) <= 4 * e.std_deg[k])
        ).mean()

    @property
    def ok(self):
        return np.array([estimate.status == "ok" for estimate in self.estimates])

    def alone(self, beamwidths):
        """Whether a row has its true sources, and no other within so many beamwidths of one."""
        reach = beamwidths / (self.array.sensors * self.array.spacing)

        def count(estimate, strongest, truth):
            sines = np.sin(np.radians(estimate.angles_deg))
            return (np.abs(sines[:, None] - sines[strongest]) < reach).any(axis=1).sum() == len(truth)

        return self.each(count)

    @property
    def ranges(self):
        """The strongest source's, infinite where none is given."""
        return self.each(
            lambda e, k, _: (e.range_wavelengths[k[0]] if e.range_wavelengths else None) or np.inf
        )

    def signal_error(self, rank=None):
        """The median `missing_error` of the estimates' signals, or of `recover` at `rank`."""
        signals = (
            [e.signal for e in self.estimates]
            if rank is None
            else [recover(s, rank).signal for s in self.samples]
        )
        return np.median(
            [missing_error(*three) for three in zip(signals, self.rows, self.samples, strict=True)]
        )


def radar(folder, draws):
    snapshot = loadmat(folder / "radar86.mat")["bv_final"]
    return Measured(Array(86, phase_sign=1), np.repeat(snapshot, draws, axis=0), np.tile([0, 7], (draws, 1)))


def ultrasound(folder, passes=1):
    """The rows forward and back, so that the source never jumps."""
    order = np.resize(np.r_[0:64, 63:-1:-1], 64 * passes)
    truths = np.loadtxt(folder / "ultrasound64_truth_deg.txt")[order, None]
    return Measured(Array(64, 0.238095, 1), np.load(folder / "ultrasound64.npy")[order], truths)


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
