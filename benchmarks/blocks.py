"""Blocks on small receivers: counts, angles and speed, with default options."""

import time

import numpy as np

from benchmarks import block_scenes as scenes
from benchmarks.pages import table
from doa_stream import Array, Processor, crb_deg


def estimate(scene, **options):
    return Processor(Array(scene.samples.shape[1]), **scene.options, **options).process(scene.samples)


def confidently_wrong(scene, found):
    misses = np.abs(found.angles_deg[:, None] - scene.angles).min(axis=1, initial=np.inf)
    return found.status == "ok" and bool(np.any(misses > 4 * found.std_deg))


def score(draws):
    """The share of right counts; and over those, each error in deviations, and the RMSE over the bound."""
    pairs = [(scene, estimate(scene)) for scene in draws]
    right = [(scene, found) for scene, found in pairs if len(found.angles_deg) == len(scene.angles)]
    misses = np.concatenate([found.angles_deg - scene.angles for scene, found in right])
    deviations = np.concatenate([found.std_deg for _, found in right])
    bounds = [crb_deg(Array(s.samples.shape[1]), s.angles, s.gains, 1.0, s.good) for s, _ in right]
    ratio = np.sqrt(np.mean(misses**2) / np.mean(np.square(bounds)))
    return len(right) / len(pairs), np.abs(misses) / deviations, ratio


def receivers(page):
    rng, count, rows = np.random.default_rng(0), page.pick(20, 300), []
    for make in (*scenes.RECEIVERS, scenes.unlocked_boards):
        pairs = [(scene, estimate(scene)) for scene in (make(rng) for _ in range(count))]
        shares = np.mean(
            [(s.is_met_by(e), e.status == "ok", confidently_wrong(s, e)) for s, e in pairs], axis=0
        )
        rows.append(
            [make.__name__.replace("_", " ").replace("iq", "IQ"), *(f"{share:.1%}" for share in shares)]
        )
    return table(["Case", "Right", "`ok`", "`ok` and wrong"], rows)


def arrays(page):
    rng, count, rows = np.random.default_rng(1), page.pick(30, 500), []
    for n, k, db in ((4, 1, 10), (4, 2, 20), (5, 2, 10), (8, 2, 0), (8, 3, 20), (16, 4, 10)):
        draws = [
            score([scenes.sources(rng, 200, n, scenes.apart(rng, n, k), db, **options) for _ in range(count)])
            for options in ({"error": 1.0}, {}, {"missing": 0.2, "corrupted": 0.05})
        ]
        (counted, scores, _), *exact = draws
        rows.append([
            n, k, f"{db} dB", f"{counted:.1%}", f"{np.mean(scores <= 2):.1%} / {np.mean(scores <= 4):.1%}",
            *(f"{counted:.1%}, {ratio:.2f}" for counted, _, ratio in exact),
        ])  # fmt: skip
    header = ["Sensors", "Sources", "SNR", "With errors: right count", "within 2 / 4 `std_deg`"]
    return table([*header, "Exact: right count, RMSE / √CRB", "Exact and damaged: the same"], rows)


def few_rows(page):
    rng, count, rows = np.random.default_rng(2), page.pick(10, 200), []
    for depth, n, db, options, label in (
        (2, 256, 20, {"missing": 0.5, "corrupted": 0.1}, "half missing, 10% corrupted"),
        (3, 4096, 20, {"missing": 0.9, "corrupted": 0.1}, "90% missing, 10% corrupted"),
        (50, 16, 10, {"missing": 0.5, "corrupted": 0.25}, "half missing, 25% corrupted"),
        (5, 64, 20, {"error": 1.0}, "errors of 1 dB and 10°"),
    ):
        draws = [
            scenes.sources(rng, depth, n, scenes.apart(rng, n / 2, 2), db, **options) for _ in range(count)
        ]
        counted, scores, ratio = score(draws)
        rows.append([
            f"{depth} x {n}, {db} dB, {label}", f"{counted:.1%}", f"{np.mean(scores <= 4):.1%}",
            "" if "error" in options else f"{ratio:.2f}",
        ])  # fmt: skip
    return table(["Rows x sensors, two sources", "Right count", "Within 4 `std_deg`", "RMSE / √CRB"], rows)


def false_alarms(page):
    rng, count, rows = np.random.default_rng(3), page.pick(30, 400), []
    for depth, n in ((1000, 5), (32, 16), (4, 64)):
        found = np.mean(
            [len(estimate(scenes.sources(rng, depth, n, [], 0)).angles_deg) > 0 for _ in range(10 * count)]
        )
        rows.append([f"Noise alone, {depth} x {n}", f"a source in {found:.2%} of blocks"])
    for n in (4, 8, 16):
        draws = [scenes.scrambled(rng, 100, n) for _ in range(count)]
        wrong = np.mean([confidently_wrong(scene, estimate(scene)) for scene in draws])
        rows.append(
            [f"Shuffled channels or random phases, 100 x {n}", f"`ok` and wrong in {wrong:.1%} of arrays"]
        )
    return table(["Check", "Result"], rows)


def root_music(samples, count):
    """The usual ten lines, told the number of sources."""
    n = samples.shape[1]
    covariance = samples.T @ samples.conj() / len(samples)
    noise = np.linalg.eigh(covariance)[1][:, : n - count]
    projector = noise @ noise.conj().T
    roots = np.roots([np.trace(projector, offset) for offset in range(n - 1, -n, -1)])
    roots = roots[np.abs(roots) < 1]
    nearest = roots[np.argsort(-np.abs(roots))[:count]]
    return np.sort(np.degrees(np.arcsin(-np.angle(nearest) / np.pi)))


def _mean_times(functions, blocks, repeats):
    """Each function's mean over the blocks, of its least time on that block. They take turns."""
    times = np.full((len(functions), len(blocks)), np.inf)
    for _ in range(repeats):
        for i, function in enumerate(functions):
            for k, block in enumerate(blocks):
                start = time.perf_counter()
                function(block)
                times[i, k] = min(times[i, k], time.perf_counter() - start)
    return times.mean(axis=1)


def speed(page):
    rng, rows = np.random.default_rng(4), []
    for depth, n in ((1024, 5), (65536, 5), (200, 16)):
        cells = []
        for angles, error in (([], 0), ([-20, 25], 0), ([-20, 25], 0.5)):
            response = scenes.errors(rng, n, error)
            draws = [scenes.sources(rng, depth, n, angles, 10) for _ in range(50 if depth < 10**4 else 5)]
            blocks = [(scene.samples * response).astype(np.complex64) for scene in draws]
            processor = Processor(Array(n))
            if angles:
                np.testing.assert_allclose(root_music(blocks[0], 2), angles, atol=4)
                np.testing.assert_allclose(processor.process(blocks[0]).angles_deg, angles, atol=4)
            ours, theirs = _mean_times(
                [processor.process, lambda x: root_music(x, 2)], blocks, page.pick(3, 20)
            )
            cells.append(f"{ours * 1e6:.0f} / {theirs * 1e6:.0f} = {ours / theirs:.2f}")
        rows.append([f"{depth} x {n}", *cells])
    return table(["Rows x sensors", "Idle", "Two sources", "The same, errors of 0.5 dB and 5°"], rows)


TABLES = (receivers, arrays, few_rows, false_alarms, speed)
