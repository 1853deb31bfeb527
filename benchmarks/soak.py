"""A long run of `simulate` into `process`: memory and accuracy in each tenth of it.

    python -m benchmarks.soak [--frames 1000000]

The results are in docs/operations.md.
"""

import argparse
import sys
import time

import numpy as np

from benchmarks.rig import Rig, free_address
from doa_stream.transport import Subscriber, decode_report
from doa_stream.transport.wire import ESTIMATE


def soak(frames):
    """For each tenth: the processor's megabytes, the simulator's, the RMSE and the share of good frames.

    Accuracy is taken on one estimate in 25. A viewer's `poll` would favour those with a bad status.
    """
    snapshots, estimates = free_address(), free_address()
    errors, memory = [[] for _ in range(10)], np.zeros((10, 2))
    with Rig() as rig, Subscriber(estimates, ESTIMATE) as viewer:
        options = "--lossless", "--wait", "--status", 0
        processor = rig.process(snapshots, *options, bind=estimates, keep_output=False)
        simulator = rig.start("simulate", "--bind", snapshots, "--lossless", "--rate", 0, "--frames", frames)
        while processor.child.poll() is None and not simulator.child.poll():
            for parts in viewer.receive()[::25]:
                report = decode_report(*parts)
                found, truth = report.estimate, report.snapshot.truth_deg
                good = found.status == "ok" and len(found.angles_deg) == len(truth)
                tenth = 10 * found.seq // frames
                errors[tenth].append(np.mean((found.angles_deg - truth) ** 2) if good else np.nan)
                if not memory[tenth].any() or tenth == 0:
                    memory[tenth] = processor.megabytes, simulator.megabytes
            time.sleep(0.05)
        assert processor.wait() == simulator.wait() == 0, (processor.err, simulator.err)
    rows = [
        (*held, np.nanmean(e) ** 0.5, np.isfinite(e).mean()) for held, e in zip(memory, errors, strict=True)
    ]
    return np.array(rows), processor.counters


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1_000_000, help="at least 100000")
    frames = max(parser.parse_args().frames, 100_000)
    rows, counters = soak(frames)
    print(
        "| Tenth | Processor MB | Simulator MB | RMSE degrees | Right count and ok |\n|---|---|---|---|---|"
    )
    for tenth, (processor, simulator, rmse, good) in enumerate(rows, 1):
        print(f"| {tenth} | {processor:.1f} | {simulator:.1f} | {rmse:.5f} | {good:.2%} |")
    growth, loss = np.ptp(rows[:, 0]) / rows[0, 0], rows[-3:, 2].mean() / rows[:3, 2].mean()
    print(f"\n{counters}\nmemory moved by {growth:.2%}; late RMSE is {loss:.3f} times early RMSE")
    return growth > 0.05 or loss > 1.1 or counters["processed"] != frames


if __name__ == "__main__":
    sys.exit(main())
