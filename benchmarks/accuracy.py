"""How near the estimates are to the truth and to the Cramer-Rao bound, with default options."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from time import process_time

import numpy as np

from benchmarks import baselines, scenes, trials
from benchmarks.pages import ROOT, table
from benchmarks.trials import Tally, rms
from doa_stream import Array, Processor

MEASURED = ROOT.parent / "shared" / "data"


def _cell(arguments):
    tally = trials.random_scenes(*arguments)
    return tally.right_count, tally.efficiency, np.array(tally.scores)


def grid(page):
    frames, rows = page.pick(60, 1200), []
    for n, counts, snrs, rates in (
        (32, (1, 2, 3), (15, 25, 40), (0, 0.1)),
        (256, (1, 2, 3, 4, 5), (10, 25, 40), (0, 0.1, 0.2)),
        (1024, (1, 3, 5), (10, 25, 40), (0, 0.1, 0.2)),
    ):
        cells = list(product(counts, snrs, rates))[:: page.pick(4, 1)]
        for length in (30, 1):
            jobs = [
                (seed, n, *cell, frames // (1 if length > 1 else 2), length)
                for seed, cell in enumerate(cells)
            ]
            with ProcessPoolExecutor() as pool:
                right, efficiency, scores = zip(*pool.map(_cell, jobs), strict=True)
            rows.append([
                n, "runs of 30" if length > 1 else "each cold", len(cells),
                f"{np.mean(right):.1%} / {min(right):.1%}",
                f"{np.mean(efficiency):.2f} / {max(efficiency):.2f}",
                f"{np.mean(np.concatenate(scores) <= 4):.2%}",
            ])  # fmt: skip
    header = [
        "Sensors",
        "Frames",
        "Cells",
        "Right count, mean / worst cell",
        "RMSE / √CRB, mean / worst cell",
    ]
    return table([*header, "Within 4 `std_deg`"], rows)


def named_scenes(page):
    rng, count = np.random.default_rng(1), page.pick(100, 3000)

    def still(n, angles, snr_db, **options):
        return [scenes.draw(rng, n, angles, snr_db, **options) for _ in range(count)]

    def blocks(**options):
        return [scenes.block(rng, 200, 8, [0, 15], 0, **options) for _ in range(count // 10)]

    standard = scenes.standard_stream(rng, count)
    cases = {
        "Standard": (standard, {}),
        "Standard, root-MUSIC": (standard, {"method": "root-music"}),
        "Standard, `--cold`": (standard, {"warm": False}),
        "Standard, `--no-refine`": (standard, {"refine": False}),
        "30% outliers": (still(256, scenes.STANDARD_ANGLES, 20, outliers=0.3), {}),
        "Outliers smaller than the signal (c = 0.5)": (still(256, scenes.STANDARD_ANGLES, 20, size=0.5), {}),
        "0.3° apart, 30 dB": (still(256, [10, 10.3], 30), {}),
        "20 dB apart in power, the weaker at 10 dB": (still(256, [10, 30], 10, levels=np.array([10, 1])), {}),
        "0.1° apart": (still(256, [10, 10.1], 20), {}),
        "0.05° apart": (still(256, [10, 10.05], 20), {}),
        "0.02° apart": (still(256, [10, 10.02], 20), {}),
        "Two sources at -5 dB": (still(256, [-20, 10], -5), {}),
        "Two sources at -10 dB": (still(256, [-20, 10], -10), {}),
        "16 sensors, 8 observed, two sources": (still(16, [-20, 15], 20), {}),
        "8 sensors, 15° apart, 0 dB, blocks of 200": (blocks(), {}),
        "The same, coherent (a new relative phase each block)": (blocks(coherent=True), {}),
        "The same, incoherent, 2 missing and 1 corrupted a row": (blocks(observed=0.75, outliers=1 / 6), {}),
    }
    rows, scores = [], []
    for name, (draws, options) in cases.items():
        tally = Tally().run(draws, **options)
        scores.extend(tally.scores)
        rows.append([
            name, f"{tally.right_count:.1%}", f"{tally.share('ok'):.1%}", f"{tally.efficiency:.2f}",
            f"{tally.within(2):.1%}", f"{tally.within(4):.1%}",
        ])  # fmt: skip
    rows.append(["All of these", "", "", "", *(f"{np.mean(np.array(scores) <= k):.1%}" for k in (2, 4))])
    return table(["Scene", "Right count", "`ok`", "RMSE / √CRB", "Within 2 `std_deg`", "Within 4"], rows)


def plain_esprit(samples):
    """Angles from the zero-filled snapshot's Hankel matrix, given the number of sources."""
    problem = baselines.Problem(samples, 3, 0)
    steps = baselines.esprit(problem.svd(np.nan_to_num(samples), 3)[0])
    return np.sort(np.degrees(np.arcsin(-steps / np.pi)))


