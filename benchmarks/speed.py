"""How fast the public API is, as ratios to the NumPy baselines on the same draws in the same run."""

import resource
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from time import perf_counter
from unittest.mock import patch

import numpy as np
from scipy.linalg import hankel

from benchmarks import baselines, scenes
from benchmarks.pages import table
from benchmarks.trials import rms
from doa_stream import Array, Processor, recover
from doa_stream.estimation import fit, health, reporting, subspace, tracker
from doa_stream.recovery.kernels.fourier import transform


def timed(work, items):
    """The mean seconds for each item, and the results."""
    start = perf_counter()
    results = [work(item) for item in items]
    return (perf_counter() - start) / len(results), results


def race(rounds, runners):
    """Each runner's median time and last results. They take turns, so that they share the machine's moods."""
    turns = [{name: run() for name, run in runners.items()} for _ in range(rounds)]
    return {name: (np.median([turn[name][0] for turn in turns]), turns[-1][name][1]) for name in runners}


def baseline(draw):
    """NumPy HSNLD from a cold start, then ESPRIT. It is told the number of sources and the outlier rate."""
    solver = baselines.hsnld(baselines.Problem(draw.samples, 3, 0.1))
    iterate, _ = baselines.run(solver, limit=200, stall=0.01 if draw.noise else None)
    return np.sort(np.degrees(np.arcsin(-baselines.esprit(iterate.left) / np.pi)))


def stream(draws, **options):
    """Times every frame after the first ten, cold starts included."""
    processor = Processor(Array(len(draws[0].samples)), **options)
    for draw in draws[:10]:
        processor.process(draw.samples)
    return timed(lambda draw: processor.process(draw.samples).angles_deg, draws[10:])


def peer(name):
    from doa_py import algorithm, arrays

    array = arrays.UniformLinearArray(128, 0.5)

    def estimate(draw):
        filled = np.nan_to_num(draw.samples)
        return getattr(algorithm, name)(hankel(filled[:128], filled[127:]), 3, array, 3e8)

    return estimate


def _rows(results, draws, targets):
    for name, (seconds, angles) in results.items():
        errors = np.array(
            [found - draw.angles for found, draw in zip(angles, draws, strict=False) if len(found) == 3]
        )
        ratio = results["NumPy HSNLD, then ESPRIT"][0] / seconds
        speed = f"{ratio:.0f}" if ratio > 9.5 else f"{ratio:.2g}"
        yield [
            name,
            f"{seconds * 1e6:,.0f}",
            speed,
            targets.get(name, ""),
            f"{rms(errors):.2g}°",
            f"{np.median(np.abs(errors)):.2g}°",
        ]


HEADER = ["Solver", "µs a frame", "Times the baseline's speed", "Target", "RMSE", "Median error"]


def standard(page):
    draws = scenes.standard_stream(np.random.default_rng(0), page.pick(500, 3000))
    few, esprit, root_music = draws[10 : page.pick(30, 110)], peer("esprit"), peer("root_music")
    some = draws[: len(few) + 10]
    results = race(page.pick(3, 15), {
        "NumPy HSNLD, then ESPRIT": lambda: timed(baseline, few),
        "doa-stream, `sources=3`": lambda: stream(draws, sources=3),
        "doa-stream, all on auto": lambda: stream(draws),
        "doa-stream, `sources=3`, root-MUSIC": lambda: stream(draws, sources=3, method="root-music"),
        "doa-stream, `sources=3`, every frame cold": lambda: stream(some, sources=3, warm=False),
        "`doa_py` ESPRIT": lambda: timed(esprit, few[:50]),
        "`doa_py` root-MUSIC": lambda: timed(root_music, few[: page.pick(3, 20)]),
    })  # fmt: skip
    rows = _rows(results, draws[10:], {"doa-stream, `sources=3`": 25, "doa-stream, all on auto": 15})
    lead = results["`doa_py` ESPRIT"][0] / results["doa-stream, `sources=3`"][0]
    remark = f"With `sources=3` that is {lead:.0f} times the speed of `doa_py` ESPRIT (target 80)."
    return f"{table(HEADER, rows)}\n\n{remark}"


def paper_stream(page):
    draws = scenes.paper_stream(np.random.default_rng(0), page.pick(100, 500))
    results = race(page.pick(1, 5), {
        "NumPy HSNLD, then ESPRIT": lambda: timed(baseline, draws[10 : page.pick(15, 40)]),
        "doa-stream, `sources=3`": lambda: stream(draws, sources=3),
    })  # fmt: skip
    return table(HEADER, _rows(results, draws[10:], {"doa-stream, `sources=3`": 50}))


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
    return table(
        ["Solver", "Draws within 1e-4", "ms", "Iterations", "Error", "Times the baseline's speed"], rows
    )


def _fft_seconds(size, batches):
    """The FFT library's time for batches of these many rows, called from compiled code."""
    import numba

    @numba.njit
    def repeat(rows, times):
        for _ in range(times):
            transform(rows, True, 1)

    times, total = max(2**20 // size, 1), 0.0
    for count in batches:
        rows = np.zeros((count, size), complex)
        total += min(timed(lambda rows: repeat(rows, times), [rows])[0] for _ in range(4)) / times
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


STAGES = {
    "Packing the samples": [(fit, "gather")],
    "Robust refit and refinement": [(fit, "fit_waves")],
    "HSNLD": [(subspace, "vandermonde_factor"), (subspace, "descend")],
    "ESPRIT": [(subspace, "esprit")],
    "Scanning the residual": [(fit, "scan")],
    "Sensor health": [(health, "note_samples"), (health, "note_residuals")],
    "The recovered signal": [(reporting, "synthesise")],
    "Tracking": [(tracker.Tracker, "predict"), (tracker.Tracker, "update")],
}


def _stage_seconds(draws):
    spent = Counter()

    def clocked(stage, function):
        def call(*arguments):
            start = perf_counter()
            result = function(*arguments)
            spent[stage] += perf_counter() - start
            return result

        return call

    processor = Processor(Array(len(draws[0].samples)), 3)
    processor.process(draws[0].samples)
    with ExitStack() as stack:
        for stage, places in STAGES.items():
            for owner, name in places:
                stack.enter_context(patch.object(owner, name, clocked(stage, getattr(owner, name))))
        total = timed(lambda draw: processor.process(draw.samples).status, draws[1:])[0]
    each = [spent[stage] / (len(draws) - 1) for stage in STAGES]
    n = len(draws[0].samples)
    return [*each, total - sum(each), total, _fft_seconds(n, (3, 1, 1, 3)) + _fft_seconds(2 * n, (4,))]


def profile(page):
    rng, count = np.random.default_rng(0), page.pick(100, 500)
    columns = [
        _stage_seconds(scenes.standard_stream(rng, 6 * count)),
        _stage_seconds(scenes.paper_stream(rng, count)),
    ]
    names = [
        *STAGES,
        "Checks, units, the estimate and the Python between",
        "**Whole frame**, with the clocks",
        "**Floor**: its FFTs alone",
    ]
    rows = [[name, *(f"{column[k] * 1e6:.0f}" for column in columns)] for k, name in enumerate(names)]
    return table(["Stage", "Standard scene, µs", "Paper's scene, µs"], rows)


TABLES = (standard, paper_stream, cold_recover, scaling, profile)
