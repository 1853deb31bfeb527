"""The JSON schema of an estimate in an MCAP file.

Foxglove and Lichtblick refuse a schema in which a field has two types. No field is therefore ever null: a
message leaves out what it does not know.
"""

from typing import Any, get_args

import orjson

from doa_stream.files.mcap_log import JsonSchema
from doa_stream.model import Fault, Impairment, Start, Status

Schema = dict[str, Any]

_NUMBER, _INTEGER = {"type": "number"}, {"type": "integer"}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _word(choices: object) -> Schema:
    return {"type": "string", "enum": list(get_args(choices))}


def _map(required: Schema, **optional: Schema) -> Schema:
    return {"type": "object", "properties": required | optional, "required": list(required)}


_SOURCE = _map(
    dict.fromkeys(("angle_deg", "std_deg", "power_db"), _NUMBER),
    track=_INTEGER,
    aliases_deg=_list(_NUMBER),
    range_wavelengths=_NUMBER,
    bearing_deg=_NUMBER,
)
_TRACK = _map(
    {"id": _INTEGER, "angle_deg": _NUMBER, "std_deg": _NUMBER, "rate_deg_s": _NUMBER, "missed": _INTEGER},
    bearing_deg=_NUMBER,
)
_ESTIMATE = _map(
    {
        "seq": _INTEGER,
        "time": _NUMBER,
        "status": _word(Status),
        "sources": _list(_SOURCE),
        "outliers": _list(_INTEGER),
        "observed": _INTEGER,
        "iterations": _INTEGER,
        "start": _word(Start),
        "residual": _NUMBER,
        "tracks": _list(_TRACK),
        "faulty": _map({}, **dict.fromkeys(get_args(Fault), _list(_INTEGER))),
    },
    noise_db=_NUMBER,
    impairments=_list(_word(Impairment)),
    stream={"type": "string"},
)

NAME = "doa_stream.Estimate"
SCHEMA = JsonSchema(
    NAME,
    orjson.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", "title": NAME, **_ESTIMATE}),
)