def against_snr(page):
    rng, snrs = np.random.default_rng(2), np.arange(-5, 61, page.pick(13, 5))
    curves = {"plain ESPRIT": [], "NumPy HSNLD, then ESPRIT": [], "doa-stream": [], "√CRB": []}
    for snr_db in snrs:
        draws = scenes.standard_stream(rng, page.pick(20, 400), snr_db)
        tally, plain, recovered = Tally().run(draws), [], []
        for draw in draws:
            plain.append(plain_esprit(draw.samples) - draw.angles)
            left = baselines.run(baselines.hsnld(baselines.Problem(draw.samples, 3, 0.1)), stall=0.01)[0].left
            recovered.append(np.sort(np.degrees(np.arcsin(-baselines.esprit(left) / np.pi))) - draw.angles)
        for curve, values in zip(
            curves.values(), (plain, recovered, tally.errors, tally.bounds), strict=True
        ):
            curve.append(rms(values))
    figure = page.figure(7, 4.2)
    axes = figure.subplots()
    for (name, curve), style in zip(curves.items(), ("s-", "^-", "o-", "k--"), strict=True):
        axes.semilogy(snrs, curve, style, label=name)
    axes.set(xlabel="SNR per source and sensor (dB)", ylabel="RMSE (degrees)", title="The standard scene")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    return page.save(figure, "rmse", "RMSE against SNR")


