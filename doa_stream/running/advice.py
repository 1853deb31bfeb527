"""What is worth telling a user about a run's estimates, beside the estimates themselves."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from doa_stream.errors import option
from doa_stream.model import Estimate, Samples
from doa_stream.running.settings import FILTERED_ROWS, Settings

if TYPE_CHECKING:
    from doa_stream.files import Frames

_FAULTS = {
    "dead": "dead, and left out",
    "stuck": "stuck at one value, and left out",
    "wrong": "at odds with the others",
    "noisy": "far noisier than the others",
    "reversed": "reversed in polarity, and mended",
}
_LISTED = 12  # sensors in one line
_MANY_ZEROS = 0.1
"""A share of exact zeros that noise does not give: it takes noise of about one quantisation step."""
_FEW_CHANNELS = 16
"""The most that coherent receivers commonly have. Larger arrays are worked a snapshot at a time."""
_ESTIMATES_A_SECOND = 20
"""What a suggested block gives at least, if the rate is known: as often as the dashboard is redrawn."""
_LONG_FILE = 4 * FILTERED_ROWS
"""Rows enough for the suggested block to give a confirmed track."""


class Findings:
    """Names each receiver impairment and each faulty sensor once a stream, through `say`.

    With `channels`, a sensor is also named by the input's channel that it was taken from.
    """

    def __init__(self, say: Callable[[str], object], channels: Sequence[int] | None = None) -> None:
        self._say, self._channels = say, channels
        self._named: defaultdict[tuple[str | None, str], set[int]] = defaultdict(set)

    def note(self, estimate: Estimate, stream: str | None = None) -> None:
        for impairment in estimate.impairments:
            if (stream, impairment) not in self._named:
                self._named[stream, impairment] = set()
                self._tell(estimate, stream, _impairment(impairment))
        for kind, sensors in estimate.faulty.items():
            if not (named := self._named[stream, kind]).issuperset(sensors):
                new = sorted(set(sensors) - named)
                named.update(new)
                self._tell(estimate, stream, f"{self._sensors(new)} {_FAULTS.get(kind, kind)}")

    def _tell(self, estimate: Estimate, stream: str | None, text: str) -> None:
        self._say(
            f"{'' if stream in (None, 'default') else f'stream {stream}, '}frame {estimate.seq}: {text}"
        )

    def _sensors(self, sensors: list[int]) -> str:
        names = [
            f"{k} (channel {self._channels[k]})" if self._channels else str(k) for k in sensors[:_LISTED]
        ]
        more = f" and {len(sensors) - _LISTED} more" if len(sensors) > _LISTED else ""
        return f"sensor {names[0]} is" if len(sensors) == 1 else f"sensors {', '.join(names)}{more} are"


def _impairment(kind: str) -> str:
    return {
        "offset": "the receiver adds a constant offset, which is not reported as a source; "
        f"{option('remove_dc', True)} takes out every constant",
        "iq_image": "the receiver's IQ imbalance makes a mirror image, which is not reported as a source",
        "clipping": "the receiver is clipping, and its harmonics are not reported as sources; lower its gain",
    }.get(kind, kind)


def zeros_hint(first: Samples) -> str | None:
    """For the samples of a file's first estimate."""
    if (share := (first == 0).mean()) <= _MANY_ZEROS:
        return None
    remedy = option("zeros_missing", True)
    return f"{share:.0%} of the first frame is exactly 0; if that marks gaps, pass {remedy}"


def _wants_blocks(frames: "Frames") -> bool:
    """Whether a file looks like a receiver's samples: long, with few channels, and a row a frame."""
    return frames.rows == 1 and frames.array.sensors <= _FEW_CHANNELS and (frames.count or 0) >= _LONG_FILE


def block_hint(frames: "Frames", settings: Settings, rows: int) -> str | None:
    """For a file that is about to be estimated `rows` at a time."""
    if frames.array.wave_speed or settings.block > 1 or settings.window:
        return None
    if rows > 1:
        rows = min(rows, frames.count or rows)
        return f"each estimate is made from {rows} rows; {option('block', ...)} sets another number"
    if not _wants_blocks(frames):
        return None
    wanted = min((frames.sample_rate or 0) / _ESTIMATES_A_SECOND, (frames.count or 0) / 4)
    rows = 2 ** int(math.log2(max(FILTERED_ROWS, wanted)))
    return (
        f"each row of {frames.array.sensors} channels gets an estimate of its own; "
        f"{option('block', rows)} is far faster and more accurate"
    )


def likely_cause(example: Estimate, frames: "Frames", settings: Settings, may_block: bool) -> str:
    """Why estimates have the status of `example`, and what to try. The user's options are suspected first."""
    sound, blocks = bool(frames.array.wave_speed), example.signal.size > frames.array.sensors
    longer = f"a longer {option('window' if sound or settings.window else 'block')}"
    gathering = "blocks of rows, as suggested above" if _wants_blocks(frames) else option("block", ...)
    more_data = longer if blocks else gathering if may_block else None
    if example.status == "no_signal":
        limits = [
            option(name) for name in ("sector", "min_power_db", "band") if getattr(settings, name) is not None
        ]
        if limits:
            return f"no source passes {' and '.join(limits)}; try wider limits"
        forced = f"{option('sources', 1)} for the strongest direction"
        return f"nothing stands above the noise; if a source is there, try {more_data or forced}"
    if example.status == "too_few_sensors":
        seen = f"{example.observed} of {frames.array.sensors} sensors gave samples"
        if frames.options.zeros_missing or frames.options.invert_mask:
            suspect = "zeros_missing" if frames.options.zeros_missing else "invert_mask"
            return f"only {seen}; check {option(suspect)}"
        if (settings.sources or 0) > 1:
            return f"{seen}, too few for {settings.sources} sources; try a smaller {option('sources')}"
        if settings.sources is None and example.observed >= 2:
            return f"{seen}, too few to count the sources; try {option('sources', 1)}"
        return f"only {seen}; check {option('sensor_axis')} and how the file marks gaps"
    if example.status == "unresolved":
        if any(example.aliases_deg):
            return f"sensors over half a wavelength apart give aliases; try {option('sector', ...)}"
        if settings.sources == 1:
            return f"too few or too weak samples to confirm one source; try {more_data or 'more sensors'}"
        counted = (
            "more sensors" if settings.sources else f"{option('sources', ...)} if you know how many there are"
        )
        remedy = more_data or counted
        return f"sources are too close or too weak for this array to part them; try {remedy}"
    if settings.sources is not None:
        return f"the samples do not fit {option('sources', settings.sources)}; try leaving it out"
    if settings.array_error is not None:
        return (
            f"the array is less exact than {option('array_error', settings.array_error)}; try leaving it out"
        )
    if sound:
        return f"echoes or wrong places hide the direct sound; check {option('spacing_m')}, or try {longer}"
    if settings.calibration is not None:
        return f"the samples are not plane waves; check that {option('calibration')} is this array's"
    crowded = f"; if several carriers share the band, choose one with {option('band', ...)}"
    return (
        f"the samples are not plane waves on this line, as when channels differ in gain or phase; "
        f"try {option('calibration', ...)}, or check {option('positions')} and {option('channels')}"
        f"{crowded if blocks and not settings.band else ''}"
    )
