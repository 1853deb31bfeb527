"""Calibration files: each sensor's complex response."""

from pathlib import Path

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.formats import open_frames
from doa_stream.files.frames import Ambiguous, ReadOptions
from doa_stream.files.output import check_free, replacing
from doa_stream.model import Complexes


def load_calibration(path: str | Path) -> Complexes:
    """One value a sensor, from a vector in any format that `open_frames` reads. Real values are gains."""
    try:
        frames = open_frames(path)
    except Ambiguous as error:
        if error.choices != [{"real_as": "samples"}]:
            raise InputError(f"{path}: a calibration file must hold one vector and nothing else") from None
        frames = open_frames(path, ReadOptions(real_as="samples"))
    if (frames.count, frames.rows) != (1, 1):
        raise InputError(f"{path}: a calibration is one value a sensor, not {frames.count} frames of them")
    (snapshot,) = frames
    return snapshot.samples.astype(np.complex128)


def save_calibration(path: str | Path, response: Complexes, force: bool = False) -> None:
    """Write `response` as a .npy file."""
    check_free(Path(path), force)
    with replacing(Path(path)) as file:
        np.save(file, response, allow_pickle=False)
