"""SigMF: a pair of files, an archive, or a collection with one recording a sensor.

The sigmf package validates the metadata, both ways. The samples are read here, because the package rounds
them to single precision, holds compressed archives in memory, and opens no archive of several recordings.
"""

import hashlib
import json
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from io import BytesIO
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np

from doa_stream.errors import InputError, check_integer, check_number
from doa_stream.files.arrays import BOTH_SIDES, check_frame, from_real, tidy
from doa_stream.files.frames import Ambiguous, Frames, ReadOptions, counted, extra, parsing
from doa_stream.files.output import ArrayWriter, check_free, replacing
from doa_stream.files.raw import iq_variable, sample_type
from doa_stream.files.variables import SLAB, Values
from doa_stream.limits import MAX_ROWS, MAX_SENSORS
from doa_stream.model import Array, Floats, Ints, Snapshot

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_MAX_META_BYTES = 2**26
_MAX_STREAMS = 512  # each is an open file
_OURS = "doa_stream"
_LASTING = ("core:frequency", "spatial:element_geometry")  # hold until a later capture gives another
_REAL = "its samples are real-only, and angles need complex (I and Q) ones; --real-as samples reads them"


class _Member(NamedTuple):
    """Where a file's bytes are: in itself, or inside an archive."""

    path: Path
    offset: int
    size: int

    def json(self) -> Any:
        if self.size > _MAX_META_BYTES:
            raise InputError(f"its metadata is over the limit of {_MAX_META_BYTES} bytes")
        with parsing("SigMF"), self.path.open("rb") as file:
            file.seek(self.offset)
            data = file.read(self.size)
            return json.loads(data.decode(json.detect_encoding(data), errors="replace"))

    def sha512(self) -> str:
        digest = hashlib.sha512()
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for done in range(0, self.size, 2**22):
                digest.update(file.read(min(2**22, self.size - done)))
        return digest.hexdigest()


class _Folder:
    """The files beside a recording, or in its archive, by their bare names."""

    def __init__(self, path: Path) -> None:
        self.archived = not path.name.lower().endswith((_META, _DATA, _COLLECTION))
        self.members: dict[str, _Member] = {}
        with parsing("SigMF"):
            if not self.archived:
                files = (file for file in path.parent.iterdir() if file.is_file())
                self.members = {file.name: _Member(file, 0, file.stat().st_size) for file in files}
            elif path.suffix.lower() == ".sigmf":
                with tarfile.open(path, "r:") as tar:
                    self.members = {
                        PurePosixPath(m.name).name: _Member(path, m.offset_data, m.size)
                        for m in tar
                        if m.isfile()
                    }
            else:
                self._unpack(path)

    def _unpack(self, path: Path) -> None:
        """Unpack into one scratch file, so that no name from the archive becomes a path."""
        self._scratch = tempfile.TemporaryDirectory()
        scratch = Path(self._scratch.name, "members")
        with scratch.open("wb") as copy:
            for name, member in _packed(path):
                start = copy.tell()
                shutil.copyfileobj(member, copy)
                self.members[PurePosixPath(name).name] = _Member(scratch, start, copy.tell() - start)

    def find(self, name: str) -> _Member:
        name = PurePosixPath(name).name
        same = [self.members[name]] if name in self.members else []
        for member in same or [m for key, m in self.members.items() if key.lower() == name.lower()]:
            return member
        raise InputError(f"its file {name:.100} is missing")

    def named(self, suffix: str) -> list[str]:
        return [n[: -len(suffix)] for n in self.members if n.lower().endswith(suffix) and n[:2] != "._"]


