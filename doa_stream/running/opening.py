"""`read` and `replay`: a file's snapshots and estimates, with the command line's options as keywords."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from doa_stream.channels import check_channels
from doa_stream.errors import InputError, check_integer
from doa_stream.files import Frames, ReadOptions, load_calibration, load_positions, open_frames
from doa_stream.model import Estimate, Snapshot
from doa_stream.running.replay import Replay
from doa_stream.running.settings import Settings

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_READING = tuple(field.name for field in fields(ReadOptions))
_ESTIMATING = tuple(field.name for field in fields(Settings) if field.name not in (*_READING, "heading"))
_PER_CHANNEL = "channels", "positions", "positions_m"
_log = logging.getLogger("doa_stream")


def read(path: Source, *, frames: int | None = None, **options: Any) -> Iterator[Snapshot]:
    """The snapshots in a file of any supported format, or the first `frames` of them, in bounded memory.

    `options` say what the file does not, such as `spacing=0.4`, `channels=[0, 1, 3]` or `sensor_axis=0`.
    A damaged file gives its intact frames, and then raises `InputError`.
    """
    _check("read", frames, options, _READING)
    return _snapshots(_open(path, options), frames)


def replay(path: Source, *, frames: int | None = None, **options: Any) -> Iterator[Estimate]:
    """The estimates that `doa-stream replay` gives for a file, or for its first `frames` frames.

    `options` are those of `read`, and the estimator's, such as `sources=2`, `block=1000` or `sector=(0, 60)`.
    Hints go to the logger "doa_stream".
    """
    _check("replay", frames, options, (*_READING, *_ESTIMATING))
    chosen = {name: value for name, value in options.items() if name in _ESTIMATING and value is not None}
    if isinstance(chosen.get("calibration"), str | os.PathLike):
        chosen["calibration"] = load_calibration(chosen["calibration"])
    settings = Settings(**chosen, channels=options.get("channels"))
    if settings.calibration is not None and settings.calibration_taken is not settings.calibration:
        every = {name: value for name, value in options.items() if name not in _PER_CHANNEL}
        settings.check_calibration(_open(path, every).array.sensors)
    settings = replace(settings, calibration=settings.calibration_taken, channels=None)  # the file picks them
    opened = _open(path, options)
    if len(opened.streams) > 1 and len(opened.options.streams) != 1:
        names = ", ".join(opened.streams)
        raise InputError(f"{opened.path} holds the streams {names:.200}; choose one with streams=...")
    return _estimates(Replay(opened, settings, _log.warning, frames), opened)


def _check(function: str, frames: int | None, options: Mapping[str, Any], known: Sequence[str]) -> None:
    if frames is not None:
        check_integer("frames", frames, 1, 10**18)
    for name in options.keys() - known:
        near = {"cold": ["warm"], "no_refine": ["refine"]}.get(name) or get_close_matches(name, known, 1)
        advice = f"did you mean {near[0]}?" if near and near[0] in known else f"it takes {', '.join(known)}"
        raise InputError(f"{function} has no argument {name!r:.60}; {advice}")


def _open(path: Source, options: Mapping[str, Any]) -> Frames:
    given = {name: value for name, value in options.items() if name in _READING and value is not None}
    for name in given.keys() & {"positions", "positions_m"}:
        if isinstance(given[name], str | os.PathLike):
            given[name] = load_positions(os.fspath(given[name]))
    if "channels" in given:
        given["channels"] = check_channels(given["channels"])
    if "streams" in given:
        given["streams"] = (
            (given["streams"],) if isinstance(given["streams"], str) else tuple(given["streams"])
        )
    try:
        source = Path(path) if isinstance(path, str | os.PathLike) else [Path(one) for one in path]
    except TypeError:
        raise InputError(
            f"path must be a file's name or a list of them, not of type {type(path).__name__}; "
            "samples in memory go to a Processor"
        ) from None
    opened = open_frames(source, ReadOptions(**given))
    for line in (opened.description, *opened.notes):
        _log.info(line)
    return opened


def _snapshots(frames: Frames, limit: int | None) -> Iterator[Snapshot]:
    yield from islice(frames.read(), limit)
    frames.check()


def _estimates(run: Replay, frames: Frames) -> Iterator[Estimate]:
    for _, estimates in run.in_bulk():
        yield from estimates
    if advice := run.advice():
        _log.warning(advice)
    frames.check()
