"""Compiles the kernels for snapshots, blocks and sound into their cache: `python -m tests.kernels`."""

from dataclasses import replace

import numpy as np

from doa_stream import Array, Processor, recover
from doa_stream.simulation import load_scenario, simulate


def main():
    standard, receiver = load_scenario("standard"), load_scenario("receiver")
    uneven = Array.from_positions(np.cumsum(np.random.default_rng(0).uniform(0.3, 0.7, 24)))
    scenes = [
        standard,
        load_scenario("imperfect"),
        replace(standard, array=uneven),
        replace(standard, rows=4),
        receiver,
        replace(receiver, dropouts=standard.dropouts, outliers=standard.outliers),
        load_scenario("room").at_rate(2),
    ]
    for scene in scenes:
        frames = [frame.samples for frame in simulate(scene, frames=3, crb=False)]
        single = np.float32 if scene.array.wave_speed else np.complex64
        for method, dtype in ("esprit", frames[0].dtype), ("root-music", single):
            processor = Processor(scene.array, method=method, sample_rate=scene.sample_rate)
            for samples in frames:
                processor.process(samples.astype(dtype))
            if scene.rows == 1:
                processor.process_many(np.array(frames, dtype))
    recover(next(simulate(standard)).samples, 3)


if __name__ == "__main__":
    main()
