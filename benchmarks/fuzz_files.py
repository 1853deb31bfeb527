"""Feeds mutated files to every reader, under a cap on memory and time.

    python -m benchmarks.fuzz_files [--cases 2000] [--seed 0] [--keep FOLDER] [FORMAT ...]

A case passes if it gives frames or a one-line InputError. Anything else (another exception, a warning, a
crash, a hang) is printed, and the exit status is 1. Each case runs in a forked process, so POSIX only.
"""

import argparse
import os
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file, savemat

from doa_stream import Array, InputError, Snapshot
from doa_stream.files import ReadOptions, load_positions, open_frames, open_writer
from tests.files.test_radio_files import header as meta_header

SECONDS, BYTES = 10, 2**30
OPTIONS = {".cf32": ReadOptions(sensors=6), ".w64": ReadOptions(spacing_m=0.03)}
TOKENS = [
    *(b"\xff" * 8, b"\0" * 8, b"\xff\xff\xff\x7f", b"-1", b"1e999", b"9" * 30, b"nan", b"null", b"[]", b"{}"),
    *(b'"', b",", b";", b"\t", b"\n", b"\n\n", b"#", b"(", b"j", b".", b"0", b"true", b"[" * 2000),
]


def make_seeds(folder: Path) -> dict[str, Path]:
    """Small, sound files. The mutated one of a SigMF pair is the metadata."""
    x = np.exp(1j * np.outer(np.linspace(1, 2, 40), np.arange(6)))
    seeds = {name: folder / f"seed.{name}" for name in ("npy", "npz", "mat", "mcap", "sigmf", "sigmf-meta")}
    for name, path in seeds.items():
        with open_writer(path) as writer:
            for k, frame in enumerate(x if name == "mcap" else x[:4]):
                writer.write(Snapshot(frame, Array(6), k, k / 10, truth_deg=(1.0,), truth_ids=(1,)))
    x = x[:4]
    seeds |= {name: folder / f"seed.{name}" for name in ("z.mat", "h5", "cf32", "csv", "pairs.csv", "txt")}
    savemat(seeds["z.mat"], {"s": {"x": x, "mask": x.real > 0}}, do_compression=True)
    with h5py.File(seeds["h5"], "w") as file:
        file.create_dataset("run/x", data=x, compression="gzip").attrs["spacing"] = 0.4
    x.astype(np.complex64).tofile(seeds["cf32"])
    np.savetxt(seeds["csv"], x, "%.3f", ",", header="a,b,c,d,e,f")
    np.savetxt(seeds["pairs.csv"], np.c_[np.arange(4) / 2, x.view(float)], "%.3f", ";")
    np.savetxt(seeds["txt"], np.c_[np.arange(6), x[0].real, x[0].imag], "%.3g", header="sensor re im")
    points = ", ".join(f'{{"point": [0, {k / 10}, 0]}}' for k in range(6))
    spatial = f'"core:frequency": 1e9, "core:global_index": 5, "spatial:element_geometry": [{points}], '
    meta = seeds["sigmf-meta"]
    meta.write_text(meta.read_text().replace('"core:sample_start"', spatial + '"core:sample_start"'))
    return seeds | more_seeds(folder, x)


