"""What the processor gives each kind of frame's estimator, and what it gets back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from doa_stream.model import Complexes, Fault, Floats, Impairment, Ints, Method, Samples, Start, Status


@dataclass(frozen=True, eq=False)
class Options:
    """`Processor`'s arguments, checked."""

    sources: int | None = None
    method: Method = "esprit"
    refine: bool = True
    warm: bool = True
    outlier_rate: float | None = None
    correction: Complexes | None = None
    """What to multiply each channel by; NaN for one to leave out."""
    false_alarm: float = 1e-3
    threads: int = 1
    array_error: float | None = None
    sample_rate: float | None = None
    band: tuple[float, float] | None = None
    remove_dc: bool = False


@dataclass(slots=True, eq=False)
class Measurement:
    """One frame's sources, in any order, before they are limited to a sector and tracked.

    Directions are sines of the angle. The other fields are those of `Estimate`.
    """

    status: Status
    sines: Floats
    variances: Floats
    power_db: Floats
    period: float
    """Sines that differ by this much give the same samples; infinite if none do."""
    beamwidth: float
    """From the beam's peak to its first null, in sine: the wavelength over the aperture."""
    outliers: Ints
    observed: int
    residual: float
    noise_db: float | None
    signal: Samples | Callable[[], Samples]
    """Or a function that makes it, should it be asked for."""
    iterations: int = 0
    start: Start = "cold"
    faulty: Mapping[Fault, tuple[int, ...]] = field(default_factory=dict)
    impairments: tuple[Impairment, ...] = ()
    bias_variances: Floats | float = 0.0
    """The part of each variance that is the same in every frame, and so stays in a track's."""
    ranges: Floats | float = 0.0
    """In wavelengths; 0 where unknown."""


class Estimator(Protocol):
    """Steps 1 to 5 for one kind of frame. It is made from an `Array` and `Options`, and may keep state."""

    def measure(self, rows: Samples, expected: Floats) -> Measurement:
        """Measure samples of shape (rows, sensors), unchanged; tracks expect sources at these sines."""
