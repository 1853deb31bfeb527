"""Wire format 1: a topic and one msgpack map. Decoding raises `InputError` and nothing else."""

import math
from functools import lru_cache, partial
from typing import Any, get_args

import msgpack
import numpy as np
from numpy.typing import NDArray

from doa_stream.errors import InputError
from doa_stream.limits import MAX_ROWS, MAX_SAMPLES, MAX_SENSORS
from doa_stream.model import Array, Estimate, Fault, Report, Snapshot, Start, Status, Track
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

VERSION = 1
SNAPSHOT, ESTIMATE, END = b"snapshot/", b"estimate/", b"end/"

MAX_MESSAGE_BYTES = 160 * 2**20
"""Room for the largest frame in double precision."""
MAX_NAME_BYTES = 255
MAX_SNAPSHOT_ITEMS = 2**14
MAX_ESTIMATE_ITEMS = 2 * MAX_SENSORS

Message = tuple[bytes, bytes]
Samples = NDArray[np.complexfloating]

_DTYPES = ("<c8", "<c16")
_MISSING = complex(math.nan, math.nan)
_array = lru_cache(maxsize=256)(Array)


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


def decode_timed(stream: str, payload: bytes) -> tuple[Snapshot, float | None]:
    """The snapshot, and the Unix time at which it was published if it says."""
    fields = _open(payload, MAX_SNAPSHOT_ITEMS)
    return _snapshot(stream, fields), optional(fields, "sent", number)


def encode_report(report: Report) -> Message:
    """The snapshot's keys, the JSON line's keys, and what only a viewer needs. A block may be cut short."""
    rows = max(MAX_SAMPLES // 4 // report.snapshot.array.sensors, 1)  # so that samples and signal both fit
    fields = _snapshot_fields(report.snapshot, rows) | to_record(report.estimate)
    fields["signal"] = np.asarray(np.atleast_2d(report.estimate.signal)[:rows], fields["dtype"]).tobytes()
    fields["counters"], fields["latency"] = dict(report.counters), report.latency
    return topic_of(ESTIMATE, report.snapshot.stream), msgpack.packb(fields)


def decode_report(topic: bytes, payload: bytes) -> Report:
    """The report in an estimate message."""
    fields = _open(payload, MAX_ESTIMATE_ITEMS)
    snapshot = _snapshot(stream_of(ESTIMATE, topic), fields)
    counters = optional(fields, "counters", of_type, dict) or {}
    return Report(
        snapshot,
        _estimate(fields, snapshot),
        {of_type("a counter", name, str): integer("a counter", n) for name, n in counters.items()},
        optional(fields, "latency", number),
    )


def _snapshot_fields(snapshot: Snapshot, max_rows: int | None = None) -> Fields:
    array, dtype = snapshot.array, _DTYPES[snapshot.samples.dtype.itemsize > 8]
    if snapshot.samples.ndim not in (1, 2) or snapshot.samples.shape[-1] != array.sensors:
        raise InputError(f"samples of shape {snapshot.samples.shape} do not fit {array.sensors} sensors")
    block = np.asarray(snapshot.samples, dtype).reshape(-1, array.sensors)[:max_rows]
    fields: Fields = {
        "v": VERSION,
        "seq": integer("seq", int(snapshot.seq)),
        "time": float(snapshot.time),
        "sensors": array.sensors,
        "spacing": array.spacing,
        "phase_sign": array.phase_sign,
        "dtype": dtype,
    }
    # A sensor that only some rows lack is sent, with NaN in those rows.
    seen = (~np.isnan(block).all(axis=0)).nonzero()[0]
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


def _open(payload: bytes, max_items: int) -> Fields:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    fields = unpack(payload, max_items)
    if (version := integer("v", fields.get("v"))) != VERSION:
        raise InputError(f"the message is in wire format {version}; this program reads format {VERSION}")
    return fields


def _snapshot(stream: str, fields: Fields) -> Snapshot:
    sensors = integer("sensors", fields.get("sensors"), 2, MAX_SENSORS)
    sign = optional(fields, "phase_sign", integer, -1, 1)
    array = _array(sensors, number("spacing", fields.get("spacing")), -1 if sign is None else sign)
    seq, time = integer("seq", fields.get("seq")), number("time", fields.get("time"))
    run = optional(fields, "run", of_type, str)
    if run and len(run) > MAX_NAME_BYTES:
        raise InputError(f"run must have at most {MAX_NAME_BYTES} characters, not {len(run)}")
    truth = optional(fields, "truth_deg", items, number)
    ids = optional(fields, "truth_ids", items, _identity)
    bounds = optional(fields, "truth_crb_deg", items, _bound)
    if any(more is not None and len(more) != len(truth or ()) for more in (ids, bounds)):
        raise InputError("truth_ids and truth_crb_deg must be as long as truth_deg")
    return Snapshot(_samples(fields, sensors), array, seq, time, stream, run, truth, ids, bounds)


def _identity(name: str, value: object) -> int:
    return integer(name, value, 0, 2**63 - 1)


def _bound(name: str, value: object) -> float:
    return value if type(value) is float else number(name, value)  # a bound may be infinite


def _samples(fields: Fields, sensors: int) -> Samples:
    rows = optional(fields, "rows", integer, 1, min(MAX_ROWS, MAX_SAMPLES // sensors)) or 1
    shape = (sensors,) if rows == 1 else (rows, sensors)
    if (listed := optional(fields, "indices", of_type, bytes)) is None:
        return _complexes(fields, "samples", shape).copy()
    if len(listed) % 4 or len(listed) > 4 * sensors:
        raise InputError(f"indices must be at most {sensors} integers of 4 bytes, not {len(listed)} bytes")
    indices = np.frombuffer(listed, "<u4").astype(np.intp)
    values = _complexes(fields, "samples", (*shape[:-1], indices.size))
    seen = np.zeros(sensors, bool)
    try:
        seen[indices] = True
    except IndexError:
        raise wrong("indices", f"from 0 to {sensors - 1}", int(indices.max())) from None
    if np.count_nonzero(seen) < indices.size:
        raise InputError("indices names a sensor twice")
    samples = np.empty(shape, values.dtype)
    samples.fill(_MISSING)
    samples.T[indices] = values.T
    return samples


def _complexes(fields: Fields, name: str, shape: tuple[int, ...]) -> Samples:
    dtype = np.dtype(choice("dtype", fields.get("dtype"), _DTYPES))
    data, count = of_type(name, fields.get(name), bytes), math.prod(shape)
    if len(data) != count * dtype.itemsize:
        raise InputError(f"{name} has {len(data)} bytes, not {count} values of {dtype.itemsize} bytes")
    return np.ndarray(shape, dtype, data)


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
        signal = _complexes(fields, "signal", snapshot.samples.shape).astype(complex)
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
    )


def _track(fields: dict[str, Any]) -> Track:
    angle, std, rate = (number(name, fields.get(name)) for name in ("angle_deg", "std_deg", "rate_deg_s"))
    return Track(_identity("id", fields.get("id")), angle, std, rate, integer("missed", fields.get("missed")))