def more_seeds(folder: Path, x: np.ndarray) -> dict[str, Path]:
    """Sound, positions, and the layouts of other programs."""
    names = ("wav", "flac", "rf64", "w64", "sound.npz", "sound.sigmf-meta")
    seeds = {name: folder / f"seed.{name}" for name in names}
    line = Array.from_positions([0, 0.03, 0.1, 0.2, 0.27, 0.3], wave_speed=343)
    for path in seeds.values():
        with open_writer(path) as writer:
            writer.write(Snapshot(np.tile(x.real, (4, 1)), line, sample_rate=8000))
    names = ("places", "long.csv", "two.csv", "octave", "records.npy", "nc", "cfile")
    seeds |= {name: folder / f"seed.{name}" for name in names}
    np.savetxt(seeds["places"], np.c_[line.places, 2 * line.places], "%.3f", ",", header="x,y")
    frame, sensor = np.divmod(np.arange(x.size), 6)
    rows = (
        f"1/2/2026 10:00:0{f},ch{s},{z.real:.2f},{z.imag:.2f}\n"
        for f, s, z in zip(frame, sensor, x.flat, strict=True)
    )
    seeds["long.csv"].write_text("time,antenna,I,Q\n" + "".join(rows))
    header = ",".join(str(k // 2) for k in range(12)) + "\n" + ",".join(["re", "im"] * 6)
    np.savetxt(seeds["two.csv"], x.view(float), "%.2f", ",", header=header, comments="")
    seeds["octave"].write_text(
        "# name: t\n# type: range\n0 0.3 0.1\n# name: c\n# type: cell\n# rows: 1\n# columns: 1\n"
        "# name: <cell-element>\n# type: complex matrix\n# ndims: 2\n 4 6\n"
        + "".join(f" ({z.real:.2f},{z.imag:.2f})\n" for z in x.T.flat)
    )
    np.save(seeds["records.npy"], np.array(list(enumerate(x)), [("time", "m8[ms]"), ("iq", "c8", (6,))]))
    with netcdf_file(seeds["nc"], "w") as file:
        for name, length in (("time", 4), ("sensor", 6)):
            file.createDimension(name, length)
            file.createVariable(name, "i", (name,))[:] = np.arange(length)
        for name, part in (("re", x.real), ("im", x.imag)):
            variable = file.createVariable(name, "h", ("time", "sensor"))
            variable[:], variable.scale_factor, variable._FillValue = 100 * part, 0.01, -999
    seeds["cfile"].write_bytes(2 * (meta_header(192, 48, 0) + x.astype(np.complex64).tobytes()))
    return seeds


def mutate(data: bytes, rng: np.random.Generator) -> bytes:
    for _ in range(rng.integers(1, 4)):
        at, token = int(rng.integers(len(data) + 1)), TOKENS[rng.integers(len(TOKENS))]
        head, tail, span = data[:at], data[at:], int(rng.integers(1, 40))
        data = (
            head + rng.bytes(1) + tail[1:],
            head + token + tail[len(token) :],
            head + token + tail,
            head + tail[span:],
            head + tail[:span] + tail,
            head if rng.random() < 0.3 else head + token + tail[1:],
        )[rng.integers(6)]
    return data


def read(path: Path) -> int:
    """0 if the file is read, 1 if it is refused."""
    try:
        if path.suffix == ".places":
            assert np.isfinite(load_positions(path)).all()
            return 0
        frames = open_frames(path, OPTIONS.get(path.suffix))
        for snapshot in islice(frames, 10_000):
            assert snapshot.samples.shape[-1] == snapshot.array.sensors and np.isfinite(snapshot.time)
    except InputError as error:
        assert "\n" not in str(error), error
        return 1
    return 0


def run_capped(path: Path) -> str:
    if (child := os.fork()) == 0:
        status = 2
        try:
            used = int(Path("/proc/self/statm").read_text().split()[0]) if sys.platform == "linux" else 2**30
            resource.setrlimit(resource.RLIMIT_AS, (used * resource.getpagesize() + BYTES,) * 2)
            signal.alarm(SECONDS)
            warnings.simplefilter("error", RuntimeWarning)
            status = read(path)
        except Exception:
            traceback.print_exc(-2)
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return signal.Signals(-status).name if status < 0 else ("read", "refused", "exception")[status]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*")
    parser.add_argument("--cases", type=int, default=2000, help="for each format")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the files that fail")
    arguments = parser.parse_args()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        seeds = make_seeds(Path(folder))
        for name in arguments.formats or seeds:
            path, outcomes = seeds[name], Counter()
            sound, rng = path.read_bytes(), np.random.default_rng(arguments.seed)
            assert read(path) == 0, name
            for case in range(arguments.cases):
                path.write_bytes(mutate(sound, rng))
                outcomes[outcome := run_capped(path)] += 1
                if outcome not in ("read", "refused"):
                    failures += 1
                    print(f"{name}, case {case}: {outcome}", flush=True)
                    if arguments.keep:
                        shutil.copy(path, arguments.keep / f"{case}.{name}")
            print(f"{name:18}", ", ".join(f"{n} {kind}" for kind, n in sorted(outcomes.items())), flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
