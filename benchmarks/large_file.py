"""Peak memory while reading a large file of each format, beside a small one.

    python -m benchmarks.large_file [--gigabytes 2] [--folder DIR] [FORMAT ...]

Each file is written, read to its end by `doa-stream info` in a process of its own, and deleted. The .npy is
also replayed in full. The frames have 4096 sensors in single precision. Linux only.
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
from doa_stream.files import open_writer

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=FORMATS)
    parser.add_argument("--gigabytes", type=float, default=2)
    parser.add_argument("--folder", help="where to put the files; needs room for two")
    arguments = parser.parse_args()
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