def _packed(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            yield from ((name, archive.open(name)) for name in archive.namelist())
    else:
        with tarfile.open(path) as tar:
            yield from ((m.name, tar.extractfile(m) or BytesIO()) for m in tar if m.isfile())


def _validate(metadata: Any) -> None:
    validator, schemas = extra("sigmf.validate", "SigMF", "sigmf"), extra("jsonschema", "SigMF")
    with parsing("SigMF"), warnings.catch_warnings(action="ignore"):
        info = {"core:version": "1.2.0", **metadata["global"]}
        try:  # annotations are not used, and can be many
            validator.validate({"global": info, "captures": metadata.get("captures", []), "annotations": []})
        except schemas.ValidationError as error:
            where = " ".join(map(str, error.absolute_path))
            raise InputError(f"its metadata is not valid SigMF: {where:.80}: {error.message:.120}") from None


class _Recording:
    """One metadata file and its samples. `runs` holds each capture's byte offset and number of samples."""

    def __init__(self, folder: _Folder, name: str) -> None:
        metadata = folder.find(name + _META).json()
        _validate(metadata)
        self.info: dict[str, Any] = metadata["global"]
        for extension in self.info.get("core:extensions", ()):
            if not extension["optional"] and extension["name"] not in ("spatial", _OURS):
                raise InputError(f"it requires the extension {extension['name']!r:.60}, which is unknown")
        if self.info.get("core:metadata_only") and "core:dataset" not in self.info:
            raise InputError("it is metadata only, with no samples")
        kind = sample_type(self.info["core:datatype"])
        if kind is None:
            raise InputError(f"core:datatype {self.info['core:datatype']!r:.40} is unknown")
        self.kind, self.channels = kind, int(self.info.get("core:num_channels", 1))
        self.data = folder.find(self.info.get("core:dataset", name + _DATA))
        self.captures: list[dict[str, Any]] = metadata.get("captures") or [{"core:sample_start": 0}]
        for before, capture in pairwise(self.captures):
            capture |= {key: before[key] for key in _LASTING if key in before and key not in capture}
        starts = [int(capture["core:sample_start"]) for capture in self.captures]
        offset = int(self.info.get("core:offset", 0))
        # Indices should count from core:offset, but some recorders count from the start of the file.
        self.starts = [0, *(start - offset * (starts[0] >= offset) for start in starts[1:])]
        width, end = self.channels * kind[0].itemsize * kind[1], self.data.size
        end -= int(self.info.get("core:trailing_bytes", 0))
        self.runs: list[tuple[int, int]] = []
        at = 0
        for capture, start, stop in zip(self.captures, self.starts, [*self.starts[1:], 2**64], strict=True):
            at += int(capture.get("core:header_bytes", 0))
            self.runs.append((self.data.offset + at, min(stop - start, max(end - at, 0) // width)))
            at += self.runs[-1][1] * width
        self.cut = at != end or sum(count for _, count in self.runs) < self.starts[-1]

    def slabs(self, capture: int, count: int, rows: int, start: int, step: int) -> Iterator[Values]:
        samples = iq_variable(self.data.path, self.runs[capture][0], (count, rows, self.channels), self.kind)
        degrees = check_number("spatial:phase_offset", self.captures[capture].get("spatial:phase_offset", 0))
        for slab in samples.slabs(0, start, step):
            yield slab * complex(np.exp(-1j * np.radians(degrees))) if degrees else slab


def _line(points: Floats) -> tuple[float, int | None, Ints]:
    """The spacing in metres, the phase sign, and each element's place on the grid of a linear array."""
    offsets = points - points[0]
    direction = offsets[np.argmax(np.linalg.norm(offsets, axis=1))]
    with np.errstate(all="ignore"):
        direction = direction / np.linalg.norm(direction)
        along = offsets @ direction
        aside = np.linalg.norm(offsets - np.outer(along, direction), axis=1).max()
        along -= along.min()
        slots = np.rint(along / np.diff(np.sort(along)).min())
        step = along.max() / slots.max()
        error = max(np.abs(along - slots * step).max(), aside)
    if not (error <= 0.02 * step and slots.max() < MAX_SENSORS):
        raise InputError(
            "spatial:element_geometry is not a line of evenly spaced places; --spacing overrides"
        )
    # Azimuth runs clockwise from +x, so a source at a positive azimuth reaches the elements at -y first.
    sign = -int(np.sign(direction[1])) if abs(direction[1]) > 0.999 else None
    return float(step), sign, slots.astype(np.int64)


@dataclass(frozen=True)
class _Capture:
    count: int
    array: Array
    slots: Ints | None
    time: float


class SigmfFrames(Frames):
    """A frame is one sample of every channel."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options, "SigMF")
        self._folder = _Folder(path)
        names, self._collection = self._names()
        self._recordings = [_Recording(self._folder, name) for name in names]
        with parsing("SigMF"):
            self._recordings.sort(key=lambda recording: recording.info.get("spatial:channel_index", 0))
        first = self._recordings[0]
        self.kind = f"SigMF {'collection, ' * (len(names) > 1)}{first.info['core:datatype']}"
        self._channels = sum(recording.channels for recording in self._recordings)
        if any((r.starts, r.kind[1]) != (first.starts, first.kind[1]) for r in self._recordings):
            raise InputError("the collection's recordings differ in their captures or their datatypes")
        if first.kind[1] == 1:
            if options.real_as != "samples":
                raise Ambiguous(_REAL, [{"real_as": "samples"}])
            self.notes.append(BOTH_SIDES)
        if self._channels < 2:
            raise InputError("it has one channel, and angles need two or more: open the .sigmf-collection")
        self.rows = int(check_number(f"{_OURS}:rows", first.info.get(f"{_OURS}:rows", 1), 1, MAX_ROWS))
        check_frame(self.rows, self._channels)
        rate = first.info.get("core:sample_rate") and check_number(
            "core:sample_rate", first.info["core:sample_rate"], 1e-12
        )
        self._period = 1 / options.frame_rate if options.frame_rate else rate and self.rows / rate
        self.timed = bool(self._period)
        self._captures = [self._capture(k) for k in range(len(first.runs))]
        self.count, self.array = sum(c.count for c in self._captures), self._captures[0].array
        if not self.count:
            raise InputError("its data file holds no whole frame")

    def _names(self) -> tuple[list[str], dict[str, Any]]:
        """The recordings to read, and the collection that lists them if there is one."""
        folder, wanted = self._folder, self.options.variable
        if folder.archived:
            names, collections = folder.named(_META), [] if wanted else folder.named(_COLLECTION)
        else:
            names, collections = (
                [self.path.stem],
                [self.path.stem] * (self.path.suffix.lower() == _COLLECTION),
            )
        if collections:
            with parsing("SigMF"):
                collection = folder.find(collections[0] + _COLLECTION).json()["collection"]
                streams = [s["name"] if isinstance(s, dict) else s[0] for s in collection["core:streams"]]
                check_integer("the number of core:streams", len(streams), 1, _MAX_STREAMS)
                return [name.removesuffix(_META) for name in streams], collection
        if not names:
            raise InputError(f"the archive holds no {_META} file")
        if len(names) > 1 and wanted not in names:
            raise Ambiguous(
                f"it holds several recordings: {', '.join(names):.200}; choose one with --variable",
                [{"variable": name} for name in names[:12]],
            )
        return [wanted if wanted and wanted in names else names[0]], {}

    def _points(self, k: int) -> Floats | None:
        """Each channel's position in metres, where the `spatial` extension gives them all."""
        key, points = "spatial:element_geometry", list[Any]()
        for recording in self._recordings:
            listed = (
                recording.captures[k].get(key) or recording.info.get(key) or self._collection.get(key) or []
            )
            whole = len(listed) > recording.channels
            index = recording.info.get("spatial:channel_index", len(points)) if whole else 0
            points += [element.get("point") for element in listed[index : index + recording.channels]]
        if len(points) != self._channels or None in points:
            return None
        return np.array(points, float).reshape(self._channels, 3)

    def _capture(self, k: int) -> _Capture:
        first, options = self._recordings[0], self.options
        info, capture = first.info, first.captures[k]
        metres, sign, slots = None, info.get(f"{_OURS}:phase_sign"), None
        with parsing("SigMF"):
            points = self._points(k)
        if points is not None:
            try:
                metres, sign, slots = _line(points)
            except InputError:
                if options.spacing is None and options.spacing_m is None:
                    raise
        spacing = options.wavelengths(metres, capture.get("core:frequency"))
        self.stated |= metres is not None or f"{_OURS}:spacing" in info
        sensors = self._channels if slots is None else int(slots.max()) + 1
        check_frame(self.rows, sensors)
        plain = ReadOptions(spacing=spacing, phase_sign=options.phase_sign, sensors=options.sensors)
        array = plain.array(sensors, info.get(f"{_OURS}:spacing"), sign)
        if metres is not None and not k:
            azimuth = "; angles are azimuths" if sign == array.phase_sign else ""
            self.notes.append(f"the spatial extension puts the elements {metres:.6g} m apart{azimuth}")
        count = min(recording.runs[k][1] for recording in self._recordings) // self.rows
        return _Capture(count, array, slots, self._start_time(k, capture))

    def _start_time(self, k: int, capture: dict[str, Any]) -> float:
        """Seconds from the start, with the gaps that the captures own up to."""
        first = self._recordings[0]
        opening, index, stamp = first.captures[0], "core:global_index", "core:datetime"
        if self.options.frame_rate is None:
            if f"{_OURS}:time" in capture:
                return check_number(f"{_OURS}:time", capture[f"{_OURS}:time"])
            if index in capture and self._period:
                samples = capture[index] - opening.get(index, opening["core:sample_start"])
                return float(samples / self.rows * self._period)
            if k and stamp in capture and stamp in opening and self._period:
                with parsing("SigMF"):
                    gap = datetime.fromisoformat(capture[stamp]) - datetime.fromisoformat(opening[stamp])
                return gap.total_seconds()
        return first.starts[k] / self.rows * (self._period or 1)

    def _snapshots(self, start: int) -> Iterator[Snapshot]:
        before = 0
        for k, capture in enumerate(self._captures):
            at, step = max(start - before, 0), max(1, SLAB // (self.rows * capture.array.sensors))
            readers = [r.slabs(k, capture.count, self.rows, at, step) for r in self._recordings]
            for slabs in zip(*readers, strict=True):
                samples = self._placed(np.concatenate(slabs, axis=-1), capture)
                for frame in samples[:, 0] if self.rows == 1 else samples:
                    time = capture.time + at * (self._period or 1)
                    yield Snapshot(frame.copy(), capture.array, before + at, time)
                    at += 1
            before += capture.count
        lengths = {sum(count for _, count in r.runs) for r in self._recordings}
        for recording in self._recordings:
            if recording.cut or len(lengths) > 1:
                raise InputError(f"its data is cut: it ends after {counted(before, 'whole frame')}")
            stated = recording.info.get("core:sha512")
            if stated and not start and stated.lower() != recording.data.sha512():
                raise InputError("its data does not match core:sha512, so it is cut or damaged")

    def _placed(self, samples: Values, capture: _Capture) -> Values:
        samples = samples if samples.dtype.kind == "c" else from_real(samples, "samples")
        samples = tidy(samples, self.options.zeros_missing)
        if capture.slots is None:
            return samples
        placed = np.full((*samples.shape[:2], capture.array.sensors), np.nan, samples.dtype)
        placed[..., capture.slots] = samples
        return placed


class SigmfWriter(ArrayWriter):
    """A pair, or an archive for `.sigmf`. Missing samples stay NaN; the geometry is in our own namespace."""

    def __init__(self, path: Path, force: bool) -> None:
        extra("sigmf.validate", "SigMF", "sigmf")
        self._archive = path.suffix.lower() == ".sigmf"
        if not self._archive:
            check_free(path.with_suffix(_DATA), force)
        super().__init__(path if self._archive else path.with_suffix(_META), force)

    def _metadata(self) -> dict[str, Any]:
        array, times = self.first.array, np.array(self.times[: self.count])
        rows = self.first.samples.size // array.sensors
        info: dict[str, Any] = {
            "core:datatype": "cf32_le" if self.dtype.itemsize == 8 else "cf64_le",
            "core:version": "1.2.0",
            "core:num_channels": array.sensors,
            "core:recorder": "doa-stream",
            "core:sha512": hashlib.file_digest(self.spool, "sha512").hexdigest(),
            "core:extensions": [{"name": _OURS, "version": "1.0.0", "optional": True}],
            f"{_OURS}:spacing": array.spacing,
            f"{_OURS}:phase_sign": array.phase_sign,
            f"{_OURS}:rows": rows,
        }
        period = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        if period > 1e-12 * rows and "time" in self.companions():
            info["core:sample_rate"] = float(f"{rows / period:.9g}")
        # A new capture starts wherever a frame is more than half a period from where the rate puts it.
        period = rows / info.get("core:sample_rate", rows)
        starts = [0]
        for k, time in enumerate(times.tolist()):
            if abs(time - times[starts[-1]] - (k - starts[-1]) * period) > period / 2:
                starts.append(k)
        captures = [{"core:sample_start": k * rows, f"{_OURS}:time": float(times[k])} for k in starts]
        return {"global": info, "captures": captures, "annotations": []}

    def save(self, file: IO[bytes]) -> None:
        metadata = self._metadata()
        _validate(metadata)
        text = json.dumps(metadata, indent=2).encode() + b"\n"
        if self.first.truth_deg is not None:
            self.notes.append("SigMF does not hold the true angles; .npz, .mat and .mcap do")
        if self._archive:
            with tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as tar:
                for suffix, source in ((_META, BytesIO(text)), (_DATA, self.spool)):
                    entry = tarfile.TarInfo(f"{self.path.stem}/{self.path.stem}{suffix}")
                    entry.size, entry.mtime = source.seek(0, 2), datetime.now().timestamp()
                    source.seek(0)
                    tar.addfile(entry, source)
        else:
            self.spool.seek(0)
            with replacing(self.path.with_suffix(_DATA)) as data:
                shutil.copyfileobj(self.spool, data)
            file.write(text)
