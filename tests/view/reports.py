"""Made-up reports, so that the tests of the view do not depend on the estimator."""

import time
from dataclasses import replace

import numpy as np

from doa_stream import Array, Estimate, Snapshot
from doa_stream.model import Report


def report(
    seq, angles=(-20, 30), *, stream="default", run=None, counters=None, sensors=16, array=None, **changes
):
    """Frame `seq` of a stream of 10 frames a second. Sensor 2 is missing and sensor 5 an outlier."""
    angles, array = np.array(angles, float), array or Array(sensors)
    sensors = array.sensors
    signal = array.steering(angles).sum(axis=1)
    samples = signal.copy()
    samples[[2, 5]] = np.nan, 1000
    estimate = Estimate(
        seq=seq,
        time=seq / 10,
        status="ok",
        angles_deg=angles,
        std_deg=np.full(angles.size, 0.002),
        power_db=np.zeros(angles.size),
        track_ids=tuple(range(1, angles.size + 1)),
        aliases_deg=((),) * angles.size,
        outliers=np.array([5]),
        observed=sensors - 1,
        iterations=2,
        start="warm",
        residual=0.05,
        noise_db=-20.0,
        signal=signal,
    )
    estimate = replace(estimate, **changes)
    snapshot = Snapshot(samples, array, seq, estimate.time, stream, run, tuple(angles.tolist()))
    return Report(snapshot, estimate, counters or {}, latency=0.002)


def holding(frame, samples, signal, **changes):
    """A report with other samples, and another recovered signal."""
    snapshot = replace(frame.snapshot, samples=samples, **changes)
    return replace(frame, snapshot=snapshot, estimate=replace(frame.estimate, signal=signal))


def eventually(condition, seconds=60):
    """Wait for something to come true, however slow the machine is."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value
