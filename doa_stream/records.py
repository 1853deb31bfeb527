"""An estimate as plain data: the JSON line, and the body of an estimate message."""

from typing import Any

from doa_stream.model import Estimate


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
