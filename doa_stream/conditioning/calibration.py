"""Each sensor's complex response: measuring it on a known source, and undoing it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_number, check_samples
from doa_stream.model import Array, Bools, Complexes, Floats

_MOST_SAMPLES = 2**22
_MOST_ROWS = 20_000


def correction(calibration: ArrayLike, sensors: int) -> Complexes:
    """What to multiply the samples by. A response of NaN or zero marks a sensor as missing."""
    response = np.squeeze(check_samples("calibration", calibration))
    if response.shape != (sensors,):
        raise InputError(f"calibration has shape {response.shape}, but the array has {sensors} sensors")
    usable = np.isfinite(response) & (np.abs(response) > 1e-290)
    if not usable.any():
        raise InputError("calibration has no finite, non-zero response")
    return np.where(usable, 1 / np.where(usable, response, 1), np.nan)


def calibrate(frames: Iterable[ArrayLike], array: Array, angle_deg: float) -> Complexes:
    """Each sensor's response, from frames of one source at `angle_deg`; NaN where a sensor did not follow it.

    The responses have a median size of 1 and a mean phase of 0. Gaps and outliers are allowed.
    """
    check_number("angle", angle_deg, -90, 90)
    rows = _first_rows(frames, array.sensors) * array.steering([angle_deg])[:, 0].conj()
    seen = np.isfinite(rows)
    sizes = np.abs(rows[seen & (rows != 0)])
    if not sizes.size:
        raise InputError("the recording has no non-zero samples to calibrate on")
    rows = np.where(seen, rows, 0) / np.median(sizes)
    response, explained = _rank_one(rows, seen)
    usable = explained > 0.2
    if not usable.any() or np.median(explained[seen.any(axis=0)]) < 0.6:
        raise InputError(
            "no single source dominates the recording; calibrate on one source well above the noise"
        )
    response *= np.exp(-1j * np.angle(response[usable].sum())) / np.median(np.abs(response[usable]))
    return np.where(usable, response, np.nan)


def _first_rows(frames: Iterable[ArrayLike], sensors: int) -> Complexes:
    """As many rows as are worth holding in memory."""
    parts, count = [np.empty((0, sensors), complex)], 0
    for frame in frames:
        parts.append(np.atleast_2d(check_samples("frame", frame)))
        if parts[-1].shape[1:] != (sensors,):
            raise InputError(f"a frame has shape {parts[-1].shape}, but the array has {sensors} sensors")
        count += len(parts[-1])
        if count >= min(_MOST_ROWS, _MOST_SAMPLES // sensors):
            break
    return np.concatenate(parts)


def _medians(values: Floats, seen: Bools) -> Floats:
    """Each sensor's median, or zero if it was never seen."""
    return np.asarray(np.nanmedian(np.where(seen | ~seen.any(axis=0), values, np.nan), axis=0))


def _rank_one(rows: Complexes, seen: Bools) -> tuple[Complexes, Floats]:
    """Fit `outer(gains, response)` by reweighted least squares. Also gives each sensor's share explained."""
    # Phases alone give a start that no outlier can dominate.
    phases = np.exp(1j * np.angle(rows)) * (rows != 0)
    response = phases[np.argmax(np.abs(phases).sum(axis=1))]
    for _ in range(30):
        response = np.exp(1j * np.angle((phases @ response.conj()).conj() @ phases))
    typical = _medians(np.abs(rows), seen)
    response *= typical
    weights = seen / (1 + (np.abs(rows) / (2 * typical + 1e-9)) ** 4)
    for _ in range(25):
        gains = (weights * rows) @ response.conj() / (weights @ np.abs(response) ** 2 + 1e-100)
        response = gains.conj() @ (weights * rows) / (np.abs(gains) ** 2 @ weights + 1e-100)
        misfit = np.abs(rows - np.outer(gains, response)) ** 2
        weights = seen / (1 + misfit / (12 * np.median(misfit[seen]) + 1e-24)) ** 2
    fitted = np.abs(gains) ** 2 @ seen / np.maximum(seen.sum(axis=0), 1) * np.abs(response) ** 2
    scatter = _medians(misfit, seen) / np.log(2)
    return response, fitted / (fitted + scatter + 1e-18)
