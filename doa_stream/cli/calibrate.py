"""`doa-stream calibrate`: each sensor's response, from a recording of one known source."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from doa_stream.cli.options import PATH, Number, channels_option, force_option, geometry_options, given_files
from doa_stream.cli.reading import open_announced, progress, reading_options, say
from doa_stream.errors import InputError
from doa_stream.files import ReadOptions, check_apart, check_free, save_calibration
from doa_stream.files.sound import is_sound
from doa_stream.model import Array, Snapshot


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "--angle", type=Number(-90.0, 90.0), required=True, metavar="A", help="The source's angle, in degrees."
)
@click.option("--out", type=PATH, required=True, help="The .npy file to write, for --calibration.")
@force_option
@channels_option
@geometry_options
@reading_options
def command(
    files: tuple[Path, ...], angle: float, out: Path, force: bool, reading: ReadOptions, **_: Any
) -> None:
    """Measure each sensor's gain and phase from FILE, a recording of one source at a known angle."""
    from doa_stream.conditioning.calibration import calibrate

    if out.suffix.lower() != ".npy":
        raise InputError(f"--out must be a .npy file, not {out}")
    if not (reading.real_as or reading.dtype) and _is_sound_file(files[0]):
        raise _no_sound(files[0])  # before the reader asks for a spacing that would not help
    frames = open_announced(files, reading)
    if frames.array.wave_speed:
        raise _no_sound(frames.path)
    check_apart(out, frames, *given_files())
    check_free(out, force)
    with progress(frames.read(), frames.count) as snapshots:
        response = calibrate(_samples(snapshots, frames.array), frames.array, angle)
    save_calibration(out, response, force)
    usable = np.isfinite(response)
    gains, phases = 20 * np.log10(np.abs(response[usable])), np.degrees(np.angle(response[usable]))
    say(f"wrote {out}: the gains span {np.ptp(gains):.1f} dB and the phases {np.ptp(phases):.0f} degrees")
    if unusable := np.flatnonzero(~usable).tolist():
        say(f"  these sensors gave nothing usable, and will count as missing: {unusable!s:.300}")
    frames.check()


def _is_sound_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return is_sound(path, file.read(512))


def _no_sound(path: Path) -> InputError:
    return InputError(
        f"{path} is sound, and calibrate measures a response at one frequency, from IQ samples; "
        "replay finds dead and reversed microphones by itself"
    )


def _samples(snapshots: Iterable[Snapshot], array: Array) -> Iterator[Any]:
    stream = None
    for snapshot in snapshots:
        stream = stream or snapshot.stream
        if (snapshot.stream, snapshot.array) != (stream, array):
            raise InputError(f"frame {snapshot.seq} is of another array; choose one with --stream")
        yield snapshot.samples
