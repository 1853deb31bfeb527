"""The wire format: a topic and one msgpack map. Decoding raises `InputError` and nothing else.

A uniform array of complex samples is always sent in format 1. Uneven lines and sound are format 2, which
has no `spacing`, so that no reader of format 1 can take them for a uniform array.
"""

import math
from functools import lru_cache, partial
from typing import Any, get_args

import msgpack
import numpy as np
from numpy.typing import NDArray

from doa_stream.errors import InputError
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SENSORS
from doa_stream.model import (
    Array,
    Estimate,
    Fault,
    Impairment,
    Report,
    Samples,
    Snapshot,
    Start,
    Status,
    Track,
)
from doa_stream.records import to_record
from doa_stream.transport.fields import (
    Fields,
    choice,
    integer,
    items,
    number,
    of_type,
    optional,
    unpack,
    wrong,
)

VERSION, PLACES_VERSION = 1, 2
SNAPSHOT, ESTIMATE, END, STOPPED = b"snapshot/", b"estimate/", b"end/", b"stopped/"

MAX_FRAME_BYTES = 2**27
"""A frame's samples, the missing ones included: 2^20 rows of 16 sensors in single precision."""
MAX_MESSAGE_BYTES = 160 * 2**20
"""Room for the largest frame, with its indices and positions."""
MAX_NAME_BYTES = 255
MAX_SNAPSHOT_ITEMS = 2**14
MAX_ESTIMATE_ITEMS = 2 * MAX_SENSORS
REPORT_ROWS, REPORT_SAMPLES = 2**16, 2**21
"""The most of a block that a report carries. Every reader of format 1 takes this much."""

Message = tuple[bytes, bytes]

_COMPLEX, _REAL, _WHOLE = ("<c8", "<c16"), ("<f4", "<f8"), ("<i2", "<i4")
_MISSING = complex(math.nan, math.nan)
_FARTHEST = 1e12
_CACHED_BYTES = 2**15
_SNAPSHOT_KEYS = frozenset((
    "v", "seq", "time", "sensors", "spacing", "phase_sign", "dtype", "samples", "indices", "rows",
    "run", "sent", "truth_deg", "truth_ids", "truth_crb_deg",
    "sample_rate", "positions", "positions_m", "spacing_m", "wave_speed",
))  # fmt: skip
_REPORT_KEYS = _SNAPSHOT_KEYS | {
    "status", "sources", "outliers", "observed", "iterations", "start", "residual", "noise_db", "tracks",
    "faulty", "impairments", "signal", "counters", "latency",
}  # fmt: skip
_uniform = lru_cache(maxsize=256)(Array)


def topic_of(kind: bytes, stream: str) -> bytes:
    """The topic of a stream's snapshots or estimates."""
    try:
        name = stream.encode()
    except UnicodeError:
        raise InputError("a stream's name must be UTF-8") from None
    if not 0 < len(name) <= MAX_NAME_BYTES:
        raise InputError(f"a stream's name must have 1 to {MAX_NAME_BYTES} bytes, not {len(name)}")
    return kind + name


def stream_of(kind: bytes, topic: bytes) -> str:
    """The stream that a topic names."""
    if not topic.startswith(kind) or not 0 < len(topic) - len(kind) <= MAX_NAME_BYTES:
        raise InputError(f"the topic must be {kind.decode()} and a name of 1 to {MAX_NAME_BYTES} bytes")
    try:
        return topic[len(kind) :].decode()
    except UnicodeError:
        raise InputError("a stream's name must be UTF-8") from None


def encode_snapshot(snapshot: Snapshot, **more: object) -> Message:
    """The topic and the payload. `more` adds keys, such as `sent`."""
    return topic_of(SNAPSHOT, snapshot.stream), msgpack.packb(_snapshot_fields(snapshot) | more)


def decode_snapshot(topic: bytes, payload: bytes) -> Snapshot:
    """The snapshot, with NaN for every sensor that the message leaves out."""
    return decode_timed(stream_of(SNAPSHOT, topic), payload)[0]


def decode_timed(stream: str, payload: bytes, truth: bool = True) -> tuple[Snapshot, float | None]:
    """The snapshot, and the Unix time at which it was published if it says. `truth=False` is faster."""
    fields = _open(payload, MAX_SNAPSHOT_ITEMS, _SNAPSHOT_KEYS)
    return _snapshot(stream, fields, truth), optional(fields, "sent", number)


