"""The JSON of many estimates at once, a column at a time.

Making each estimate's maps and lists takes longer than printing them. Estimates with the same numbers of
sources and tracks differ only in their values, so they share a template. The text is that of `to_record`.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import orjson

from doa_stream import packed
from doa_stream.model import Estimate, Floats
from doa_stream.packed import HEAD, PER_SOURCE, PER_TRACK, Packed
from doa_stream.records import to_records

_FEWEST = 16
"""Setting the columns up takes as long as printing about this many estimates one by one."""
_SOURCE = b'{"angle_deg":%b,"std_deg":%b,"power_db":%b,"track":%b}'
_TRACK = b'{"id":%b,"angle_deg":%b,"std_deg":%b,"rate_deg_s":%b,"missed":%b}'
_FRAME = (
    b'{"seq":%d,"time":%b,"status":%b,"sources":[SOURCES],"outliers":%b,"observed":%b,"iterations":%b,'
    b'"start":%b,"residual":%b,"noise_db":%b,"tracks":[TRACKS],"faulty":%b}'
)
_STATUSES = {status: orjson.dumps(status) for status in packed.STATUSES}


def json_lines(estimates: Sequence[Estimate]) -> list[bytes]:
    """One JSON object for each estimate, with no line break."""
    if len(estimates) < _FEWEST:
        return list(map(orjson.dumps, to_records(estimates)))
    lines = [b""] * len(estimates)
    alike: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    others, packs = [], {}
    for k, one in enumerate(estimates):
        if isinstance(one, Packed) and not one.impairments and hasattr(one, "figures"):
            alike[one.figures.size, int(one.figures.item(packed.SOURCES))].append(k)
            packs[k] = one
        else:
            others.append(k)
    for (_, sources), places in alike.items():
        figures = np.array([packs[k].figures for k in places])
        each = figures[:, HEAD : HEAD + PER_SOURCE * sources].reshape(len(places), sources, PER_SOURCE)
        has_more_keys = ((each[..., packed.DIRECTIONS] > 1) | (each[..., packed.RANGE] != 0)).any(axis=1)
        fits = ~has_more_keys & (len(places) - has_more_keys.sum() >= _FEWEST)
        others += np.array(places)[~fits].tolist()
        if chosen := np.array(places)[fits].tolist():
            for k, line in zip(
                chosen, _filled([packs[k] for k in chosen], figures[fits].T, sources), strict=True
            ):
                lines[k] = line
    for k, record in zip(others, to_records(estimates[k] for k in others), strict=True):
        lines[k] = orjson.dumps(record)
    return lines


def _filled(estimates: list[Packed], figures: Floats, sources: int) -> list[bytes]:
    """`figures` has a column for each of the estimates."""
    end = HEAD + PER_SOURCE * sources
    columns: list[Sequence[object]] = [
        [one.seq for one in estimates],
        _numbers(np.array([one.time for one in estimates], float)),
        [_STATUSES[one.status] for one in estimates],
    ]
    for at in range(HEAD, end, PER_SOURCE):
        columns += [_numbers(figures[at + which]) for which in (packed.ANGLE, packed.STD, packed.POWER_DB)]
        columns.append(_integers(figures[at + packed.TRACK]))
    columns += [
        [orjson.dumps(one.outliers.tolist()) for one in estimates],
        _integers(figures[packed.OBSERVED]),
        _integers(figures[packed.ITERATIONS]),
        [b'"warm"' if warm else b'"cold"' for warm in figures[packed.WARM].tolist()],
        _numbers(figures[packed.RESIDUAL]),
        _numbers(figures[packed.NOISE_DB]),
    ]
    for at in range(end, len(figures), PER_TRACK):
        number, angle, std, rate, missed = figures[at : at + PER_TRACK]
        columns += [_integers(number), _numbers(angle), _numbers(std), _numbers(rate), _integers(missed)]
    # Frames share one map of faults for as long as it holds.
    faults = {id(one.faulty): one.faulty for one in estimates}
    texts = {key: orjson.dumps(dict(faulty)) for key, faulty in faults.items()}
    columns.append([texts[id(one.faulty)] for one in estimates])
    template = _FRAME.replace(b"SOURCES", b",".join([_SOURCE] * sources))
    template = template.replace(b"TRACKS", b",".join([_TRACK] * ((len(figures) - end) // PER_TRACK)))
    return [template % values for values in zip(*columns, strict=True)]


def _numbers(values: Floats) -> list[bytes]:
    """NaN is null."""
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def _integers(values: Floats) -> list[bytes]:
    """A negative one is null."""
    text = orjson.dumps(np.maximum(values, -1).astype(np.int64), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].replace(b"-1", b"null").split(b",")
