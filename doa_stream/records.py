"""An estimate as plain data: the JSON line, and the body of an estimate message."""

import math
from collections.abc import Iterable
from typing import Any

from doa_stream.model import Estimate
from doa_stream.packed import HEAD, PER_SOURCE, PER_TRACK, Packed
from doa_stream.packed import aliases as alias_angles


def to_record(estimate: Estimate) -> dict[str, Any]:
    """Every field but the signal, in built-in types. An estimate's numbers are all finite."""
    sources = []
    for angle, std, power, track, aliases in zip(
        estimate.angles_deg.tolist(),
        estimate.std_deg.tolist(),
        estimate.power_db.tolist(),
        estimate.track_ids,
        estimate.aliases_deg,
        strict=True,
    ):
        source = {"angle_deg": angle, "std_deg": std, "power_db": power, "track": track}
        if aliases:
            source["aliases_deg"] = list(aliases)
        sources.append(source)
    for source, distance in zip(sources, estimate.range_wavelengths, strict=False):
        if distance is not None:
            source["range_wavelengths"] = distance
    record = {
        "seq": estimate.seq,
        "time": estimate.time,
        "status": estimate.status,
        "sources": sources,
        "outliers": estimate.outliers.tolist(),
        "observed": estimate.observed,
        "iterations": estimate.iterations,
        "start": estimate.start,
        "residual": estimate.residual,
        "noise_db": estimate.noise_db,
        "tracks": [
            {"id": number, "angle_deg": angle, "std_deg": std, "rate_deg_s": rate, "missed": missed}
            for number, angle, std, rate, missed in estimate.tracks
        ],
        "faulty": {kind: list(sensors) for kind, sensors in estimate.faulty.items()},
    }
    if estimate.impairments:
        record["impairments"] = list(estimate.impairments)
    return record


def to_records(estimates: Iterable[Estimate]) -> list[dict[str, Any]]:
    """`to_record` for estimates as the processor made them, in half the time: no field is unpacked."""
    return [
        _from_figures(one) if isinstance(one, Packed) and hasattr(one, "figures") else to_record(one)
        for one in estimates
    ]


def _from_figures(estimate: Packed) -> dict[str, Any]:
    figures = estimate.figures.tolist()
    _, warm, iterations, observed, residual, noise_db, period, _, count, _ = figures[:HEAD]
    sources, tracks, end = [], [], HEAD + PER_SOURCE * int(count)
    for at in range(HEAD, end, PER_SOURCE):
        angle, std, power, track, distance, lowest, directions = figures[at : at + PER_SOURCE]
        source = {
            "angle_deg": angle,
            "std_deg": std,
            "power_db": power,
            "track": int(track) if track >= 0 else None,
        }
        if directions > 1:
            source["aliases_deg"] = list(alias_angles(lowest, directions, period))
        if distance:
            source["range_wavelengths"] = distance
        sources.append(source)
    for at in range(end, len(figures), PER_TRACK):
        number, angle, std, rate, missed = figures[at : at + PER_TRACK]
        tracks.append(
            {"id": int(number), "angle_deg": angle, "std_deg": std, "rate_deg_s": rate, "missed": int(missed)}
        )
    record = {
        "seq": estimate.seq,
        "time": estimate.time,
        "status": estimate.status,
        "sources": sources,
        "outliers": estimate.outliers.tolist(),
        "observed": int(observed),
        "iterations": int(iterations),
        "start": "warm" if warm else "cold",
        "residual": residual,
        "noise_db": None if math.isnan(noise_db) else noise_db,
        "tracks": tracks,
        "faulty": {kind: list(sensors) for kind, sensors in estimate.faulty.items()},
    }
    if estimate.impairments:
        record["impairments"] = list(estimate.impairments)
    return record