def encode_report(report: Report) -> Message:
    """The snapshot's keys, the JSON line's keys, and what only a viewer needs. A block may be cut short."""
    rows = min(max(REPORT_SAMPLES // report.snapshot.array.sensors, 1), REPORT_ROWS)
    fields = _snapshot_fields(report.snapshot, rows) | to_record(report.estimate)
    signal = np.atleast_2d(report.estimate.signal)[:rows]
    fields["signal"] = np.asarray(
        signal.real if "wave_speed" in fields else signal, fields["dtype"]
    ).tobytes()
    fields["counters"], fields["latency"] = dict(report.counters), report.latency
    return topic_of(ESTIMATE, report.snapshot.stream), msgpack.packb(fields)


def decode_report(topic: bytes, payload: bytes) -> Report:
    """The report in an estimate message."""
    fields = _open(payload, MAX_ESTIMATE_ITEMS, _REPORT_KEYS)
    snapshot = _snapshot(stream_of(ESTIMATE, topic), fields)
    counters = optional(fields, "counters", of_type, dict) or {}
    return Report(
        snapshot,
        _estimate(fields, snapshot),
        {of_type("a counter", name, str): integer("a counter", n) for name, n in counters.items()},
        optional(fields, "latency", number),
    )


def glance_at_report(payload: bytes) -> tuple[object, object]:
    """A report's status and run, unchecked, for a fraction of the work of decoding it."""
    fields = _open(payload, MAX_ESTIMATE_ITEMS, _REPORT_KEYS)
    return fields.get("status"), fields.get("run")


def check_frame_size(rows: int, sensors: int, itemsize: int) -> None:
    """Refuse a frame that no message can hold."""
    if rows > (most := min(MAX_ROWS, MAX_SAMPLES // sensors, MAX_FRAME_BYTES // (sensors * itemsize))):
        raise InputError(f"a message holds at most {most} rows of these {sensors} sensors, not {rows}")


def _snapshot_fields(snapshot: Snapshot, max_rows: int | None = None) -> Fields:
    array, samples = snapshot.array, snapshot.samples
    if samples.ndim not in (1, 2) or samples.shape[-1] != array.sensors:
        raise InputError(f"samples of shape {samples.shape} do not fit {array.sensors} sensors")
    if array.wave_speed is None:
        dtype = _COMPLEX[samples.dtype.itemsize > 8]
    elif snapshot.sample_rate is None or np.iscomplexobj(samples):
        raise InputError("an array with a wave_speed takes sound, which needs real samples and a sample_rate")
    else:
        dtype = _REAL[samples.dtype.itemsize > 4]
    block = np.asarray(samples.reshape(-1, array.sensors)[:max_rows], dtype)
    fields: Fields = {
        "v": VERSION,
        "seq": integer("seq", int(snapshot.seq)),
        "time": float(snapshot.time),
        "sensors": array.sensors,
        **_geometry_fields(array),
        "phase_sign": array.phase_sign,
        "dtype": dtype,
    }
    if snapshot.sample_rate is not None:
        fields["sample_rate"] = float(snapshot.sample_rate)
    # A sensor that only some rows lack is sent, with NaN in those rows.
    if len(block) > 1:
        check_frame_size(len(block), array.sensors, block.itemsize)
    unseen = np.isnan(block[:1]).all(axis=0)
    if len(block) > 1 and unseen.any():
        unseen[unseen] = np.isnan(block[:, unseen]).all(axis=0)
    seen = (~unseen).nonzero()[0]
    if seen.size < array.sensors:
        block, fields["indices"] = block.take(seen, axis=1), seen.astype("<u4").tobytes()
    fields["samples"] = block.tobytes()
    if len(block) != 1:
        fields["rows"] = len(block)
    if snapshot.run is not None:
        fields["run"] = snapshot.run
    for key, kind in (("truth_deg", float), ("truth_ids", int), ("truth_crb_deg", float)):
        if (truth := getattr(snapshot, key)) is not None:
            fields[key] = list(map(kind, truth))
    return fields


def _geometry_fields(array: Array) -> Fields:
    places = array.positions and np.array(array.positions, "<f8").tobytes()
    if array.wave_speed is None:
        return {"v": PLACES_VERSION, "positions": places} if places else {"spacing": array.spacing}
    lengths = {"positions_m": places} if places else {"spacing_m": array.spacing}
    return {"v": PLACES_VERSION, **lengths, "wave_speed": array.wave_speed}


def _open(payload: bytes, max_items: int, used: frozenset[str]) -> Fields:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    fields = unpack(payload, max_items, used)
    if (version := integer("v", fields.get("v"))) not in (VERSION, PLACES_VERSION):
        raise InputError(f"the message is in wire format {version}; this program reads formats 1 and 2")
    return fields


def _geometry(fields: Fields, sensors: int) -> Array:
    sign = optional(fields, "phase_sign", integer, -1, 1)
    sign = -1 if sign is None else sign
    if fields["v"] == VERSION and fields.get("spacing") is not None:
        return _uniform(sensors, number("spacing", fields["spacing"]), sign)
    given = [
        key for key in ("spacing", "positions", "positions_m", "spacing_m") if fields.get(key) is not None
    ]
    if fields["v"] == VERSION:
        raise InputError(f"spacing is missing{f'; {given[0]} needs v to be 2' if given else ''}")
    if len(given) != 1 or given == ["spacing"]:
        raise InputError("wire format 2 takes one of positions, positions_m and spacing_m, and no spacing")
    key, value = given[0], fields[given[0]]
    speed = None if key == "positions" else number("wave_speed", fields.get("wave_speed"))
    if key == "spacing_m":
        return _uniform(sensors, number(key, value), sign, wave_speed=speed)
    packed = value if type(value) is bytes else np.array(items(key, value, number), "<f8").tobytes()
    if len(packed) != 8 * sensors:
        raise InputError(f"{key} must have a number for each of {sensors} sensors, not {len(packed) / 8:g}")
    return (_uneven if len(packed) <= _CACHED_BYTES else _uneven.__wrapped__)(packed, sign, speed)


@lru_cache(maxsize=256)
def _uneven(packed: bytes, sign: int, wave_speed: float | None) -> Array:
    places = np.frombuffer(packed, "<f8")
    with np.errstate(all="ignore"):
        if not (np.abs(places) <= _FARTHEST).all() or 0 < np.ptp(places) < 1 / _FARTHEST:
            raise InputError(
                f"positions must be within {_FARTHEST:g} of 0, and span {1 / _FARTHEST:g} or more"
            )
    return Array.from_positions(places, sign, wave_speed=wave_speed)


def _sample_rate(fields: Fields, array: Array) -> float | None:
    """Sound needs one. Elsewhere a publisher may have a key of its own by this name, which is ignored."""
    rate = fields.get("sample_rate")
    if (type(rate) is float or type(rate) is int) and 1e-12 <= rate <= 1e18:
        return float(rate)
    if array.wave_speed is not None:
        raise wrong("sample_rate", "a positive number", rate)
    return None


def _snapshot(stream: str, fields: Fields, with_truth: bool = True) -> Snapshot:
    array = _geometry(fields, integer("sensors", fields.get("sensors"), 2, MAX_SENSORS))
    seq, time = integer("seq", fields.get("seq")), number("time", fields.get("time"))
    run = optional(fields, "run", of_type, str)
    if run and len(run) > MAX_NAME_BYTES:
        raise InputError(f"run must have at most {MAX_NAME_BYTES} characters, not {len(run)}")
    rate = _sample_rate(fields, array)
    if not with_truth:
        return Snapshot(_samples(fields, array), array, seq, time, stream, run, None, None, None, rate)
    truth = optional(fields, "truth_deg", items, number)
    ids = optional(fields, "truth_ids", items, _identity)
    bounds = optional(fields, "truth_crb_deg", items, _bound)
    if any(more is not None and len(more) != len(truth or ()) for more in (ids, bounds)):
        raise InputError("truth_ids and truth_crb_deg must be as long as truth_deg")
    return Snapshot(_samples(fields, array), array, seq, time, stream, run, truth, ids, bounds, rate)


def _identity(name: str, value: object) -> int:
    return integer(name, value, 0, 2**63 - 1)


def _bound(name: str, value: object) -> float:
    return value if type(value) is float else number(name, value)  # a bound may be infinite


def _samples(fields: Fields, array: Array) -> Samples:
    sensors, is_sound = array.sensors, array.wave_speed is not None
    dtype = np.dtype(choice("dtype", fields.get("dtype"), _REAL + _WHOLE if is_sound else _COMPLEX))
    if (rows := optional(fields, "rows", integer, 1, MAX_ROWS) or 1) > 1:
        check_frame_size(rows, sensors, dtype.itemsize)
    shape = (sensors,) if rows == 1 and not is_sound else (rows, sensors)
    if (listed := optional(fields, "indices", of_type, bytes)) is None:
        return _values(fields, "samples", shape).copy()
    indices = (_indices if len(listed) <= _CACHED_BYTES else _indices.__wrapped__)(listed, sensors)
    values = _values(fields, "samples", (*shape[:-1], indices.size))
    samples = np.empty(shape, values.dtype)
    samples.fill(math.nan if is_sound else _MISSING)
    samples.T[indices] = values.T
    return samples


@lru_cache(maxsize=64)
def _indices(listed: bytes, sensors: int) -> NDArray[np.intp]:
    if len(listed) % 4 or len(listed) > 4 * sensors:
        raise InputError(f"indices must be at most {sensors} integers of 4 bytes, not {len(listed)} bytes")
    indices, seen = np.frombuffer(listed, "<u4").astype(np.intp), np.zeros(sensors, bool)
    try:
        seen[indices] = True
    except IndexError:
        raise wrong("indices", f"from 0 to {sensors - 1}", int(indices.max())) from None
    if np.count_nonzero(seen) < indices.size:
        raise InputError("indices names a sensor twice")
    return indices


def _values(fields: Fields, name: str, shape: tuple[int, ...]) -> Samples:
    """Integers are scaled as in a sound file, so that full scale is 1."""
    dtype = np.dtype(fields["dtype"])
    data, count = of_type(name, fields.get(name), bytes), math.prod(shape)
    if len(data) != count * dtype.itemsize:
        raise InputError(f"{name} has {len(data)} bytes, not {count} values of {dtype.itemsize} bytes")
    values: Samples = np.ndarray(shape, dtype, data)
    return values.astype(np.float32) / 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "i" else values


def _estimate(fields: Fields, snapshot: Snapshot) -> Estimate:
    record = partial(of_type, kind=dict)
    sources, tracks = (
        items("sources", fields.get("sources"), record),
        optional(fields, "tracks", items, record),
    )
    sensor = partial(integer, high=snapshot.array.sensors - 1)
    faulty = optional(fields, "faulty", of_type, dict) or {}

    def column(name: str) -> NDArray[np.float64]:
        return np.array([number(name, source.get(name)) for source in sources])

    with np.errstate(invalid="ignore"):
        signal = _values(fields, "signal", snapshot.samples.shape)
        signal = signal.astype(float if snapshot.array.wave_speed else complex)
    ranges = tuple(optional(source, "range_wavelengths", number) for source in sources)
    impairments = optional(fields, "impairments", of_type, list) or ()
    return Estimate(
        seq=snapshot.seq,
        time=snapshot.time,
        status=choice("status", fields.get("status"), get_args(Status)),
        angles_deg=column("angle_deg"),
        std_deg=column("std_deg"),
        power_db=column("power_db"),
        track_ids=tuple(optional(source, "track", _identity) for source in sources),
        aliases_deg=tuple(optional(source, "aliases_deg", items, number) or () for source in sources),
        outliers=np.array(items("outliers", fields.get("outliers"), sensor), np.int64),
        observed=integer("observed", fields.get("observed"), 0, MAX_SAMPLES),
        iterations=integer("iterations", fields.get("iterations")),
        start=choice("start", fields.get("start"), get_args(Start)),
        residual=number("residual", fields.get("residual")),
        noise_db=optional(fields, "noise_db", number),
        signal=signal,
        tracks=tuple(map(_track, tracks or ())),
        faulty={kind: items("faulty", faulty[kind], sensor) for kind in get_args(Fault) if kind in faulty},
        range_wavelengths=ranges if any(one is not None for one in ranges) else (),
        impairments=tuple(kind for kind in impairments if kind in get_args(Impairment)),
    )


def _track(fields: dict[str, Any]) -> Track:
    angle, std, rate = (number(name, fields.get(name)) for name in ("angle_deg", "std_deg", "rate_deg_s"))
    return Track(_identity("id", fields.get("id")), angle, std, rate, integer("missed", fields.get("missed")))
