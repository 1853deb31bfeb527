"""Which reader or writer a file gets."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from doa_stream.errors import InputError
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.channels import ChannelFrames, files_named, in_order, set_of
from doa_stream.files.containers import TABLES, container_of
from doa_stream.files.frames import Frames, ReadOptions
from doa_stream.files.gnuradio import MetaFrames, has_headers
from doa_stream.files.matlab import MatlabWriter
from doa_stream.files.mcap import MAGIC, McapFrames
from doa_stream.files.npy import NpyWriter, NpzWriter
from doa_stream.files.output import Writer
from doa_stream.files.raw import RawFrames, sample_type
from doa_stream.files.recorder import SnapshotRecorder, parts_of
from doa_stream.files.sigmf import SigmfFrames, SigmfWriter
from doa_stream.files.sound import SoundFrames, SoundWriter, is_sound
from doa_stream.files.text import open_table
from doa_stream.files.views import SomeChannels, SoundBlocks

_SIGMF = (".sigmf", ".sigmf-meta", ".sigmf-data")
_SIGMF_READ = (*_SIGMF, ".sigmf-collection", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_WRITERS: dict[str, Callable[[Path, bool], Writer]] = {
    ".npy": NpyWriter,
    ".npz": NpzWriter,
    ".mat": MatlabWriter,
    ".mcap": SnapshotRecorder,
    **dict.fromkeys(_SIGMF, SigmfWriter),
    **dict.fromkeys((".wav", ".flac", ".rf64", ".w64"), SoundWriter),
}


def _reader(path: Path, options: ReadOptions) -> Frames:
    suffix = path.suffix.lower()
    if not path.exists() and suffix == ".mcap" and (parts := parts_of(path)):
        return McapFrames(path, options, parts)
    if not path.exists() and (meta := Path(f"{path}.sigmf-meta")).is_file():
        return SigmfFrames(meta, options)
    if not path.is_file():
        if parts := files_named(path):
            return _channels(path, options, parts)
        raise InputError("it is a folder or a pipe, not a file" if path.exists() else "there is no such file")
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise InputError("the file is empty")
    if path.name.lower().endswith(_SIGMF_READ):
        return SigmfFrames(path, options)
    if head.startswith(MAGIC) or suffix == ".mcap":
        return McapFrames(path, options, [path])
    if is_sound(path, head):
        return SoundFrames(path, options)
    if has_headers(path, head):
        return MetaFrames(path, options)
    if head.startswith(b"Octave-1-"):
        raise InputError("it is in Octave's own binary format; from Octave, use save -v7")
    if container := container_of(path, head):
        return ArrayFrames(path, options, container.kind, container.variables(path))
    if suffix not in TABLES and (options.dtype or sample_type(suffix[1:])):
        frames = RawFrames(path, options)
        if pattern := set_of(path, frames.array.sensors):
            frames.notes.append(f"it is read as all the channels; if it is one of them, read {pattern!r}")
        return frames
    return open_table(path, options)


def _channels(path: Path, options: ReadOptions, parts: Sequence[Path]) -> Frames:
    parts = in_order(parts)
    if len(parts) < 2:
        return _reader(parts[0], options)
    if all(part.name.lower().endswith(_SIGMF) for part in parts):
        return SigmfFrames(path, options, parts)
    return ChannelFrames(path, options, parts)


def open_frames(path: str | Path | Sequence[str | Path], options: ReadOptions | None = None) -> Frames:
    """Open a recording in any of the formats, known by its first bytes or else by its extension.

    For one file a channel, give a list of them, a pattern such as `ch*.cf32`, or their folder.
    """
    paths = [Path(path)] if isinstance(path, str | PathLike) else [Path(one) for one in path]
    if not paths:
        raise InputError("there is no file to read: the list is empty")
    name = path if isinstance(path, str) else paths[0]
    options = options or ReadOptions()
    try:
        frames = _channels(paths[0], options, paths) if paths[1:] else _reader(paths[0], options)
        if frames.array.wave_speed and not isinstance(frames, McapFrames):
            frames = SoundBlocks(frames)
        return SomeChannels(frames) if options.channels else frames
    except InputError as error:
        error.args = (f"{name}{' and the others' * (len(paths) > 1)}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"{error.filename or name}: {error.strerror or error}") from None


def open_writer(path: str | Path, force: bool = False) -> Writer:
    """A writer of snapshots, in the format that the extension names."""
    path = Path(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot write {path}: the extension must be one of {', '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()](path, force)
