"""How fast the public API is, as ratios to the NumPy baselines on the same draws in the same run."""

import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from time import perf_counter

import numpy as np

from benchmarks import baselines, rivals, scenes
from benchmarks.pages import table
from benchmarks.replay import raw_rate, replay_rate
from benchmarks.trials import rms
from doa_stream import Array, Processor, recover
from doa_stream.recovery.kernels.fourier import Fourier, transform

RECIPE = "The recipe"
LEAD_IN = 10
"""Frames of a stream that are not timed, so that warm is compared with warm."""


def timed(work, items):
    """The mean seconds for each item, and the results."""
    start = perf_counter()
    results = [work(item) for item in items]
    return (perf_counter() - start) / len(results), results


def race(rounds, runners):
    """Each runner's median time and last results. They take turns, so that they share the machine's moods."""
    turns = [{name: run() for name, run in runners.items()} for _ in range(rounds)]
    return {name: (np.median([turn[name][0] for turn in turns]), turns[-1][name][1]) for name in runners}


def degrees(steps):
    return np.sort(np.degrees(np.arcsin(-steps / np.pi)))


def recipe(draw):
    """NumPy HSNLD from a cold start, then ESPRIT. It is told the number of sources and the outlier rate."""
    rate = 1 - draw.good.sum() / np.isfinite(draw.samples).sum()
    solver = baselines.hsnld(baselines.Problem(draw.samples, len(draw.angles), rate))
    iterate, _ = baselines.run(solver, limit=200, stall=0.01 if draw.noise else None)
    return degrees(baselines.esprit(iterate.left))


def omp(draw):
    return degrees(rivals.newtonised_omp(draw.samples, len(draw.angles)))


def warm_gauss_newton(draws):
    """It is told the count and the true angles of the first frame, and then starts from its own last ones."""
    steps = [-np.pi * np.sin(np.radians(draws[LEAD_IN - 1].angles))]

    def follow(draw):
        steps[0] = rivals.gauss_newton(draw.samples, steps[0])
        return degrees(steps[0])

    return timed(follow, draws[LEAD_IN:])


def led_in(draws, **options):
    processor = Processor(Array(len(draws[0].samples)), **options)
    for draw in draws[:LEAD_IN]:
        processor.process(draw.samples)
    return processor


def stream(draws, **options):
    """Times every frame after the lead-in, searches and cold starts included."""
    processor = led_in(draws, **options)
    return timed(lambda draw: processor.process(draw.samples).angles_deg, draws[LEAD_IN:])


def many(draws, independent=False):
    processor, frames = led_in(draws), np.array([draw.samples for draw in draws[LEAD_IN:]])
    start = perf_counter()
    angles = [estimate.angles_deg for estimate in processor.process_many(frames, independent)]
    return (perf_counter() - start) / len(frames), angles


def ratio(value):
    return f"{value:.0f}" if value > 9.5 else f"{value:.1f}"


def _rows(results, draws, tolerance):
    """A frame is right if it has the true count and every angle within `tolerance`."""
    for name, (seconds, angles) in results.items():
        pairs = zip(angles, draws[LEAD_IN:], strict=False)
        errors = [found - draw.angles for found, draw in pairs if len(found) == len(draw.angles)]
        right = [error for error in errors if np.abs(error).max(initial=0) <= tolerance]
        yield [
            name, f"{seconds * 1e6:,.0f}", ratio(results[RECIPE][0] / seconds),
            f"{len(right) / len(angles):.1%}", f"{rms(right):.2g}°",
        ]  # fmt: skip


HEADER = ["Solver", "µs a frame", "Times the recipe's speed", "Right", "RMSE when right"]


