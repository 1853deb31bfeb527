"""`doa-stream simulate`: a scenario, published live or written to a file."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click

from doa_stream.cli.options import COUNT, PATH, Notices, Number, access_options, force_option
from doa_stream.errors import InputError
from doa_stream.model import Snapshot
from doa_stream.simulation import load_scenario, simulate
from doa_stream.transport import SNAPSHOTS, Access, Publisher, paced
from doa_stream.transport.wire import SNAPSHOT, topic_of

# What an endless scenario writes to a file. A stream of samples fills a disk far faster than snapshots do.
_FILE_FRAMES, _FILE_SECONDS = 1000, 15

rate_option = click.option(
    "--rate",
    type=Number(0.0, 1e9),
    metavar="HZ",
    help="Frames a second, in place of the scenario's; 0 is as fast as possible.",
)
seed_option = click.option(
    "--seed", type=Number(0, 2**63 - 1), metavar="S", help="In place of the scenario's."
)


@click.command()
@click.argument("scenario", default="standard")
@click.option("--bind", metavar="ADDR", help=f"Where to publish.  [default: {SNAPSHOTS}]")
@click.option("--out", type=PATH, help="Write a .mcap, .npz, .npy, .mat, .sigmf or .wav file instead.")
@force_option
@click.option("--frames", type=COUNT, metavar="N", help="Stop after this many frames.")
@rate_option
@seed_option
@click.option("--stream", default="default", metavar="NAME", help="The stream's name.")
@click.option("--wait", is_flag=True, help="Start only when someone subscribes.")
@click.option("--lossless", is_flag=True, help="Wait for subscribers rather than drop a frame.")
@click.option("--quiet", is_flag=True, help="Say only what goes wrong.")
@access_options(binds=True)
def command(
    scenario: str,
    bind: str | None,
    out: Path | None,
    force: bool,
    frames: int | None,
    rate: float | None,
    seed: int | None,
    stream: str,
    wait: bool,
    lossless: bool,
    quiet: bool,
    access: Access,
) -> None:
    """Publish a simulated array, or write it to a file.

    SCENARIO is a TOML file, or a ready one such as standard, crossing, failing, near, receiver or room.
    """
    if out and (bind or wait or lossless or access.key):
        raise InputError("--out writes a file, so it does not go with --bind, --wait, --lossless or --key")
    topic_of(SNAPSHOT, stream)
    say = (lambda text: None) if quiet else Notices()
    scene = load_scenario(scenario)
    scene = scene.at_rate(rate) if rate else scene
    in_a_file = math.ceil(_FILE_SECONDS * scene.rate) if scene.sample_rate else _FILE_FRAMES
    scene = replace(scene, frames=frames or scene.frames or (in_a_file if out else None))
    # The bound costs more than the frame itself, so a fast live stream goes without it.
    snapshots: Iterable[Snapshot] = simulate(scene, seed, crb=bool(out) or (rate != 0 and scene.rate < 500))
    if stream != "default":
        snapshots = (replace(snapshot, stream=stream) for snapshot in snapshots)
    if out:
        _write(snapshots, scene.frames, Path(scenario), out, force, quiet)
        return
    sent = 0
    with suppress(KeyboardInterrupt), Publisher(bind or SNAPSHOTS, access, lossless=lossless) as publisher:
        pace = "as fast as possible" if rate == 0 else f"at {scene.rate:g} frames/s"
        waiting = ", once someone subscribes" if wait or lossless else ""
        say(f"publishing {scenario} ({scene.array.sensors} sensors) on {publisher.address} {pace}{waiting}")
        if wait or lossless:
            publisher.wait_for_subscriber()
        for snapshot in paced(snapshots, speed=rate != 0):
            publisher.send_snapshot(snapshot)
            sent += 1
    say(f"published {sent} frames")


def _write(
    snapshots: Iterable[Snapshot], total: int | None, scenario: Path, out: Path, force: bool, quiet: bool
) -> None:
    from doa_stream.cli.reading import progress, say
    from doa_stream.files import check_apart, open_writer

    check_apart(out, scenario)
    with open_writer(out, force) as writer, progress(snapshots, total, show=not quiet) as shown:
        for snapshot in shown:
            writer.write(snapshot)
    for line in () if quiet else (f"wrote {writer.count} frames to {out}", *writer.notes):
        say(line)
