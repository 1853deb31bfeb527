"""One file for each channel."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from doa_stream.errors import InputError, option
from doa_stream.files.arrays import ArrayFrames
from doa_stream.files.choosing import centred, choose, side_by_side, with_fields_apart
from doa_stream.files.companions import RATE_ROWS, Companions, even_rate
from doa_stream.files.containers import TABLES, container_of
from doa_stream.files.frames import ReadOptions
from doa_stream.files.gnuradio import KIND, MetaFile, has_headers
from doa_stream.files.numbering import numbers_in
from doa_stream.files.raw import iq_variable, raw_type, sample_type
from doa_stream.files.sound import SoundFile, check_placed, is_sound
from doa_stream.files.text import read_column
from doa_stream.files.variables import Values, Variable, joined, sliced, squeezed


def files_named(path: Path) -> list[Path]:
    """The files that a pattern such as `ch*.cf32` matches, or a folder's one set of numbered files."""
    if not path.is_dir():
        pattern = str(path) if set("*?[") & set(str(path)) else ""
        found = glob.glob(pattern)  # noqa: PTH207
        return _samples_only(sorted(map(Path, found)))
    by_suffix: dict[str, list[Path]] = {}
    for file in _samples_only(sorted(path.iterdir())):
        by_suffix.setdefault(file.suffix, []).append(file)
    sets = [files for files in by_suffix.values() if numbers_in([file.name for file in files])]
    return sets[0] if len(sets) == 1 else []


def set_of(path: Path, count: int) -> str | None:
    """The pattern for a set of `count` numbered files, if `path` is one of such a set."""
    pattern = re.sub(r"[0-9]+(?=[^0-9]*$)", "*", glob.escape(path.stem)) + glob.escape(path.suffix)
    names = [file.name for file in islice(path.parent.glob(pattern), count + 1)]
    return str(path.with_name(pattern)) if len(names) == count and numbers_in(names) else None


def _samples_only(paths: Sequence[Path]) -> list[Path]:
    return _without_twins([path for path in paths if path.is_file() and not path.name.startswith(".")])


def _without_twins(paths: Sequence[Path]) -> list[Path]:
    """Less the second file of each pair."""
    names = set(paths)

    def is_second(path: Path) -> bool:
        if path.suffix == ".sigmf-data":
            return path.with_suffix(".sigmf-meta") in names
        return path.suffix == ".hdr" and path.with_suffix("") in names

    return [path for path in paths if not is_second(path)]


def in_order(paths: Sequence[Path]) -> list[Path]:
    """In the order of their numbers if they are sorted as text, which puts ch10 before ch2; else as given."""
    paths = _without_twins(paths)
    names = list(map(str, paths))
    numbers = numbers_in(names)
    as_text = any(names == sorted(names, key=key) for key in (str, _without_marks))
    return [path for _, path in sorted(zip(numbers, paths, strict=True))] if numbers and as_text else paths


def _without_marks(name: str) -> str:
    """As a shell sorts in most locales."""
    return "".join(filter(str.isalnum, name)).lower()


class _Channel(NamedTuple):
    kind: str
    samples: Variable
    rate: float | None = None
    faults: Sequence[str] = ()


def _channel(path: Path, options: ReadOptions) -> _Channel:
    with path.open("rb") as file:
        head = file.read(512)
    if is_sound(path, head):
        sound = SoundFile(path)
        if sound.channels != (2 if options.real_as == "pairs" else 1):
            raise InputError(
                f"it has {sound.channels} channels; for I and Q, see {option('real_as', 'pairs')}"
            )
        return _Channel(sound.kind, sound.samples, sound.rate)
    if has_headers(path, head):
        meta = MetaFile(path)
        samples = replace(meta.samples(1), sources=meta.paths)
        return _Channel(KIND, samples, meta.first.rate * meta.vector, meta.faults)
    if container := container_of(path, head):
        variables = with_fields_apart(container.variables(path))
        name, samples = choose(variables, options.variable if "" not in variables else None)
        beside = Companions(variables, name, samples)
        times = beside.times(max(samples.shape), "")
        rate = beside.sample_rate() or (even_rate(times.slab(0, 0, RATE_ROWS).ravel()) if times else None)
        return _Channel(container.kind, samples, rate)
    if path.suffix.lower() not in TABLES and (options.dtype or sample_type(path.suffix[1:].lower())):
        name, kind = raw_type(path, options)
        count, spare = divmod(path.stat().st_size, kind[0].itemsize * kind[1])
        cut = ["it ends inside a sample, so it is cut"] if spare else []
        return _Channel(f"raw {name}", iq_variable(path, 0, (count,), kind), None, cut)
    values, rate = read_column(path, options)
    return _Channel("text", sliced(values), rate)


def _vector(samples: Variable) -> Variable:
    if samples.dtype.kind != "c" and samples.shape[1:] == (2,):
        samples = centred(samples)[0].mapped(lambda slab: joined(slab[:, 0], slab[:, 1]), samples.shape[:1])
    if not 0 < samples.size == max(samples.shape):
        raise InputError(
            f"its shape {samples.shape} is not that of one channel; for many recordings, use batch"
        )
    return squeezed(samples)


def _first(samples: Variable, length: int) -> Variable:
    def slabs(_: int, start: int, step: int) -> Iterator[Values]:
        return (samples.slab(0, at, min(step, length - at)) for at in range(start, length, step))

    return replace(samples, shape=(length,), slabs=slabs)


class ChannelFrames(ArrayFrames):
    """The files are taken to start together. Each is open only while a slab is read from it."""

    def __init__(self, path: Path, options: ReadOptions, parts: Sequence[Path]) -> None:
        channels = []
        for part in parts:
            try:
                channel = _channel(part, options)
                channels.append(channel._replace(samples=_vector(channel.samples)))
            except InputError as error:
                raise InputError(f"{part.name}: {error}") from None
        names = [os.path.relpath(part, parts[0].parent) for part in parts]
        if len(rates := {channel.rate for channel in channels} - {None}) > 1 and not options.sample_rate:
            raise InputError(
                f"the files' sample rates differ: {', '.join(f'{rate:g}' for rate in rates):.100}"
            )
        lengths = [channel.samples.size for channel in channels]
        vectors = [_first(channel.samples, min(lengths)) for channel in channels]
        numbers = numbers_in(list(map(str, parts)))
        # An order of the user's own, or a position for each file, says more than the numbers do.
        own = numbers != sorted(numbers or ()) or len(options.positions or options.positions_m or ()) == len(
            parts
        )
        variables = {"": side_by_side(names, vectors, None if own else numbers)}
        if rate := next(iter(rates), None):
            variables["sample_rate"] = sliced(np.array(float(rate)))
            if variables[""].dtype.kind != "c":
                check_placed(options, False, min(lengths), variables[""].shape[1], rate)
            options = replace(options, sample_rate=options.sample_rate or options.frame_rate or rate)
        kind = f"{len(parts)} files, {channels[0].kind}"
        faults = [f"{name}: {fault}" for name, c in zip(names, channels, strict=True) for fault in c.faults]
        super().__init__(path, options, kind, variables, interleaved=True, faults=faults)
        self.paths = tuple(dict.fromkeys((*parts, *self.paths[1:])))
        if min(lengths) < max(lengths):
            self.notes.append(
                f"{names[int(np.argmin(lengths))]:.60} is cut or stops early, after {min(lengths)} samples, "
                f"so up to {max(lengths) - min(lengths)} at the end of each other file are not used"
            )
