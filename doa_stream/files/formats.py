"""Which reader or writer a file gets."""

from collections.abc import Callable
from pathlib import Path

from doa_stream.errors import InputError
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.frames import Frames, ReadOptions
from doa_stream.files.hdf5 import hdf5_variables
from doa_stream.files.matlab import MatlabWriter, matlab_variables
from doa_stream.files.mcap import MAGIC, McapFrames
from doa_stream.files.npy import NpyWriter, NpzWriter, npy_variables, npz_variables
from doa_stream.files.output import Writer
from doa_stream.files.raw import RawFrames, sample_type
from doa_stream.files.recorder import SnapshotRecorder, parts_of
from doa_stream.files.sigmf import SigmfFrames, SigmfWriter
from doa_stream.files.sound import SoundFrames, is_sound
from doa_stream.files.text import open_table
from doa_stream.files.views import SomeChannels, SoundBlocks

_ARRAYS = (
    ("NumPy", b"\x93NUMPY", (".npy",), npy_variables),
    ("NumPy", b"PK\x03\x04", (".npz",), npz_variables),
    ("HDF5", b"\x89HDF", (".h5", ".hdf5", ".hdf", ".he5"), hdf5_variables),
    ("MATLAB", b"MATLAB ", (".mat",), matlab_variables),
)
_SIGMF = (".sigmf", ".sigmf-meta", ".sigmf-data")
_SIGMF_READ = (*_SIGMF, ".sigmf-collection", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_WRITERS: dict[str, Callable[[Path, bool], Writer]] = {
    ".npy": NpyWriter,
    ".npz": NpzWriter,
    ".mat": MatlabWriter,
    ".mcap": SnapshotRecorder,
    **dict.fromkeys(_SIGMF, SigmfWriter),
}


def _reader(path: Path, options: ReadOptions) -> Frames:
    suffix = path.suffix.lower()
    if not path.exists() and suffix == ".mcap" and (parts := parts_of(path)):
        return McapFrames(path, options, parts)
    if not path.exists() and (meta := Path(f"{path}.sigmf-meta")).is_file():
        return SigmfFrames(meta, options)
    if not path.is_file():
        raise InputError("it is a folder or a pipe, not a file" if path.exists() else "there is no such file")
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise InputError("the file is empty")
    if path.name.lower().endswith(_SIGMF_READ):
        return SigmfFrames(path, options)
    if head.startswith(MAGIC) or suffix == ".mcap":
        return McapFrames(path, options, [path])
    if is_sound(path, head) and not options.dtype:
        return SoundFrames(path, options)
    is_table = suffix in (".csv", ".tsv", ".txt")
    by_content = [f for f in _ARRAYS if head.startswith(f[1]) and not (is_table and f[0] == "MATLAB")]
    for kind, _, _, variables in by_content or [f for f in _ARRAYS if suffix in f[2]]:
        return ArrayFrames(path, options, kind, variables(path))
    if not is_table and (options.dtype or sample_type(suffix[1:])):
        return RawFrames(path, options)
    return open_table(path, options)


def open_frames(path: str | Path, options: ReadOptions | None = None) -> Frames:
    """Open a recording in any of the formats, known by its first bytes or else by its extension."""
    try:
        frames = _reader(Path(path), options or ReadOptions())
        if frames.array.wave_speed and not isinstance(frames, McapFrames):
            frames = SoundBlocks(frames)
        return SomeChannels(frames) if frames.options.channels else frames
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def open_writer(path: str | Path, force: bool = False) -> Writer:
    """A writer of snapshots, in the format that the extension names."""
    path = Path(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {path}: the extension must be one of {', '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()](path, force)
