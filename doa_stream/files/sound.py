"""WAV, FLAC, RF64, W64 and the other sound files that libsndfile reads."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.frames import SLAB, Ambiguous, ReadOptions, extra, parsing
from doa_stream.files.output import ArrayWriter, stated_geometry
from doa_stream.files.samples import ONE_CHANNEL
from doa_stream.files.variables import Values, Variable, sliced
from doa_stream.files.wav import extent_of, to_the_end
from doa_stream.model import Snapshot

SUFFIXES = (".wav", ".wave", ".bwf", ".flac", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".caf", ".ogg")
GEOMETRY_TAG = "doa-stream "
"""Starts the comment in which a sound file that we wrote keeps its geometry, as JSON."""
_STORED = ("spacing_m", "positions_m", "wave_speed", "phase_sign")
_PIECE = 1024
"""Rows decoded in one call. A call that meets damage gives nothing, so no more than this is lost with it."""
_UNKNOWN_LENGTH = 2**62
_MAX_WAV_BYTES = 2**32 - 2**16  # its lengths have 32 bits, and the header needs room
_MAX_COMMENT = 2000  # libsndfile reads no longer one back from a WAV file


def is_sound(path: Path, head: bytes) -> bool:
    """Whether a file's first bytes, or else its extension, are those of a sound file."""
    riff = head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"
    aiff = head[:4] == b"FORM" and head[8:11] == b"AIF"
    return (
        riff or aiff or head.startswith((b"fLaC", b"riff\x2e\x91\xcf\x11")) or path.suffix.lower() in SUFFIXES
    )


class SoundFile:
    """A sound file's samples, of shape (rows, channels), and what it says of them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with ExitStack() as stack:
            file = self._open(stack)
            self.kind, self.rate, self.channels = (
                f"{file.format}, {file.subtype}",
                file.samplerate,
                file.channels,
            )
            self._dtype = np.dtype(float if file.subtype in ("DOUBLE", "PCM_32") else np.float32)
            self.rows, self._comment, subtype = file.frames, file.comment, file.subtype
        extent = extent_of(path)
        self._cut = extent.missing
        if self.rows >= _UNKNOWN_LENGTH:  # a FLAC stream that was never closed
            self.rows = sum(map(len, self._pieces(0, _UNKNOWN_LENGTH)))
        self.samples = Variable((self.rows, self.channels), self._dtype, self._slabs)
        whole = to_the_end(path, extent.offset, self.channels, subtype) if extent.unfinished else None
        if whole and whole.shape[0] > self.rows:
            note = "its header was never finished, so the samples are read to the end of the file"
            self.rows, self.samples = whole.shape[0], replace(whole, notes=(note,))
        if not self.rows:
            raise InputError("it holds no samples, or its header was never finished")

    def _open(self, stack: ExitStack) -> Any:
        soundfile = extra("soundfile", "reading sound")
        try:
            return stack.enter_context(soundfile.SoundFile(self.path))
        except (soundfile.SoundFileError, TypeError) as error:
            cause = getattr(error, "error_string", error)
            raise InputError(f"not a readable sound file, so perhaps cut or damaged ({cause})") from None

    def _pieces(self, start: int, stop: int) -> Iterator[Values]:
        """The rows up to `stop`, or as far as they can be decoded."""
        with ExitStack() as stack:
            file = self._open(stack)
            with suppress(InputError), parsing("sound"):
                if start:
                    file.seek(start)
                # soundfile would seek after each read, which is slow in FLAC and fails near a cut.
                file.seekable = lambda: False
                size = _PIECE if file.format in ("FLAC", "OGG") else 16 * _PIECE
                # The library turns 16-bit samples into floats more slowly than NumPy does.
                kind = "int16" if file.subtype == "PCM_16" else self._dtype.name
                while start < stop and len(piece := file.read(min(size, stop - start), kind, True)):
                    start += len(piece)
                    yield piece * self._dtype.type(2**-15) if kind == "int16" else piece

    def _slabs(self, _: int, start: int, step: int) -> Iterator[Values]:
        held, count = list[Values](), 0
        for piece in self._pieces(start, self.rows):
            held.append(piece)
            count += len(piece)
            while count >= step:
                rows = np.concatenate(held) if held[1:] else held[0]
                yield rows[:step]
                held, count, start = [rows[step:]], count - step, start + step
        if count:
            yield np.concatenate(held)
        ends = f"it ends after {(start + count) / self.rate:.6g} s"
        if start + count < self.rows:
            raise InputError(f"the file is cut or damaged: {ends} of {self.rows / self.rate:.6g}")
        if self._cut:
            raise InputError(f"the file is cut: {ends}, {self._cut} bytes short of what its header says")

    def stated(self) -> dict[str, Variable]:
        """The sample rate, and any geometry in the comment."""
        found = {"sample_rate": np.array(float(self.rate))}
        if self._comment.startswith(GEOMETRY_TAG):
            with suppress(ValueError, TypeError, RecursionError):
                geometry = json.loads(self._comment.removeprefix(GEOMETRY_TAG))
                found |= {key: np.array(geometry[key], float) for key in _STORED if key in geometry}
        return {key: sliced(value) for key, value in found.items()}


def check_placed(options: ReadOptions, stated: bool, rows: int, channels: int, rate: float) -> None:
    """Refuse sound for which no one has said where the sensors are."""
    if options.real_as and not options.means_sound():
        return
    if not (options.places_sensors or stated):
        raise Ambiguous(
            f"it holds {rows / rate:.6g} s of sound on {channels} channels at {rate:g} Hz, but no spacing: "
            f"pass {option('spacing_m', ...)} or {option('positions_m', ...)}, in metres"
        )
    if options.frequency:
        raise InputError(
            f"sound has no carrier: drop {option('frequency')}, and see {option('band')}; "
            f"or pass {option('real_as', 'pairs')} if the channels are I and Q"
        )
    options.array(channels, metres=1.0, sound=True)  # refuses lengths in wavelengths


class SoundFrames(ArrayFrames):
    """A sound file's rows. With `real_as`, its channels may be a radio's I and Q."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        file = SoundFile(path)
        if file.channels == 1:
            raise InputError(f"{ONE_CHANNEL}; for one file a channel, name them all")
        if options.sensor_axis not in (None, 1, -1):
            raise InputError(f"a sound file names its own channels: drop {option('sensor_axis')}")
        stated = file.stated()
        check_placed(options, len(stated) > 1, file.rows, file.channels, file.rate)
        options = replace(options, sample_rate=options.sample_rate or options.frame_rate or float(file.rate))
        super().__init__(path, options, file.kind, {"": file.samples, **stated}, interleaved=True)


