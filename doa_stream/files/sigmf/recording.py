"""One metadata file and its samples. Only the fields that are used are checked."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from doa_stream.errors import InputError, check_number
from doa_stream.files.raw import iq_variable, sample_type
from doa_stream.files.sigmf.folder import DATA, META, Folder
from doa_stream.files.variables import Values

OURS = "doa_stream"
OUR_GEOMETRY = "doa_stream_geometry"
"""Holds positions, and marks sound. It is declared as required, so a reader that lacks it stops."""
GEOMETRY = "spatial:element_geometry"
_LASTING = ("core:frequency", GEOMETRY)  # hold until a later capture gives another
_KNOWN = (
    *(OURS, OUR_GEOMETRY, "spatial", "core"),
    *("adsb", "antenna", "capture_details", "signal", "traceability", "wifi"),
)
"""Our extensions, and SigMF's own, of which only `spatial` bears on the samples."""


def _invalid(what: str) -> InputError:
    return InputError(f"its metadata is not valid SigMF: {what:.200}")


def whole(fields: Mapping[str, Any], key: str, default: int | None = 0, least: int = 0) -> int:
    """A field that holds a count. JSON does not tell 8.0 from 8."""
    value = fields.get(key, default)
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not least <= value < 2**64
        or value % 1
    ):
        raise _invalid(f"{key} must be a whole number from {least}, not {value!r:.40}")
    return int(value)


def _given(fields: object, what: str) -> dict[str, Any]:
    if not isinstance(fields, dict):
        raise _invalid(f"{what} must be an object")
    return {key: value for key, value in fields.items() if value is not None}


def _required(extensions: object) -> list[str]:
    """Those that a reader must know. Before version 1 the list was a map, to `optional` or a version."""
    if isinstance(extensions, dict):
        return [name for name, version in extensions.items() if version != "optional"]
    listed = extensions if isinstance(extensions, list) else []
    return [str(one.get("name")) for one in listed if isinstance(one, dict) and one.get("optional") is False]


class Recording:
    """`runs` holds each capture's byte offset and number of samples."""

    def __init__(self, folder: Folder, name: str) -> None:
        metadata = _given(folder.find(name + META).json(), "it")
        self.name, self.info = name, _given(metadata.get("global"), "global")
        for extension in _required(self.info.get("core:extensions")):
            if extension not in _KNOWN:
                raise InputError(f"it requires the extension {extension!r:.60}, which is unknown")
        if self.info.get("core:metadata_only") and "core:dataset" not in self.info:
            raise InputError("it is metadata only, with no samples")
        self.datatype = str(self.info.get("core:datatype"))
        kind = sample_type(self.datatype) if self.datatype[:1] in ("c", "r") else None
        if kind is None:
            raise InputError(f"core:datatype {self.datatype!r:.40} is unknown")
        self.kind, self.channels = kind, whole(self.info, "core:num_channels", 1, least=1)
        rate = self.info.get("core:sample_rate")
        self.rate = check_number("core:sample_rate", rate, 1e-12) if rate else None
        dataset = PurePosixPath(str(self.info.get("core:dataset", name + DATA))).name
        self.data = folder.find(str(PurePosixPath(name).parent / dataset))
        listed = metadata.get("captures") or [{}]
        self.captures = [_given(one, "each capture") for one in (listed if isinstance(listed, list) else [0])]
        for before, capture in pairwise(self.captures):
            capture |= {key: before[key] for key in _LASTING if key in before and key not in capture}
        self._find_runs()

    def _find_runs(self) -> None:
        starts = [whole(one, "core:sample_start", None if k else 0) for k, one in enumerate(self.captures)]
        if starts != sorted(starts):
            raise _invalid("the captures are not in the order of core:sample_start")
        offset = whole(self.info, "core:offset")
        # Indices should count from core:offset, but some recorders count from the start of the file.
        self.starts = [0, *(start - offset * (starts[0] >= offset) for start in starts[1:])]
        width = self.channels * self.kind[0].itemsize * self.kind[1]
        end = self.data.size - whole(self.info, "core:trailing_bytes")
        self.runs: list[tuple[int, int]] = []
        at = 0
        for capture, start, stop in zip(self.captures, self.starts, [*self.starts[1:], 2**64], strict=True):
            at += whole(capture, "core:header_bytes")
            self.runs.append((self.data.offset + at, min(stop - start, max(end - at, 0) // width)))
            at += self.runs[-1][1] * width
        self.cut = at != end or sum(count for _, count in self.runs) < self.starts[-1]

    def slab(self, capture: int, count: int, rows: int, start: int, step: int) -> Values:
        """Some of a capture's `count` frames, of shape (frames, rows, channels)."""
        samples = iq_variable(self.data.path, self.runs[capture][0], (count, rows, self.channels), self.kind)
        degrees = check_number("spatial:phase_offset", self.captures[capture].get("spatial:phase_offset", 0))
        slab = samples.slab(0, start, step)
        if len(slab) < min(step, count - start):
            raise InputError("its data was cut while it was being read")
        return slab * complex(np.exp(-1j * np.radians(degrees))) if degrees else slab

    def damaged(self) -> bool:
        """Whether the data fails its checksum."""
        stated = self.info.get("core:sha512")
        return isinstance(stated, str) and len(stated) == 128 and stated.lower() != self.data.sha512()
