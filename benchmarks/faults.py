"""Each program killed and started again; ten times too many frames; a subscriber that never reads.

    python -m benchmarks.faults [--quick]

The results are in docs/operations.md.
"""

import argparse
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np
import zmq

from benchmarks.loopback import in_process_rate
from benchmarks.rig import Rig, Scene, free_address, latencies, until
from doa_stream.transport import Publisher, ReportSubscriber

ROLES = ("simulate", "process", "dashboard", "record")


class Chain:
    """All four programs at work on one stream, watched by a subscriber of its own."""

    def __init__(self, rig, folder):
        self._rig, self._folder, self._takes = rig, Path(folder), count()
        self._snapshots, self._estimates = free_address(), free_address()
        self._viewer = rig.enter_context(ReportSubscriber(self._estimates))
        self.programs = {}
        for role in reversed(ROLES):
            self._start(role)
        for role in ROLES:
            self._see_working(role)

    def _start(self, role):
        if role == "record":  # which starts first
            self.recording = self._folder / f"{next(self._takes)}.mcap"
        options = {
            "simulate": ["--bind", self._snapshots],
            "process": ["--connect", self._snapshots, "--bind", self._estimates, "--status", 1],
            "dashboard": ["--connect", self._estimates, "--headless"],
            "record": ["--connect", self._snapshots, self.recording],
        }
        self.programs[role] = self._rig.start(role, *options[role], keep_output=False)

    def _see_working(self, role):
        program = self.programs[role]
        if role == "record":
            program.until(lambda: self.recording.exists() and self.recording.stat().st_size > 2000)
        elif role == "dashboard":
            program.says("frames/s")
        else:
            program.until(self._viewer.poll)

    def restart(self, role):
        """Seconds from starting a killed program to its first result. The others must still be working."""
        self.programs[role].kill()
        until(lambda: role not in ("simulate", "process") or self._silent())
        start = time.monotonic()
        self._start(role)
        self._see_working(role)
        elapsed, size = time.monotonic() - start, self.recording.stat().st_size
        self.programs["record"].until(lambda: self.recording.stat().st_size > size)
        self._viewer.poll()
        self._see_working("process")
        assert all(program.child.poll() is None for program in self.programs.values())
        return elapsed

    def _silent(self):
        self._viewer.wait(0.3)
        return not self._viewer.poll()


def overload(scene, rate, seconds):
    """The frames sent, the processor's counters and latencies, and its megabytes each second."""
    memory = []
    with Rig() as rig, Publisher(free_address()) as publisher:
        processor = rig.process(publisher.address, "--status", 1, keep_output=False)
        publisher.wait_for_subscriber()
        sent = scene.publish(publisher, rate, seconds, lambda: memory.append(processor.megabytes))
        processor.stop()
    return sent, processor.counters, np.array(latencies(processor)), memory


def with_stalled_subscribers(scene, rate, seconds):
    """The frames sent and the processor's counters, with a subscriber that never reads on both sockets."""
    estimates = free_address()
    with Rig() as rig, Publisher(free_address()) as publisher, zmq.Context() as context:
        processor = rig.process(publisher.address, bind=estimates, keep_output=False)
        publisher.wait_for_subscriber()
        with context.socket(zmq.SUB) as stalled:
            stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 4096, 0
            stalled.subscribe(b"")
            stalled.connect(estimates)
            stalled.connect(publisher.address)
            sent = scene.publish(publisher, rate, seconds)
            time.sleep(0.3)
            processor.stop()
    return sent, processor.counters


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    rounds, seconds = (1, 6) if parser.parse_args().quick else (5, 60)
    with tempfile.TemporaryDirectory() as folder, Rig() as rig:
        chain = Chain(rig, folder)
        print("| Killed | Seconds from its new start to its first result: median | worst |\n|---|---|---|")
        for role in ROLES:
            times = [chain.restart(role) for _ in range(rounds)]
            print(f"| {role} | {np.median(times):.2f} | {max(times):.2f} |", flush=True)

    scene = Scene(12_000)
    capacity = in_process_rate(scene)
    sent, counters, ages, memory = overload(scene, 10 * capacity, seconds)
    print(f"\nOverload: {sent / seconds:.0f} frames/s, {sent / seconds / capacity:.1f} times capacity")
    print(f"  {counters}")
    early, late = [half[:, 1].max() for half in np.array_split(ages, 2)]
    print(f"  age, 99th percentile in the worst second: {early:.0f} ms in the first half, then {late:.0f}")
    print(f"  memory {min(memory):.0f} to {max(memory):.0f} MB")
    sent, counters = with_stalled_subscribers(scene, capacity / 4, seconds / 2)
    print(
        f"\nStalled subscribers, at {capacity / 4:.0f} frames/s: {counters['processed']} of {sent} processed"
    )


if __name__ == "__main__":
    main()