def standard(page):
    rng, count = np.random.default_rng(0), page.pick(600, 2000)
    draws, noise = scenes.standard_stream(rng, count), [scenes.draw(rng, 256, []) for _ in range(count)]
    some = draws[: count // 4]
    results = race(page.pick(5, 15), {
        RECIPE: lambda: timed(recipe, draws[LEAD_IN : page.pick(30, 70)]),
        "Cold: Newtonised OMP": lambda: timed(omp, some[LEAD_IN:]),
        "Cold: `process`, `warm=False`": lambda: stream(some, warm=False),
        "Warm: Gauss-Newton": lambda: warm_gauss_newton(some),
        "Warm: `process`": lambda: stream(draws),
        "Warm: `process_many`": lambda: many(draws),
        "noise": lambda: stream(noise),
    })  # fmt: skip
    idle, warm, rival = (
        results.pop("noise")[0],
        results["Warm: `process`"][0],
        results["Warm: Gauss-Newton"][0],
    )
    cold = results["Cold: Newtonised OMP"][0] / results["Cold: `process`, `warm=False`"][0]
    return (
        f"{table(HEADER, _rows(results, draws, 0.1))}\n\n"
        f"Warm, `process` has {rival / warm:.1f} times the speed of Gauss-Newton; "
        f"cold, {cold:.1f} times that of OMP.\n"
        f"A frame of noise alone takes {idle / warm:.1f} of a warm frame's time."
    )


def _small_array(page, n, angles, observed):
    rng = np.random.default_rng(n)
    draws = [scenes.draw(rng, n, angles, observed=observed) for _ in range(page.pick(100, 300))]
    results = race(page.pick(3, 7), {
        RECIPE: lambda: timed(recipe, draws[LEAD_IN : page.pick(50, 160)]),
        "Newtonised OMP": lambda: timed(omp, draws[LEAD_IN:]),
        "`process`, `warm=False`": lambda: stream(draws, warm=False),
    })  # fmt: skip
    scene = f"{n}, {round(n * observed)} observed, {len(angles)} sources"
    return [[scene, *row] for row in _rows(results, draws, 25 / n)]


def small_arrays(page):
    cases = (
        (16, [-20, 15], 0.5),
        (16, [-20, 15], 0.75),
        (16, scenes.STANDARD_ANGLES, 1),
        (86, scenes.STANDARD_ANGLES, 0.5),
    )
    return table(["Sensors", *HEADER], [row for case in cases for row in _small_array(page, *case)])


def paper_stream(page):
    draws = scenes.paper_stream(np.random.default_rng(0), page.pick(200, 500))
    results = race(page.pick(3, 5), {
        RECIPE: lambda: timed(recipe, draws[LEAD_IN : page.pick(20, 40)]),
        "`process`, `sources=3`": lambda: stream(draws, sources=3),
    })  # fmt: skip
    return table(HEADER, _rows(results, draws, 0.05))


def _each_frames_best(frames, rounds=3):
    """Each frame's least time over a few runs of the same stream, which takes the machine's hiccups out."""
    runs = []
    for _ in range(rounds):
        processor = Processor(Array(len(frames[0])))
        processor.process(np.full(len(frames[0]), np.nan))  # its buffers are made now
        runs.append([timed(processor.process, [frame])[0] for frame in frames])
    return np.min(runs, axis=0)


def worst_frames(page):
    rng, rows = np.random.default_rng(0), []
    for n in (8, 16, 64, 256, 1024, 4096)[: page.pick(4, 6)]:
        draws = [scenes.draw(rng, n, scenes.STANDARD_ANGLES[: 3 if n > 16 else 1]).samples for _ in range(60)]
        awkward = [[scenes.awkward(rng, n, kind) for _ in range(8)] for kind in scenes.AWKWARD]
        worst = [
            _each_frames_best(frames).max() / np.median(_each_frames_best(draws, 2)) for frames in awkward
        ]
        rows.append([n, f"{max(worst):.0f}", scenes.AWKWARD[np.argmax(worst)]])
    return table(["Sensors", "Slowest frame, in warm frames", "Its samples"], rows)


@contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def independent(page):
    if not hasattr(os, "sched_setaffinity"):
        return "This system cannot hold a process to one core."
    draws = scenes.standard_stream(np.random.default_rng(0), page.pick(1000, 3000))
    results = race(
        page.pick(3, 9), {"all": lambda: many(draws, True), "one": one_core()(lambda: many(draws, True))}
    )
    gain, cores = results["one"][0] / results["all"][0], len(os.sched_getaffinity(0))
    return f"On {cores} cores, `independent=True` has {gain:.1f} times the speed that it has on one."


def start_up(page):
    script = "from doa_stream import Array, Processor; Processor(Array(256)).process([1] * 256).angles_deg"
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": {**os.environ, "NUMBA_CACHE_DIR": cache}, "check": True, "capture_output": True}
        seconds = [
            timed(lambda _: subprocess.run([sys.executable, "-c", script], **options), [0])[0]
            for _ in range(4)
        ]
    first, later = seconds[0], min(seconds)
    return f"From starting Python to the first estimate: {first:.0f} s the first time, then {later:.1f} s."


def cold_recover(page):
    rng, ours, theirs = np.random.default_rng(0), [], []
    for _ in range(page.pick(8, 100)):
        draw, start = scenes.paper_frame(rng), perf_counter()
        iterate, iterations = baselines.run(baselines.hsnld(baselines.Problem(draw.samples, 3, 0.1)), 300)
        middle = perf_counter()
        result = recover(draw.samples, 3, 0.1)
        ours.append(
            (perf_counter() - middle, result.iterations, scenes.hankel_error(result.signal, draw.clean))
        )
        theirs.append((middle - start, iterations, scenes.hankel_error(iterate.signal, draw.clean)))
    ours, theirs = np.array(ours), np.array(theirs)
    both, rows = (ours[:, 2] < 1e-4) & (theirs[:, 2] < 1e-4), []
    for name, runs in (("NumPy HSNLD", theirs), ("`recover`", ours)):
        seconds, iterations, error = np.median(runs[both], axis=0)
        ratio = np.median(theirs[both, 0]) / seconds
        rows.append(
            [
                name,
                f"{np.mean(runs[:, 2] < 1e-4):.0%}",
                f"{seconds * 1e3:.1f}",
                f"{iterations:.0f}",
                f"{error:.1e}",
                f"{ratio:.1f}",
            ]
        )
    return table(["Solver", "Draws within 1e-4", "ms", "Iterations", "Error", "Times NumPy's speed"], rows)


def _fft_seconds(size, batches):
    """The FFT library's time for batches of these many rows, called from compiled code."""
    import numba

    @numba.njit
    def repeat(plan, rows, times):
        for _ in range(times):
            transform(plan, rows, True)

    plan, times, total = Fourier(size, 1), max(2**20 // size, 1), 0.0
    for count in batches:
        rows = np.zeros((count, size), complex)
        total += min(timed(lambda rows: repeat(plan, rows, times), [rows])[0] for _ in range(4)) / times
    return total


def _one_size(n):
    rng = np.random.default_rng(0)
    samples, count = scenes.draw(rng, n, scenes.STANDARD_ANGLES, np.inf).samples, max(2**19 // n, 1)
    start = recover(samples, 3, 0.1, max_iterations=0).factors

    def seconds(iterations, threads):
        def run(_):
            return recover(
                samples, 3, 0.1, start=start, tolerance=0, max_iterations=iterations, threads=threads
            )

        taken, results = timed(run, range(count))
        return taken, results[0].iterations

    turns = [[[seconds(k, threads) for k in (9, 1)] for threads in (1, 2)] for _ in range(9)]
    each = [np.divide(*(long - short)) for long, short in np.min(turns, axis=0)]
    processor = Processor(Array(n), 3)
    processor.process(samples)
    frame = timed(processor.process, [samples] * count)[0]
    return (
        *each,
        frame,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        _fft_seconds(n, (1, 3, 3, 1, 1)),
    )


def scaling(page):
    rows, first = [], None
    for power in range(12, page.pick(15, 21), 2):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # its own process, for its own peak memory
            one, two, frame, memory, floor = pool.submit(_one_size, 2**power).result()
        unit = one / (power * 2**power)
        first = first or unit
        rows.append([
            f"2^{power}", f"{one * 1e3:.3g}", f"{unit / first:.2f}", f"{one / floor:.1f}", f"{one / two:.2f}",
            f"{frame * 1e3:.3g}", f"{memory:.2f}",
        ])  # fmt: skip
    header = ["n", "ms an iteration", "Growth over n log n", "Times its FFTs", "Speed-up on 2 threads"]
    return table([*header, "ms a warm frame", "Peak GB"], rows)


TABLES = (
    standard, small_arrays, paper_stream, cold_recover, worst_frames, independent, start_up, replay_rate,
    raw_rate, scaling,
)  # fmt: skip
