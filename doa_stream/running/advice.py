"""What is worth telling a user about a run's estimates, beside the estimates themselves."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from doa_stream.errors import option
from doa_stream.model import Estimate

_FAULTS = {
    "dead": "dead, and left out",
    "stuck": "stuck at one value, and left out",
    "wrong": "at odds with the others",
    "noisy": "far noisier than the others",
    "reversed": "reversed in polarity, and mended",
}
_LISTED = 12  # sensors in one line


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
