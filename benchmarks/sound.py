"""Wideband sound with default options, beside pyroomacoustics' SRP-PHAT and NormMUSIC."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from functools import cache, partial

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy import signal

from benchmarks import rooms
from benchmarks.pages import ROOT, table
from doa_stream import Array, Processor
from tests.sound import fields
from tests.sound.fields import AIR, EIGHT, RATE

MEASURED = ROOT.parent / "shared" / "data"
RIVALS = {"SRP-PHAT": "SRP", "NormMUSIC": "NormMUSIC"}
BAND = (300, 5000)


def ours(places, speed=AIR, rate=RATE, **options):
    return Processor(Array.from_positions(places, wave_speed=speed), sample_rate=rate, **options)


def rival(name, samples, places, count=1, band=BAND, speed=AIR, rate=RATE):
    """The angles of a rival that is told the count and the band, on a grid of 1 degree."""
    spectra = signal.stft(samples.T, nperseg=512, boundary=None)[2]
    method = pra.doa.algorithms[RIVALS[name]](
        np.array([-places, 0 * places]), rate, 512, c=speed, num_src=count, azimuth=np.radians(np.arange(181))
    )
    method.locate_sources(spectra, freq_range=list(band))
    return 90 - np.degrees(method.azimuth_recon)


def _error(estimate, truth):
    """The strongest source's error; 90 degrees if there is none."""
    return abs(estimate.angles_deg[estimate.power_db.argmax()] - truth) if estimate.angles_deg.size else 90


def _named(faults):
    return {(kind, channel) for kind, channels in faults.items() for channel in channels}


def recordings(page):
    if not MEASURED.is_dir():
        return "The measured recordings were absent."
    rng, office = np.random.default_rng(0), MEASURED / "estick"
    clean = [
        (soundfile.read(office / row["file"])[0], {}, float(row["angle_deg"]))
        for row in csv.DictReader((office / "truth.csv").read_text().splitlines())
    ]
    damaged = [(*fields.damaged(rng, samples), truth) for samples, _, truth in clean * page.pick(1, 3)]
    paths = sorted((MEASURED / "dechorate").glob("*.flac"))
    halls = [(soundfile.read(path)[0], {"reversed": (0,)}, -70.55) for path in paths]
    rows = []
    for label, cases, places, speed, band in (
        ("`estick`, clean", clean, 0.03 * np.arange(8), AIR, BAND),
        ("`estick`, damaged", damaged, 0.03 * np.arange(8), AIR, BAND),
        ("`dechorate`", halls, np.loadtxt(MEASURED / "dechorate" / "positions_m.txt"), 345.8, (300, 4000)),
    ):
        errors, bad, named, wrongly = [], 0, 0, 0
        for samples, faults, truth in cases:
            found = [ours(places, speed, band=given).process(samples) for given in (None, band)]
            theirs = [abs(rival(name, samples, places, 1, band, speed)[0] - truth) for name in RIVALS]
            errors.append([_error(one, truth) for one in found] + theirs)
            true, said = _named(faults), _named(found[0].faulty)
            bad, named, wrongly = bad + len(true), named + len(true & said), wrongly + len(said - true)
        means = [f"{error:.1f}°" for error in np.mean(errors, axis=0)]
        rows.append([label, len(cases), *means, f"{named} of {bad}", wrongly])
    header = ["Recordings", "Windows", "Default", "With the band", *RIVALS]
    return table([*header, "Faults named", "Named wrongly"], rows)


@cache
def _room(seed, reverberation):
    rng = np.random.default_rng(100 + seed)
    places, angles = np.arange(8) * (0.03, 0.04, 0.05)[seed % 3], rng.uniform(-60, 30) + np.array([0, 30])
    return places, angles, rooms.responses(rng, places, angles, reverberation)


def _all_within(found, truths, limit):
    return len(found) == len(truths) and np.abs(np.sort(found) - truths).max() <= limit


