"""Section 4 of the HSNLD paper (arXiv:2406.07409), run again with NumPy solvers and with `recover`."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from time import perf_counter

import numpy as np

from benchmarks import baselines, scenes
from benchmarks.accuracy import MEASURED
from benchmarks.baselines import Problem, run
from benchmarks.pages import table
from benchmarks.scenes import hankel_error
from benchmarks.speed import race, timed
from doa_stream import recover

SOLVERS = {
    "HSNLD": baselines.hsnld,
    "HSGD": baselines.hsgd,
    "SAP": baselines.sap,
    "Robust-EMaC": baselines.robust_emac,
}


def doa(page):
    rng = np.random.default_rng(0)
    draws, rows = [scenes.paper_frame(rng) for _ in range(page.pick(5, 60))], []
    for name, published, count, limit in (
        ("HSNLD", "72, in 0.236 s", len(draws), 500),
        ("HSGD", "29186, in 38.6 s", page.pick(1, 5), page.pick(500, 60_000)),
        ("SAP", "32, in 2.04 s", page.pick(2, 30), 100),
    ):
        recovered = []
        for draw in draws[:count]:
            start, solver = perf_counter(), SOLVERS[name](Problem(draw.samples, 3, 0.1))
            iterate, taken = run(
                solver, limit, error=lambda signal, draw=draw: hankel_error(signal, draw.clean)
            )
            if hankel_error(iterate.signal, draw.clean) <= 1e-5:
                recovered.append((taken, perf_counter() - start))
        ours = "{:.0f}, in {:.3g} s".format(*np.median(recovered, axis=0)) if recovered else f"over {limit}"
        rows.append([name, published, ours, f"{len(recovered)} of {count}"])
    return table(["Solver", "Paper: iterations", "Here: median iterations", "Draws recovered"], rows)


def _history(solver, clean, seconds):
    """The error against the solver's own time, down to 1e-5 or for `seconds`."""
    spent, points = 0.0, []
    while spent < seconds and (not points or points[-1][1] > 1e-5):
        start = perf_counter()
        signal = next(solver).signal
        spent += perf_counter() - start
        points.append((spent, hankel_error(signal, clean)))
    return np.array(points)


def _recover_history(samples, clean, rank):
    def signal_after(iterations):
        return recover(samples, rank, 0.1, max_iterations=iterations, tolerance=0).signal

    points, iterations = [], 0
    while not points or (points[-1][1] > 1e-5 and iterations < 60):
        # Each point is a run of its own, so without a median the noise would make the curve turn back.
        seconds, (signal,) = race(5, {"recover": partial(timed, signal_after, [iterations])})["recover"]
        points.append((seconds, hankel_error(signal, clean), iterations))
        iterations += 2
    return np.array(points)


def convergence(page):
    n, rank, seconds = page.pick(4095, 65535), 5, page.pick(0.5, 20)
    figure, rows = page.figure(11, 3), []
    for axes, kappa in zip(figure.subplots(1, 4, sharey=True), (1, 5, 20, 2000), strict=True):
        rng = np.random.default_rng(0)
        clean = scenes.tones(rng, n, rank, kappa)
        samples, _ = scenes.spoil(rng, clean, 0.3, 0.1)
        problem, row = Problem(samples, rank, 0.1), [kappa]
        histories = {
            name: _history(SOLVERS[name](problem), clean, seconds) for name in ("HSNLD", "HSGD", "SAP")
        }
        histories["recover"] = _recover_history(samples, clean, rank)
        for name, points in histories.items():
            axes.loglog(points[:, 0], points[:, 1], label=name)
            iterations = points[-1, 2] if name == "recover" else len(points) - 1
            short = "" if points[-1, 1] <= 1e-5 else f", only to {points[-1, 1]:.0e}"
            row.append(f"{iterations:.0f} in {points[-1, 0]:.2g} s{short}")
        axes.set(title=f"κ = {kappa}", xlabel="seconds", ylim=(3e-6, 2))
        axes.grid(alpha=0.3)
        rows.append(row)
    figure.axes[0].set_ylabel("relative error")
    figure.axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    picture = page.save(figure, "convergence", "Error against time")
    return f"{table(['κ', 'HSNLD', 'HSGD', 'SAP', '`recover`'], rows)}\n\n{picture}"


