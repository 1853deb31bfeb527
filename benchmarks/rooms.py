"""Shoebox rooms from pyroomacoustics' image method, which shares nothing with our own simulator."""

import numpy as np
import pyroomacoustics as pra
from scipy import signal

from tests.sound.fields import RATE


def responses(rng, places, angles_deg, reverberation=0.3):
    """For each angle, the responses (taps, channels) from 1 to 2 m away, in a room of random size."""
    size = rng.uniform([5, 4.5, 2.6], [8, 6.5, 3.4])
    absorption, order = pra.inverse_sabine(reverberation, size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 30))
    centre = np.array([size[0] / 2 + rng.uniform(-0.3, 0.3), rng.uniform(0.8, 2), rng.uniform(1, 1.6)])
    along = places - (places.min() + places.max()) / 2
    room.add_microphone_array(centre[:, None] + np.outer([1, 0, 0], along))
    for angle in np.radians(angles_deg):
        room.add_source(centre + rng.uniform(1, 2) * np.array([-np.sin(angle), np.cos(angle), 0]))
    room.compute_rir()
    taps = min(len(one) for channel in room.rir for one in channel)
    return [np.stack([channel[k][:taps] for channel in room.rir], 1) for k in range(len(angles_deg))]


def heard(rng, sounds, paths, rows, snr_db=25):
    """The last `rows` of the sounds through their responses, equally loud, with white noise."""
    total = 0
    for sound, response in zip(sounds, paths, strict=True):
        one = signal.fftconvolve(sound[:, None], response, axes=0)[len(sound) - rows : len(sound)]
        total = total + one / one.std()
    return total + 10 ** (-snr_db / 20) * rng.standard_normal(total.shape)
