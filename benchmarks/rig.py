"""Real doa-stream processes on loopback, for the live benchmarks and tests."""

import json
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from itertools import islice

import msgpack
import psutil

from doa_stream.simulation import load_scenario, simulate
from doa_stream.transport import encode_snapshot

PATIENCE_S = 180  # a first run compiles, perhaps on a busy machine
STANDARD_PERIOD = 12_000
"""The frames after which the standard scene's sources are back where they began."""


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def until(condition, seconds=PATIENCE_S):
    """Wait for `condition()` to be true, and return it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing happened in {seconds} s")
        time.sleep(0.005)
    return value


class Program:
    """A running program, and the lines it has written so far."""

    def __init__(self, command, keep_output=True, **options):
        self.out, self.err = [], []
        self.child = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if keep_output else subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
        pipes = [(self.child.stdout, self.out)] * keep_output + [(self.child.stderr, self.err)]
        self._readers = [threading.Thread(target=self._read, args=pair, daemon=True) for pair in pipes]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _read(pipe, lines):
        with pipe:
            for line in pipe:
                lines.append(line.rstrip("\n"))

    @property
    def records(self):
        return [json.loads(line) for line in self.out[:]]

    @property
    def counters(self):
        """Those of the latest status line."""
        lines = [line.partition(";")[0] for line in self.err if line.startswith("received ")] or [""]
        return {name: int(number) for name, number in re.findall(r"(\w+) (\d+)", lines[-1])}

    @property
    def megabytes(self):
        return psutil.Process(self.child.pid).memory_info().rss / 1e6

    def until(self, condition):
        """Wait for `condition()`, but not for a program that has ended."""

        def check():
            alive = any(reader.is_alive() for reader in self._readers)
            if not (met := condition()) and not alive:
                raise RuntimeError(f"{self.child.args} ended early: {self.err}")
            return met

        until(check)
        return self

    def says(self, text):
        return self.until(lambda: any(text in line for line in self.err))

    def wait(self):
        """Its exit status."""
        status = self.child.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        return status

    def stop(self, number=signal.SIGINT):
        self.child.send_signal(number)
        return self.wait()

    def kill(self):
        self.child.kill()
        self.child.wait()


class Rig(ExitStack):
    """Starts programs, and kills those that are left at the end."""

    def spawn(self, *command, **options):
        program = Program(command, **options)
        self.callback(program.kill)
        return program

    def start(self, *arguments, **options):
        return self.spawn(sys.executable, "-m", "doa_stream", *arguments, **options)

    def process(self, address, *arguments, bind="127.0.0.1:*", **options):
        """A processor that is ready."""
        program = self.start("process", "--connect", address, "--bind", bind, *arguments, **options)
        return program.says("listening to")


class Scene:
    """The standard scene made beforehand, so that publishing it takes little from the processor."""

    def __init__(self, frames):
        scenario = load_scenario("standard")
        self.snapshots = list(islice(simulate(scenario, crb=False), min(frames, STANDARD_PERIOD)))
        self._fields = [msgpack.unpackb(encode_snapshot(snapshot)[1]) for snapshot in self.snapshots]
        self._rate = scenario.rate

    def message(self, seq):
        fields = self._fields[seq % len(self._fields)]
        fields.update(seq=seq, time=seq / self._rate, sent=time.time())
        return b"snapshot/default", msgpack.packb(fields)

    def publish(self, publisher, rate, seconds, each_second=lambda: None):
        """Publish at `rate`, or as near as can be, and return the number of frames."""
        start, seq, second = time.monotonic(), 0, 1
        while (elapsed := time.monotonic() - start) < seconds:
            if seq > elapsed * rate:
                time.sleep(seq / rate - elapsed)
            publisher.send(*self.message(seq))
            seq += 1
            if elapsed > second:
                second += 1
                each_second()
        return seq


def latencies(program):
    """The median and the 99th percentile, in milliseconds, in each of a processor's status lines."""
    found = re.findall(r"latency ([\d.]+) ms \(99%: ([\d.]+)\)", "\n".join(program.err))
    return [(float(median), float(tail)) for median, tail in found]
