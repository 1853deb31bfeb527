"""Peak memory while reading a large file of each format, beside a small one.

    python -m benchmarks.large_file [--gigabytes 2] [--folder DIR] [FORMAT ...]
    python -m benchmarks.large_file --receiver

Each file is written, read to its end by `doa-stream info` in a process of its own, and deleted. The .npy is
also replayed in full. The frames have 4096 sensors in single precision. Linux only.

With --receiver, a second of 5 channels at 2.4 MS/s is read in chunks, against the time that it lasts.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from doa_stream import Array, Snapshot
from doa_stream.files import ReadOptions, open_frames, open_writer

SENSORS = 4096
FORMATS = ("npy", "fortran.npy", "npz", "mat", "h5", "cf32", "sigmf", "mcap", "csv")
# A child's ru_maxrss would start from its parent's, so it reports its own high-water mark.
MEASURED = """
import re, sys
from doa_stream.cli import main
status = main()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
sys.exit(status)
"""


def write(path: Path, size: float) -> None:
    noise = np.random.default_rng(0).normal(0, 0.1, (64, SENSORS, 2)) @ [1, 1j]
    slab = (Array(SENSORS).steering([20]).T + noise).astype(np.complex64)
    shape = (64 * max(int(size / slab.nbytes), 1), SENSORS)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            samples = file.create_dataset("samples", shape, slab.dtype)
            for first in range(0, shape[0], 64):
                samples[first : first + 64] = slab
    elif path.name.endswith("fortran.npy"):
        samples = np.lib.format.open_memmap(path, "w+", slab.dtype, shape, fortran_order=True)
        for k in range(SENSORS):
            samples[:, k] = np.resize(slab[:, k], shape[0])
        samples.flush()
    elif path.suffix in (".cf32", ".csv"):
        rows = (",".join(f"{z:.4f}" for z in frame) + "\n" for frame in slab)
        data = "".join(rows).encode() if path.suffix == ".csv" else slab.tobytes()
        with path.open("wb") as file:
            file.writelines([data] * max(int(size / len(data)), 1))
    else:
        with open_writer(path) as writer:
            for k in range(shape[0]):
                writer.write(Snapshot(slab[k % 64], Array(SENSORS), k, k / 100))


def measure(*arguments: object) -> tuple[float, float]:
    """Peak megabytes and seconds."""
    began, command = time.perf_counter(), [sys.executable, "-c", MEASURED, *map(str, arguments)]
    result = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return int(result.stderr.split()[-1]) * 1024 / 1e6, time.perf_counter() - began


def receiver(folder: Path) -> None:
    channels, rate = 5, 2_400_000
    codes = np.random.default_rng(0).integers(0, 256, (rate, channels, 2), np.uint8)
    samples = (codes.astype(np.float32) / 128 - 1).view(np.complex64)[..., 0]
    codes.tofile(folder / "a.cu8")
    samples.tofile(folder / "a.cf32")
    np.save(folder / "a.npy", samples)
    for k in range(channels):
        samples[:, k].copy().tofile(folder / f"ch{k}.cf32")
    with open_writer(folder / "a.sigmf-meta") as writer:
        writer.write(Snapshot(samples[0], Array(channels)))
        for chunk in open_frames(folder / "a.npy").chunks(start=1):
            writer.write_chunk(chunk)
    print("| File | Times real time |\n|---|---|")
    for name in ("a.cu8", "a.cf32", "a.npy", "ch*.cf32", "a.sigmf-meta"):
        began = time.process_time()
        rows = sum(
            len(chunk.seq) for chunk in open_frames(folder / name, ReadOptions(sensors=channels)).chunks()
        )
        print(f"| {name} | {rows / rate / (time.process_time() - began):.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=FORMATS)
    parser.add_argument("--gigabytes", type=float, default=2)
    parser.add_argument("--folder", help="where to put the files; needs room for two")
    parser.add_argument("--receiver", action="store_true")
    arguments = parser.parse_args()
    if arguments.receiver:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            return receiver(Path(folder))
    print(
        "| Command | Format | File, GB | Peak, MB | Peak on a 20 MB file | MB/s |\n|---|---|---|---|---|---|"
    )
    for name in arguments.formats:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            small, large = Path(folder, f"small.{name}"), Path(folder, f"large.{name}")
            write(small, 2e7)
            write(large, arguments.gigabytes * 1e9)
            size = large.stat().st_size
            for command in [["info"], ["replay", "--sources", 1]][: 1 + (name == "npy")]:
                if command[0] == "replay":
                    measure(*command, small)  # compiling has its own peak
                base, _ = measure(*command, small, "--sensors", SENSORS)
                peak, seconds = measure(*command, large, "--sensors", SENSORS)
                figures = f"{size / 1e9:.2f} | {peak:.0f} | {base:.0f} | {size / 1e6 / seconds:.0f}"
                print(f"| `{command[0]}` | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
