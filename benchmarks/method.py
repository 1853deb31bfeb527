"""What is lost when each step of a snapshot's estimate is taken out."""

import numpy as np

from benchmarks import scenes, trials
from benchmarks.accuracy import MEASURED
from benchmarks.pages import table
from benchmarks.speed import timed
from benchmarks.trials import Tally
from doa_stream import Array, Processor


def without(step):
    """Makes processors with one of the solver's own switches off."""

    def make(array, **options):
        processor = Processor(array, **options)
        setattr(processor._snapshot_estimator()._solver, step, False)
        return processor

    return make


class Forgetful(Processor):
    """Keeps no record of its sensors."""

    def process(self, snapshot):
        self._snapshot_estimator()._stream.health.clear()
        return super().process(snapshot)


STEPS = {
    "Nothing": {},
    "HSNLD": {"make": without("recovers")},
    "The last frame (`--cold`)": {"warm": False},
    "Outlier rejection (`--outlier-rate 0`)": {"outlier_rate": 0},
    "Refinement (`--no-refine`)": {"refine": False},
    "Shapes and array error (`--array-error 0`)": {"array_error": 0},
    "The search": {"make": without("searches")},
    "The sensors' record": {"make": Forgetful},
}


def miswired(rng, count):
    """32 sensors with no other damage, 6 of them reversed."""
    signs = np.where(rng.permutation(32) < 6, -1, 1)
    draws = [scenes.draw(rng, 32, scenes.STANDARD_ANGLES, observed=1, outliers=0) for _ in range(count)]
    return [draw._replace(samples=draw.samples * signs) for draw in draws]


def ablation(page):
    rng, count, rows = np.random.default_rng(0), page.pick(100, 600), []
    standard, near = scenes.standard_stream(rng, count), scenes.real_stream(rng, count, 128, 30, 0.1, 0.3)
    crowd = [scenes.draw(rng, 256, scenes.separated_angles(rng, 256, 12)) for _ in range(count // 3)]
    wiring = miswired(rng, count)
    for name, options in STEPS.items():
        settings = {key: value for key, value in options.items() if key not in ("make", "warm")}
        make, warm = options.get("make", Processor), options.get("warm", True)
        processors = (make(Array(256), warm=warm, **settings) for _ in range(3))
        seconds = min(timed(one.process, [draw.samples for draw in standard])[0] for one in processors)
        row = [
            name, f"{Tally().run(standard, **options).efficiency:.2f}", f"{seconds * 1e6:.0f}",
            f"{Tally().run(crowd, cold=True, **options).right_and_ok:.0%}",
            f"{Tally().run(near, **options).right_and_ok:.0%}",
            f"{Tally().run(wiring, **options).efficiency:.2f}",
        ]  # fmt: skip
        if MEASURED.is_dir():
            radar = trials.radar(MEASURED, count // 3).run(True, not warm, make, **settings)
            echoes = trials.ultrasound(MEASURED, page.pick(1, 4)).run(True, not warm, make, **settings)
            row += [f"{np.mean(radar.alone(np.inf) & radar.ok):.0%}", f"{radar.signal_error():.3f}"]
            row += [f"{np.median(echoes.errors):.2f}°", f"{echoes.signal_error():.3f}"]
        rows.append([cell.replace("nan", "never right") for cell in row])
    header = ["Taken out", "Standard: RMSE / √CRB", "µs", "12 sources, cold", "Near", "Reversed: RMSE / √CRB"]
    return table([*header, "Radar", "Its signal", "Ultrasound", "Its signal"][: len(rows[0])], rows)


TABLES = (ablation,)