class SoundWriter(ArrayWriter):
    """Floating-point WAV, RF64 or W64, or 24-bit FLAC. The geometry goes in the comment, if there is one."""

    def begin(self, first: Snapshot) -> None:
        self._format = self.path.suffix[1:].upper()
        if not first.array.wave_speed:
            raise InputError(
                f"{self.path} can hold sound only, and these samples are complex: write .sigmf or .npz"
            )
        super().begin(replace(first, truth_deg=None))
        if abs((rate := first.sample_rate or 0) - round(rate)) > 1e-6 * rate or rate >= 2**31:
            raise InputError(f"{self.path} cannot hold a sample rate of {rate:.9g} Hz: write .sigmf or .npz")
        if first.array.sensors > (most := 8 if self._format == "FLAC" else 1024):
            raise InputError(f"{self.path} can hold {most} channels, not {first.array.sensors}: write .sigmf")
        if first.truth_deg is not None:
            self.notes.append("a sound file does not hold the true angles; .npz, .mat and .mcap do")

    def _blocks(self) -> Iterator[Values]:
        self.spool.seek(0)
        sensors = self.first.array.sensors
        while data := self.spool.read(SLAB // sensors * sensors * self.dtype.itemsize):
            yield np.frombuffer(data, self.dtype).reshape(-1, sensors)

    def _gain(self) -> float:
        """What brings the samples into the range of FLAC's integers."""
        peak = np.max([np.abs(block).max() for block in self._blocks()])
        if not np.isfinite(peak):
            raise InputError(f"{self.path} cannot hold missing samples: write .wav")
        if peak <= 1:
            return 1.0
        self.notes.append(f"FLAC holds -1 to 1, so the samples are divided by {peak:.6g}")
        return float(1 / peak)

    def save(self, file: IO[bytes]) -> None:
        soundfile, array, kind = extra("soundfile", "writing sound"), self.first.array, self._format
        if kind == "WAV" and self.spool.seek(0, 2) > _MAX_WAV_BYTES:
            kind = "RF64"
        gain = self._gain() if kind == "FLAC" else 1.0
        subtype = "PCM_24" if kind == "FLAC" else "FLOAT" if self.dtype.itemsize == 4 else "DOUBLE"
        geometry = {**stated_geometry(array), "phase_sign": array.phase_sign}
        comment, rate = GEOMETRY_TAG + json.dumps(geometry), round(self.first.sample_rate or 0)
        try:
            # By its descriptor, libsndfile writes with no call back into Python, which would swallow Ctrl-C.
            with soundfile.SoundFile(
                file.fileno(), "w", rate, array.sensors, subtype, None, kind, False
            ) as out:
                if kind != "W64" and len(comment) < _MAX_COMMENT:
                    out.comment = comment
                else:
                    again = option("positions_m" if array.positions else "spacing_m", ...)
                    self.notes.append(f"this file does not hold the geometry: read it with {again}")
                for block in self._blocks():
                    out.write(block * gain)
        except soundfile.SoundFileError as error:
            raise InputError(f"cannot write {self.path}: {getattr(error, 'error_string', error)}") from None
        if self.timed:
            self.notes.append("a sound file has no times: it starts at 0, and any gap is closed")
