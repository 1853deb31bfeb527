"""Angles from broadside as compass bearings."""

from typing import TypeVar

from doa_stream.errors import check_number, option
from doa_stream.model import Floats

Angles = TypeVar("Angles", float, Floats)


def check_heading(heading: object) -> float:
    """Return `heading`, broadside's compass bearing in degrees, if it is one."""
    return check_number(option("heading"), heading, -360, 360)


def bearing_deg(angle_deg: Angles, heading: float) -> Angles:
    """Degrees clockwise from north, from 0 up to 360, where broadside has the bearing `heading`.

    Looking out along broadside, sensor 0 and positive angles are on the left, as the dashboard draws them.
    """
    return (heading - angle_deg) % 360 % 360  # a tiny negative value rounds to 360 the first time
