"""The Cramer-Rao bound on the angles."""

import numpy as np
from numpy.typing import ArrayLike

from doa_stream.errors import InputError, check_number
from doa_stream.model import Array, Floats


def crb_deg(
    array: Array,
    angles_deg: ArrayLike,
    gains: ArrayLike,
    noise_variance: float,
    observed: ArrayLike | None = None,
) -> Floats:
    """The square root of the deterministic Cramer-Rao bound on each angle, in degrees.

    `gains` has shape (sources,) or (rows, sources). `observed` is a boolean mask of the usable samples, of
    shape (sensors,) or (rows, sensors). The bound is infinite where the samples cannot fix the angles.
    """
    angles = np.atleast_1d(np.asarray(angles_deg, dtype=float))
    g = np.atleast_2d(np.asarray(gains, dtype=complex))
    mask = np.atleast_2d(np.ones(array.sensors, bool) if observed is None else np.asarray(observed))
    check_number("noise_variance", noise_variance, 0)
    if g.shape[1:] != angles.shape:
        raise InputError(f"gains of shape {np.shape(gains)} do not match {angles.size} angles")
    if mask.dtype != bool or mask.shape not in ((1, array.sensors), (len(g), array.sensors)):
        raise InputError(f"observed must be a boolean mask of {array.sensors} sensors for each row of gains")
    if not angles.size:
        return angles

    used = np.flatnonzero(mask.any(axis=0))
    phase = array.phase_sign * 2 * np.pi * array.places[used, None]
    steering = mask[:, used, None] * np.exp(1j * phase * np.sin(np.radians(angles)))
    slopes = 1j * phase * np.cos(np.radians(angles)) * steering
    slopes -= steering @ (np.linalg.pinv(steering) @ slopes)
    information = 2 * np.real((slopes.conj().mT @ slopes) * g.conj()[:, :, None] * g[:, None, :]).sum(axis=0)
    spare = np.maximum(mask.sum(axis=1) - angles.size, 0).sum() * (len(g) // len(mask))
    try:
        root = np.linalg.inv(np.linalg.cholesky(information))
    except np.linalg.LinAlgError:
        spare = 0
    if 2 * spare < angles.size or np.unique(angles).size < angles.size:
        return np.full(angles.size, np.inf)
    return np.asarray(np.degrees(np.sqrt(noise_variance * (root**2).sum(axis=0))))