def other_checks(page):
    rng, count, rows = np.random.default_rng(3), page.pick(10, 200), []
    for n, rate in ((16, 0.1), (32, 0), (32, 0.1), (256, 0), (256, 0.2)):
        tally = Tally().run([scenes.draw(rng, n, [], outliers=rate) for _ in range(25 * count)])
        tracks = len({track.id for estimate in tally.estimates for track in estimate.tracks})
        rows.append(
            [
                f"Noise alone, {n} sensors, {rate:.0%} outliers",
                f"a source in {1 - tally.right_count:.2%} of frames; {tracks} tracks",
            ]
        )
    clean = Tally().run([scenes.draw(rng, 256, scenes.STANDARD_ANGLES, outliers=0) for _ in range(5 * count)])
    rejected = np.mean([len(estimate.outliers) / estimate.observed for estimate in clean.estimates])
    rows.append(["Standard scene without outliers", f"{rejected:.4%} of samples rejected"])
    for n, speed, snr_db in ((256, 0.02, 20), (256, 0.5, 20), (32, 0.05, 20), (256, 0.003, 10)):
        kept = np.mean([trials.crossing_keeps_ids(rng, n, speed, snr_db) for _ in range(count // 2)])
        rows.append(
            [f"Crossing, {n} sensors, {speed}° a frame each, {snr_db} dB", f"ids kept in {kept:.0%} of runs"]
        )
    tally = Tally().run([scenes.paper_frame(rng) for _ in range(count)], cold=True, sources=3)
    found = np.sum(np.abs(tally.errors).reshape(-1, 3).max(axis=1) <= 0.01) / count
    rows.append(["Paper's scene, one cold frame, `--sources 3`", f"all within 0.01° in {found:.1%} of draws"])
    for snr_db in (np.inf, 60):
        draws = scenes.paper_stream(rng, page.pick(30, 500), snr_db)
        tally = Tally().run(draws, sources=3)
        held = np.sum(np.abs(tally.errors).reshape(-1, 3).max(axis=1) <= 0.05) / len(draws)
        iterations = np.median([estimate.iterations for estimate in tally.estimates])
        warm = np.mean([estimate.start == "warm" for estimate in tally.estimates])
        bound = f", RMSE / √CRB {tally.efficiency:.2f}" if snr_db == 60 else ""
        rows.append([
            f"Paper's scene as a stream, `--sources 3`, {'60 dB' if bound else 'no noise'}",
            f"three sources in {tally.right_count:.1%} of frames, within 0.05° in {held:.1%}, `ok` in "
            f"{tally.share('ok'):.1%}, warm in {warm:.1%}, median {iterations:.0f} iteration{bound}",
        ])  # fmt: skip
    for n, depth in ((64, 1), (16, 1), (16, 100), (8, 1), (8, 100), (4, 100)):
        wrong = 0
        for k in range(count):
            draw = scenes.block(rng, depth, n, [rng.uniform(-60, 60)], 20)
            samples = (
                draw.samples[:, rng.permutation(n)]
                if k % 2
                else draw.samples * np.exp(2j * np.pi * rng.random(n))
            )
            estimate = Processor(Array(n)).process(samples)
            wrong += estimate.status == "ok" and np.any(
                np.abs(estimate.angles_deg - draw.angles) > 4 * estimate.std_deg
            )
        rows.append(
            [
                f"Shuffled channels or random phases, {n} sensors, {depth} row{'s' * (depth > 1)}",
                f"`ok` and wrong in {wrong / count:.1%} of arrays",
            ]
        )
    return table(["Check", "Result"], rows)


def real_arrays(page):
    rng, rows, frames = np.random.default_rng(4), [], page.pick(40, 200)
    sizes = [(n, snr_db) for n in (64, 128, 256) for snr_db in (20, 30)]

    def tallies(share, change):
        for n, snr_db in sizes:
            draws = scenes.real_stream(rng, frames, n, snr_db, share, change)
            processor, start = Processor(Array(n)), process_time()
            processor.process_many([draw.samples for draw in draws])
            seconds = process_time() - start
            yield Tally().run(draws), Tally().run(draws[::2], warm=False), seconds

    ideal = np.array([seconds for _, _, seconds in tallies(np.inf, 0)])
    for share, change in ((np.inf, 0.3), (1, 0), (1, 0.3), (0.3, 0), (0.1, 0), (0.1, 0.3)):
        warm, cold, seconds = zip(*tallies(share, change), strict=True)
        shares = [[tally.right_and_ok for tally in each] for each in (warm, cold)]
        rows.append([
            "plane" if share > 1 else share, f"{change:.0%}",
            *(f"{np.mean(each):.1%} / {min(each):.1%}" for each in shares),
            f"{min(t.within(4) for t in warm):.1%}", f"{max(seconds / ideal):.1f}",
        ])  # fmt: skip
    header = [
        "Range / far field",
        "Amplitude change",
        "Right count and `ok`, mean / worst",
        "The same, each cold",
    ]
    return table([*header, "Within 4 `std_deg`, worst", "Time / the ideal scene's, worst"], rows)


def uneven_lines(page):
    rng, rows = np.random.default_rng(5), []
    for name, places in scenes.uneven_lines(rng).items():
        waves = scenes.wavefronts(places, scenes.STANDARD_ANGLES)
        draws = [
            scenes.draw_waves(rng, waves, scenes.STANDARD_ANGLES, observed=1)
            for _ in range(page.pick(100, 1000))
        ]
        tallies = [
            Tally().run(draws, array=Array.from_positions(places), warm=warm) for warm in (True, False)
        ]
        rows.append([name, *(f"{t.right_and_ok:.1%}" for t in tallies), f"{tallies[0].efficiency:.2f}"])
    return table(["Line", "Right count and `ok`", "The same, each cold", "RMSE / √CRB"], rows)


def measured(page):
    if not MEASURED.is_dir():
        return "The measured recordings were absent."
    rows, draws, passes = [], page.pick(50, 500), page.pick(1, 8)
    for name, recording, damaged, cold, beamwidths in (
        ("Radar", trials.radar(MEASURED, 1), False, True, np.inf),
        ("Radar, damaged, each cold", trials.radar(MEASURED, draws), True, True, np.inf),
        ("Radar, damaged", trials.radar(MEASURED, draws), True, False, np.inf),
        ("Ultrasound", trials.ultrasound(MEASURED), False, False, 2),
        ("Ultrasound, damaged, each cold", trials.ultrasound(MEASURED, passes), True, True, 2),
        ("Ultrasound, damaged", trials.ultrasound(MEASURED, passes), True, False, 2),
    ):
        run, distance = recording.run(damaged, cold), np.median(recording.ranges)
        best = damaged and min(run.signal_error(rank) for rank in range(2, 8))
        rows.append([
            name, f"{run.alone(beamwidths).mean():.0%}", f"{run.ok.mean():.0%}",
            " / ".join(f"{error:.2f}°" for error in np.percentile(run.errors, [50, 95])),
            f"{run.within_4:.0%}", f"{distance:.0f}" if distance < np.inf else "",
            f"{run.signal_error():.3f} / {best:.3f}" if damaged else "",
        ])  # fmt: skip
    header = ["Recording", "Right count", "`ok`", "Error, median / 95%", "Within 4 `std_deg`", "Median range"]
    return table([*header, "Signal error / `recover`'s best"], rows)


TABLES = (grid, named_scenes, against_snr, real_arrays, uneven_lines, other_checks, measured)
