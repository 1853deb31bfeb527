"""Which of a scenario's keys go together. A key that would do nothing is refused, not ignored."""

import math
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from doa_stream.errors import InputError, check_number
from doa_stream.limits import MAX_SAMPLES
from doa_stream.simulation.sources import Source
from doa_stream.simulation.waveforms import LOWEST_SPEECH_RATE, PASSBAND, diffuse_length

if TYPE_CHECKING:
    from doa_stream.simulation.scenario import Scenario

_SOUND_ONLY = {"range_m", "reverberation_s", "volume_m3", "diffuse_db"}
_COMPLEX_ONLY = {
    "range_wavelengths", "gain", "phase_deg", "spread_deg", "echoes",
    "coupling_db", "iq_gain_db", "iq_phase_deg", "offset_hz", "carrier_hz",
}  # fmt: skip
_NEED_SAMPLE_RATE = {"waveform", "noise_band_hz", "carrier_hz"}
_RESTRICTED = _SOUND_ONLY | _COMPLEX_ONLY | _NEED_SAMPLE_RATE


def check_consistent(scenario: "Scenario") -> None:
    sound, rate = scenario.array.wave_speed is not None, scenario.sample_rate
    if sound and rate is None:
        raise InputError("sample_rate is missing: an array with a wave_speed takes sound, which needs it")
    for where, key in _given(scenario):
        if key in _SOUND_ONLY and not sound:
            raise InputError(f"{where}{key} is for sound, so it needs a wave_speed in [array]")
        if key in _COMPLEX_ONLY and sound:
            raise InputError(
                f"{where}{key} is for complex samples, but an array with a wave_speed takes sound"
            )
        if key in _NEED_SAMPLE_RATE and rate is None:
            raise InputError(f"{where}{key} needs a sample_rate, at the top of the file")
    for number, source in enumerate(scenario.sources, 1):
        try:
            _check_source(source, scenario)
        except InputError as error:
            raise InputError(f"sources #{number}: {error}") from None
    if rate is None:
        return
    for edge in scenario.receiver.noise_band_hz or ():
        check_number("receiver: each end of noise_band_hz", edge, 0 if sound else -rate / 2, rate / 2)
    if scenario.receiver.noise_band_hz and scenario.snr_db is None:
        raise InputError("receiver: noise_band_hz needs snr_db, without which there is no noise")
    if scenario.carrier_hz is not None:
        check_number("carrier_hz", scenario.carrier_hz, rate / 2, 1e18)
    _check_memory(scenario, rate)


def _given(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    """The table and the name of each restricted key that is not at its default."""
    tables: dict[str, Any] = {"": scenario}
    tables |= {f"{name}: ": getattr(scenario, name) for name in ("mismatch", "receiver", "room")}
    for name in "sources", "faults":
        tables |= {f"{name} #{i}: ": table for i, table in enumerate(getattr(scenario, name), 1)}
    for where, table in tables.items():
        for field in fields(table):
            if field.name in _RESTRICTED and getattr(table, field.name) != field.default:
                yield where, field.name


def _check_source(source: Source, scenario: "Scenario") -> None:
    sound, rate = scenario.array.wave_speed is not None, scenario.row_rate
    if source.distance <= scenario.array.aperture / 2:
        raise InputError(
            f"{'range_m' if sound else 'range_wavelengths'} must be over half the array's length, "
            f"{scenario.array.aperture / 2:g}, since it is measured from the centre"
        )
    if scenario.room.reverberation_s and math.isinf(source.distance):
        raise InputError(
            "range_m is missing: it sets how strong the direct sound is beside the reverberation"
        )
    if scenario.carrier_hz and source.waveform is None:
        raise InputError("waveform is missing: with carrier_hz, it is what gets delayed")
    if source.waveform == "speech" and not (sound and rate >= LOWEST_SPEECH_RATE):
        raise InputError(
            f"speech needs a wave_speed in [array] and a sample_rate of {LOWEST_SPEECH_RATE} or more"
        )
    for key in "band_hz", "tones_hz":
        for hertz in getattr(source, key) or ():
            name = f"each of {key} (within {PASSBAND} of the sample_rate)"
            check_number(name, hertz, 0 if sound else -PASSBAND * rate, PASSBAND * rate)


def _check_memory(scenario: "Scenario", rate: float) -> None:
    array, room = scenario.array, scenario.room
    crossing = array.aperture * rate / (array.wave_speed or scenario.carrier_hz or math.inf)
    if (crossing + room.reverberation_s * rate) * array.sensors > MAX_SAMPLES:
        raise InputError(
            f"the delays and echoes take over {MAX_SAMPLES} samples; lower the sample_rate, the array's size "
            "or reverberation_s"
        )
    if room.diffuse_db is not None and diffuse_length(crossing) // 2 * array.sensors**2 > MAX_SAMPLES:
        raise InputError("room: the array is too large for diffuse_db; lower its size or the sample_rate")
