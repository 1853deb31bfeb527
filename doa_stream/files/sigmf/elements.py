"""Which element of the array each channel is, and where the `spatial` extension puts the elements."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from doa_stream.errors import InputError
from doa_stream.files.frames import parsing
from doa_stream.files.numbering import numbers_in, slots_of
from doa_stream.files.positions import OFF_LINE, along_line
from doa_stream.files.sigmf.recording import GEOMETRY, Recording, whole
from doa_stream.geometry import SPARSEST_GRID
from doa_stream.limits import MAX_SENSORS
from doa_stream.model import Floats, Ints

INDEX = "spatial:channel_index"
_ALONG_Y = 0.999
"""The cosine of 2.6 degrees: the broadside of a line this near to the y axis is the boresight."""


class Line(NamedTuple):
    """The elements of a line array, in metres."""

    places: Floats
    phase_sign: int | None
    """That which makes angles azimuths, if one does."""
    unknown: list[int]
    """The elements that the file gives no position. Their places here only keep their numbers for them."""
    slots: Ints | None
    """Each one's place on an even grid, if the smallest gap is the pitch of one."""


def numbering(recordings: Sequence[Recording], collection: Mapping[str, Any]) -> tuple[list[int], range]:
    """Each channel's element, and all the elements, of which some may have no channel."""
    channels = sum(recording.channels for recording in recordings)
    if len(recordings) == 1:
        return list(range(channels)), range(channels)
    if all(INDEX in recording.info for recording in recordings):
        numbers = [whole(r.info, INDEX) + k for r in recordings for k in range(r.channels)]
        if slots_of(numbers) and max(numbers) - min(numbers) < 8 * channels:
            stated = recordings[0].info.get("spatial:num_elements", collection.get("spatial:num_elements"))
            # A collection of half the elements or fewer is a sub-array, and not a broken whole.
            if isinstance(stated, int) and max(numbers) < stated < 2 * channels:
                return numbers, range(stated)
            return numbers, range(min(numbers), max(numbers) + 1)
    elif channels == len(recordings) and not any(listed_geometry(r, 0, collection) for r in recordings):
        named = numbers_in([recording.name for recording in recordings])
        if named and named == sorted(named) and (slots := slots_of(named)):
            return slots, range(max(slots) + 1)
    return list(range(channels)), range(channels)


def listed_geometry(recording: Recording, capture: int, collection: Mapping[str, Any]) -> Any:
    return (
        recording.captures[capture].get(GEOMETRY) or recording.info.get(GEOMETRY) or collection.get(GEOMETRY)
    )


def points_of(
    recordings: Sequence[Recording], lists: Sequence[Any], numbers: Sequence[int], elements: range
) -> Floats:
    """Each element's x, y and z, or NaN. A recording lists its own elements, or those of the whole array."""
    points, first = np.full((len(elements), 3), np.nan), 0
    with parsing("SigMF"):
        for recording, listed in zip(recordings, lists, strict=True):
            own = np.array(numbers[first : first + recording.channels]) - elements.start
            whole_array = len(listed or ()) > recording.channels
            index = whole(recording.info, INDEX, first) if whole_array else 0
            if whole_array and not first and len(elements) > len(numbers):  # it has the absent ones too
                for k, element in enumerate(listed[elements.start : elements.stop]):
                    points[k] = _point(element)
            for k, element in zip(own, (listed or ())[index : index + recording.channels], strict=False):
                points[k] = _point(element)
            first += recording.channels
    return points


def _point(element: Mapping[str, Any]) -> Floats:
    point = None if element.get("unknown") else element.get("point")
    return np.full(3, np.nan) if point is None else np.array(point, float).reshape(3)


def line_of(points: Floats) -> Line | None:
    """The line through the points, or None if fewer than two places are known."""
    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    if len(np.unique(points[known], axis=0)) < 2:
        return None
    try:
        along, direction = along_line(points[known])
    except InputError as error:
        raise InputError(f"{GEOMETRY}: {error}") from None
    # An unknown element keeps its gap if the others are in even steps, or else shares the first's place.
    step = (along[-1] - along[0]) / (known[-1] - known[0])
    places = along[0] + step * (np.arange(len(points)) - known[0])
    if np.abs(places[known] - along).max() > OFF_LINE * abs(step):
        places[:] = along[0]
    places[known] = along
    slots = _even_slots(places)
    if slots is not None and slots[0] > slots.max() / 2:  # the grid counts from the end nearer element 0
        places, slots, direction = -places, slots.max() - slots, -direction
    # Azimuth runs clockwise from +x, so a source at a positive azimuth reaches the elements at -y first.
    sign = -int(np.sign(direction[1])) if abs(direction[1]) > _ALONG_Y else None
    return Line(places - places.min(), sign, sorted(set(range(len(points))) - set(known.tolist())), slots)


def _even_slots(places: Floats) -> Ints | None:
    places = places - places.min()
    with np.errstate(all="ignore"):
        slots = np.rint(places / np.diff(np.sort(places)).min())
        pitch = places.max() / slots.max()
        even = np.abs(places - slots * pitch).max() <= OFF_LINE * pitch
    # A grid of mostly empty places is an accident of rounding.
    return (
        slots.astype(np.int64)
        if even and slots.max() < min(SPARSEST_GRID * places.size, MAX_SENSORS)
        else None
    )