def _successes(cell):
    m, rate, rank, trials = cell
    wins = np.zeros(len(SOLVERS) + 1)
    for seed in range(trials):
        rng = np.random.default_rng([seed, m, rank])
        clean = scenes.tones(rng, 125, rank, 10)
        samples, _ = scenes.spoil(rng, clean, m / 125, rate)
        problem = Problem(samples, rank, rate)
        for k, (solver, limit) in enumerate(zip(SOLVERS.values(), (500, 1500, 100, 150), strict=True)):
            wins[k] += hankel_error(run(solver(problem), limit)[0].signal, clean) <= 1e-3
        wins[-1] += 2 * rank <= m and hankel_error(recover(samples, rank, rate).signal, clean) <= 1e-3
    return wins / trials


def phase_transitions(page):
    steps, trials = page.pick(2, 6), page.pick(1, 20)
    counts, ranks = np.linspace(25, 125, steps).astype(int), np.linspace(2, 17, steps).astype(int)
    rates = np.linspace(0, 0.5, steps)
    planes = {
        ("samples", "outlier rate"): (counts, rates, lambda m, rate: (m, rate, 10)),
        ("rank", "outlier rate"): (ranks, rates, lambda rank, rate: (50, rate, rank)),
        ("samples", "rank"): (counts, ranks, lambda m, rank: (m, 0.1, rank)),
    }
    figure, names, rows = page.figure(11, 6.6), [*SOLVERS, "recover"], []
    for line, (labels, (xs, ys, cell)) in zip(
        figure.subplots(3, 5, sharey="row"), planes.items(), strict=True
    ):
        with ProcessPoolExecutor() as pool:
            shares = np.array(list(pool.map(_successes, [(*cell(x, y), trials) for y, x in product(ys, xs)])))
        for axes, name, share in zip(line, names, shares.T, strict=True):
            axes.pcolormesh(xs, ys, share.reshape(steps, steps), cmap="gray", vmin=0, vmax=1)
            axes.set(title=name, xlabel=labels[0])
        line[0].set_ylabel(labels[1])
        rows.append([" against ".join(labels), *(f"{share:.0%}" for share in shares.mean(axis=0))])
    picture = page.save(figure, "transitions", "Phase transitions; white is always recovered")
    return f"{table(['Share recovered over the grid', *SOLVERS, '`recover`'], rows)}\n\n{picture}"


def nmr(page):
    rng, rank = np.random.default_rng(0), page.pick(10, 40)
    signals = {"Synthetic": scenes.tones(rng, page.pick(2048, 32768), rank, 10, decay=6)}
    if MEASURED.is_dir():
        fid = np.load(MEASURED / "nmr_fid.npy").astype(complex)
        signals["Measured FID, its start"] = fid[: page.pick(1024, 4096)]
        if page.full:
            signals["Measured FID, whole"] = fid
    rows = []
    for name, clean in signals.items():
        samples, _ = scenes.spoil(rng, clean, 0.3, 0.1)
        row = [name, len(clean)]
        for options in ({"outlier_rate": 0.1, "recipe": "paper"}, {"outlier_rate": 0.1}, {}):
            start = perf_counter()
            result = recover(samples, rank, tolerance=1e-5, max_iterations=300, **options)
            seconds = perf_counter() - start
            row.append(f"{hankel_error(result.signal, clean):.2g} ({result.iterations}, {seconds:.1f} s)")
        whole = Problem(clean, rank, 0)
        left, singular, right = whole.svd(clean, rank)
        row.append(
            f"{hankel_error(whole.signal(whole.fft(left * singular[:, None]), whole.fft(right)), clean):.2g}"
        )
        rows.append(row)
    header = [
        "Signal",
        "n",
        '`recipe="paper"`',
        "`outlier_rate=0.1`",
        "Rate not given",
        "Truncated SVD of the clean signal",
    ]
    return table(header, rows)


TABLES = (doa, convergence, phase_transitions, nmr)
