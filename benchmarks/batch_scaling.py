"""`doa-stream batch` with two workers against one, start-up included.

    python -m benchmarks.batch_scaling [--files 8] [--frames 20000]

Each file is the standard scene, with default options. Two plain `replay` loops side by side show what the
machine itself gives for two processes. It needs two idle cores.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from doa_stream.files import open_writer
from doa_stream.simulation import load_scenario, simulate


def seconds(*commands: list[object]) -> float:
    """The time for these commands, run side by side."""
    began, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    running = [
        subprocess.Popen([sys.executable, "-m", "doa_stream", *map(str, c)], **quiet) for c in commands
    ]
    if any([process.wait() for process in running]):  # noqa: C419
        sys.exit(f"failed: {commands}")
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=8)
    parser.add_argument("--frames", type=int, default=20_000, help="in each file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [folder / f"{k}.mcap" for k in range(arguments.files)]
        with open_writer(files[0]) as writer:
            for snapshot in simulate(load_scenario("standard"), frames=arguments.frames):
                writer.write(snapshot)
        for file in files[1:]:
            os.link(files[0], file)
        replay = ["replay", files[0]]
        seconds([*replay, "--frames", 100])  # compiles, if need be
        alone, together = seconds(replay), seconds(replay, replay)
        one, two = (seconds(["batch", *files, "--out", folder / str(n), "--workers", n]) for n in (1, 2))
        same = {result.read_bytes() for result in folder.glob("[12]/[0-9]*.jsonl")}
    print(f"{arguments.files} files of {arguments.frames} frames; results identical: {len(same) == 1}")
    print(f"one worker {one:.1f} s, two workers {two:.1f} s: {one / two:.2f} times")
    print(f"two plain replays side by side: {2 * alone / together:.2f} times")


if __name__ == "__main__":
    main()