def simulated_rooms(page):
    rng, rows = np.random.default_rng(1), []
    for label, make, count, reverberation, seconds in (
        ("One talker", fields.talker, 1, 0.3, 2),
        ("Two talkers", fields.talker, 2, 0.3, 2),
        ("One talker", fields.talker, 1, 0.3, 0.5),
        ("Two talkers", fields.talker, 2, 0.3, 0.5),
        ("Noise bursts", fields.bursts, 1, 0.3, 2),
        ("Two steady noises", fields.hiss, 2, 0.3, 2),
        ("One talker", fields.talker, 1, 0.6, 2),
        ("Two talkers", fields.talker, 2, 0.6, 2),
    ):
        length, limit, right, covered = int(seconds * RATE), 2 if count == 1 else 5, [], []
        for seed in range(page.pick(4, 30)):
            places, angles, paths = _room(seed, reverberation)
            chosen = slice(seed % 2, seed % 2 + 1) if count == 1 else slice(2)
            sounds = [make(rng, length + RATE // 2) for _ in range(count)]
            samples, truths = rooms.heard(rng, sounds, paths[chosen], length), angles[chosen]
            found = ours(places).process(samples)
            answers = [found.angles_deg] + [rival(name, samples, places, count) for name in RIVALS]
            right.append([_all_within(answer, truths, limit) for answer in answers])
            covered += list(np.abs(found.angles_deg[:, None] - truths).min(axis=1) < 2 * found.std_deg)
        shares = [f"{share:.0%}" for share in (*np.mean(right, axis=0), np.mean(covered))]
        rows.append([label, f"{reverberation} s", f"{seconds} s", f"{limit}°", *shares])
    header = ["Sound", "Reverberation", "Window", "Within", "doa-stream", *RIVALS]
    return table([*header, "Within 2 `std_deg`"], rows)


def diffuse_noise(page):
    rng, rows, windows = np.random.default_rng(2), [], page.pick(10, 100)
    for label, options in ("All of space, white", {}), ("The horizon, pink", {"flat": True, "slope": 1}):
        for places in EIGHT, EIGHT[::4]:
            processor, noise = ours(places), fields.diffuse(rng, windows * RATE // 2, places, **options)
            found = [processor.process(window) for window in np.split(noise, windows)]
            tracks = {track.id for one in found for track in one.tracks}
            rows.append(
                [label, len(places), windows, sum(one.angles_deg.size > 0 for one in found), len(tracks)]
            )
    return table(["Noise from", "Microphones", "Windows", "With a source", "Tracks"], rows)


def _times_real_time(work, windows, rate, passes):
    work(windows[0])
    spent = []
    for _ in range(passes):
        start = time.process_time()
        for window in windows:
            work(window)
        spent.append(time.process_time() - start)
    return f"{sum(map(len, windows)) / rate / min(spent):.3g}"


def _talkers(rng, angles, places, length, rate):
    samples = sum(fields.arriving(fields.talker(rng, length, rate), a, places, rate=rate) for a in angles)
    return (samples + 0.1 * rng.standard_normal(samples.shape)).astype(np.float32, order="C")


def speed(page):
    rng, rows = np.random.default_rng(3), []
    for channels, rate, angles, seconds in (
        (8, RATE, [25], 0.5), (8, RATE, [25], 2), (8, RATE, [-5, 25], 0.5), (32, 48000, [25], 0.5),
    ):  # fmt: skip
        places = 0.03 * np.arange(channels)
        samples = _talkers(rng, angles, places, 2 * rate, rate)
        windows, processor = np.split(samples, round(2 / seconds)), ours(places, rate=rate)
        right = _all_within(processor.process(windows[0]).angles_deg, angles, 2)
        figures = [_times_real_time(processor.process, windows, rate, page.pick(3, 20)) if right else "wrong"]
        for name in RIVALS:
            work = partial(rival, name, places=places, count=len(angles), rate=rate)
            right = _all_within(work(windows[0]), angles, 5)
            figures.append(_times_real_time(work, windows, rate, 2) if right else "wrong")
        rows.append([f"{channels} at {rate // 1000} kHz", len(angles), f"{seconds} s", *figures])
    return table(["Channels", "Talkers", "Window", "doa-stream", *RIVALS], rows)


def _replay_seconds(samples, repeats, passes):
    """The least CPU time that the command takes over a 16-bit WAV file of these samples, repeated."""
    with tempfile.TemporaryDirectory() as folder:
        path, spent = f"{folder}/talk.wav", []
        with soundfile.SoundFile(path, "w", RATE, samples.shape[1], "PCM_16") as file:
            for _ in range(repeats):
                file.write(samples / np.abs(samples).max())
        for _ in range(passes):
            start, command = os.times(), [sys.executable, "-m", "doa_stream", "replay", path]
            subprocess.run([*command, "--spacing-m", "0.03"], check=True, capture_output=True)
            spent.append(sum(os.times()[2:4]) - sum(start[2:4]))
    return min(spent)


def replay_speed(page):
    rng, rows, minutes = np.random.default_rng(4), [], page.pick(3, 20)
    for angles in [25], [-5, 25]:
        samples = _talkers(rng, angles, 0.03 * np.arange(8), 60 * RATE, RATE)
        start, whole = (
            _replay_seconds(samples[:RATE], 1, 2),
            _replay_seconds(samples, minutes, page.pick(1, 3)),
        )
        speeds = [f"{60 * minutes / spent:.3g}" for spent in (whole, whole - start)]
        rows.append([len(angles), f"{minutes} min", f"{start:.1f} s", *speeds])
    return table(["Talkers", "File", "Start-up", "With the start-up", "Without"], rows)


TABLES = (recordings, simulated_rooms, diffuse_noise, speed, replay_speed)
