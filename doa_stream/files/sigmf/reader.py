"""The frames of a SigMF recording or collection."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from doa_stream.errors import InputError, check_integer, check_number, option
from doa_stream.files.frames import SLAB, Ambiguous, BulkFrames, Chunk, ReadOptions, counted, parsing
from doa_stream.files.numbering import spread
from doa_stream.files.options import Lengths
from doa_stream.files.samples import BOTH_SIDES, ONE_CHANNEL, as_sound, check_frame, from_real, tidy
from doa_stream.files.sigmf.elements import INDEX, Line, line_of, listed_geometry, numbering, points_of
from doa_stream.files.sigmf.folder import COLLECTION, META, Folder
from doa_stream.files.sigmf.recording import OUR_GEOMETRY, OURS, Recording, whole
from doa_stream.files.variables import Values
from doa_stream.limits import MAX_ROWS
from doa_stream.model import Array, Ints

_MAX_STREAMS = 4096


class _Layout(NamedTuple):
    array: Array
    slots: Ints
    """Each channel's sensor."""
    unplaced: list[int]
    """The sensors whose samples cannot be used, since no one knows where they are."""


class SigmfFrames(BulkFrames):
    """A frame is one sample of every channel. `parts` are recordings to read as a collection of them."""

    def __init__(self, path: Path, options: ReadOptions, parts: Sequence[Path] = ()) -> None:
        super().__init__(path, options, "SigMF")
        self._folders = [Folder(part) for part in parts or [path]]
        self._collection: dict[str, Any] = {}
        self._recordings = [Recording(one, name) for one in self._folders for name in self._names(one)]
        self.paths = tuple(dict.fromkeys(file for folder in self._folders for file in folder.used))
        if len(self._recordings) > 1:
            self._recordings.sort(key=lambda recording: whole(recording.info, INDEX))
        first = self._recordings[0]
        self.kind = f"SigMF {'collection, ' * (len(self._recordings) > 1)}{first.datatype}"
        if any((r.starts, r.kind[1]) != (first.starts, first.kind[1]) for r in self._recordings):
            raise InputError("the collection's recordings differ in their captures or their datatypes")
        if len({recording.rate for recording in self._recordings} - {None}) > 1 and not options.sample_rate:
            raise InputError(
                f"the collection's sample rates differ; if they should not, see {option('sample_rate')}"
            )
        self._channels = sum(recording.channels for recording in self._recordings)
        if self._channels < 2:
            raise InputError(f"{ONE_CHANNEL}: open the .sigmf-collection")
        self.rows = int(check_number(f"{OURS}:rows", first.info.get(f"{OURS}:rows", 1), 1, MAX_ROWS))
        check_frame(self.rows, self._channels)
        given = options.frame_rate and options.frame_rate * self.rows
        self.sample_rate = options.sample_rate or given or first.rate
        self._period = self.sample_rate and self.rows / self.sample_rate
        if options.frame_rate:
            self._period = 1 / options.frame_rate
        self.timed = bool(self._period)
        self._numbers, self._elements = numbering(self._recordings, self._collection)
        self._layouts: dict[object, _Layout] = {}
        captures = range(len(first.runs))
        self._counts = [min(r.runs[k][1] for r in self._recordings) // self.rows for k in captures]
        self._captures = [(self._layout(k), self._start_time(k)) for k in captures]
        self.count, self.array = sum(self._counts), self._captures[0][0].array
        self.notes = list(dict.fromkeys(self.notes))[:12]
        if not self.count:
            raise InputError("its data file holds no whole frame")

    def _names(self, folder: Folder) -> list[str]:
        """The recordings to read: the one that is named, or those of a collection."""
        if folder.archived:
            name, listing = self._chosen(folder)
        else:
            name, listing = folder.path.stem, folder.path.suffix.lower() == COLLECTION
        if not listing:
            return [name]
        with parsing("SigMF"):
            self._collection = dict(folder.find(name + COLLECTION).json()["collection"])
            streams = [
                stream
                if isinstance(stream, str)
                else stream["name"]
                if isinstance(stream, dict)
                else stream[0]
                for stream in self._collection["core:streams"]
            ]
            check_integer("the number of core:streams", len(streams), 1, _MAX_STREAMS)
            return [folder.stream(name, stream.removesuffix(META)) for stream in streams]

    def _chosen(self, folder: Folder) -> tuple[str, bool]:
        """The recording or collection to read from an archive, and whether it is a collection."""
        collections, recordings = folder.named(COLLECTION), folder.named(META)
        if not recordings:
            raise InputError(f"the archive holds no {META} file")
        names = collections or recordings
        if self.options.variable and len(recordings) > 1:
            wanted = self.options.variable.strip("/").removesuffix(META).removesuffix(COLLECTION)
            every = [*recordings, *collections]
            ending = [name for name in every if f"/{name}".endswith(f"/{wanted}")]
            inside = [name for name in names if f"/{wanted}/" in f"/{name}"]
            names = [name for name in ending if name == wanted] or ending or inside
            if not names:
                raise InputError(f"it has no recording called {wanted!r:.60}; it has {', '.join(every):.200}")
        if len(set(names)) > 1:
            bare = [PurePosixPath(name).name for name in names]
            names = bare if len(set(bare)) == len(bare) else names
            raise Ambiguous(
                f"it holds several recordings: {', '.join(names):.200}; choose one with {option('variable')}",
                [{"variable": name} for name in names[:12]],
            )
        return names[0], names[0] in collections

    def _layout(self, k: int) -> _Layout:
        """The array during capture `k`. Most captures have that of the one before."""
        lists = [listed_geometry(recording, k, self._collection) for recording in self._recordings]
        frequency = self._recordings[0].captures[k].get("core:frequency")
        if (key := (repr(frequency), *map(id, lists))) not in self._layouts:
            self._layouts[key] = self._laid_out(self._line(lists), frequency)
        return self._layouts[key]

    def _line(self, lists: list[Any]) -> Line | None:
        options = self.options
        if options.positions or options.positions_m or not any(lists):
            return None
        try:
            line = line_of(points_of(self._recordings, lists, self._numbers, self._elements))
        except InputError:
            if options.places_sensors:
                return None
            raise
        if line and line.slots is None and options.places_sensors:
            self.notes.append(
                "its elements' positions are uneven, and are not used, since a spacing is given"
            )
            return None
        return line

    def _laid_out(self, line: Line | None, frequency: Any) -> _Layout:
        options, info = self.options, self._recordings[0].info
        slots, sensors = np.array(self._numbers) - self._elements.start, len(self._elements)
        if len(options.positions or options.positions_m or ()) == self._channels:
            slots, sensors = np.arange(self._channels), self._channels
        elif absent := sorted(set(range(sensors)) - set(slots.tolist())):
            self.notes.append(f"the gaps in the channels' numbers are missing sensors: {absent!s:.100}")
        metres, sign = self._ours("positions_m") or self._ours("spacing_m"), info.get(f"{OURS}:phase_sign")
        spacing = self._ours("positions") or info.get(f"{OURS}:spacing")
        if line:
            metres, sign = tuple(line.places.tolist()), line.phase_sign
        if metres or options.spacing_m or options.positions_m:
            frequency = check_number("core:frequency", frequency or 0, 0) if not options.frequency else None
        sound = self._is_sound(metres, frequency)
        unplaced = line.unknown if line and not options.places_sensors else []
        if (
            line
            and line.slots is not None
            and not (sound or (options.channels and not options.places_sensors))
        ):
            slots, sensors = line.slots[slots], int(line.slots.max()) + 1
            metres, unplaced = float(line.places.max() / line.slots.max()), line.slots[unplaced].tolist()
        check_frame(self.rows, sensors)
        speed = info.get(f"{OUR_GEOMETRY}:wave_speed")
        array = options.array(
            sensors, spacing, sign, metres=metres, frequency=frequency, wave_speed=speed, sound=sound
        )
        self.stated |= (metres, spacing) != (None, None)
        if line and not self._layouts:
            gaps = (
                f"{metres:.6g} m apart" if isinstance(metres, float) else f"along {line.places.max():.6g} m"
            )
            azimuth = "; angles are azimuths" if sign == array.phase_sign else ""
            self.notes.append(f"the spatial extension puts the elements {gaps}{azimuth}")
        if unplaced:
            self.notes.append(
                f"sensors {unplaced!s:.100} have no known position, so they count as missing; "
                f"{option('positions_m')} can give them one"
            )
        return _Layout(array, slots, unplaced)

    def _ours(self, name: str) -> Lengths | None:
        key = f"{OUR_GEOMETRY}:{name}"
        value = self._recordings[0].info.get(key)
        if isinstance(value, list):
            return tuple(check_number(f"each of {key}", place) for place in value)
        return None if value is None else check_number(key, value)

    def _is_sound(self, metres: Lengths | None, frequency: float | None) -> bool:
        if self._recordings[0].kind[1] == 2:
            return False
        if self.sample_rate and self.options.means_sound(metres, frequency):
            return True
        if self.options.real_as != "samples":
            raise Ambiguous(
                "its samples are real-only, and angles need complex (I and Q) ones; "
                f"{option('real_as', 'samples')} reads them; {as_sound()}",
                [{"real_as": "samples"}],
            )
        self.notes.append(BOTH_SIDES)
        return False

    def _start_time(self, k: int) -> float:
        """Seconds from the start, with the gaps that the captures own up to."""
        first = self._recordings[0]
        opening, capture = first.captures[0], first.captures[k]
        index, stamp = "core:global_index", "core:datetime"
        own_rate = self.options.frame_rate is None and self.options.sample_rate in (None, first.rate)
        if own_rate and f"{OURS}:time" in capture:
            return check_number(f"{OURS}:time", capture[f"{OURS}:time"])
        if self.options.frame_rate is None and self._period and k:
            if index in capture:
                samples = whole(capture, index) - whole(opening, index, whole(opening, "core:sample_start"))
                return samples / self.rows * self._period
            if stamp in capture and stamp in opening:
                with suppress(ValueError, TypeError):
                    gap = datetime.fromisoformat(capture[stamp]) - datetime.fromisoformat(opening[stamp])
                    return gap.total_seconds()
                self.notes.append(f"a {stamp} cannot be read, so any gap before its capture is not counted")
        return first.starts[k] / self.rows * (self._period or 1)

    def _chunks(self, start: int, truth: bool = True) -> Iterator[Chunk]:
        before = 0
        for k, ((layout, time), count) in enumerate(zip(self._captures, self._counts, strict=True)):
            step = max(1, SLAB // (self.rows * layout.array.sensors))
            for at in range(max(start - before, 0), count, step):
                slabs = [recording.slab(k, count, self.rows, at, step) for recording in self._recordings]
                samples = self._placed(np.concatenate(slabs, axis=-1) if slabs[1:] else slabs[0], layout)
                numbers = np.arange(at, at + len(samples))
                times = time + numbers * (self._period or 1.0)
                yield from self._chunked(samples, before + numbers, times, layout.array)
            before += count
        lengths = {sum(count for _, count in recording.runs) for recording in self._recordings}
        for recording in self._recordings:
            if recording.cut or len(lengths) > 1:
                raise InputError(f"its data is cut: it ends after {counted(before, 'whole frame')}")
            if not start and recording.damaged():
                raise InputError("its data does not match core:sha512, so it is cut or damaged")

    def _placed(self, samples: Values, layout: _Layout) -> Values:
        if layout.array.wave_speed:
            samples = samples.real
        elif samples.dtype.kind != "c":
            samples = from_real(samples, "samples")
        samples = tidy(samples, self.options.zeros_missing)
        if not np.array_equal(layout.slots, np.arange(layout.array.sensors)):
            samples = spread(samples, layout.slots, layout.array.sensors)
        samples[..., layout.unplaced] = np.nan
        return samples
