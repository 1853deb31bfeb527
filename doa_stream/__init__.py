"""Live direction-of-arrival estimation on a linear array with missing and corrupted sensors."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from doa_stream.bounds import crb_deg
    from doa_stream.errors import InputError
    from doa_stream.estimation.processor import Processor
    from doa_stream.model import Array, Estimate, Report, Snapshot, Track
    from doa_stream.plotting import plot
    from doa_stream.recovery.hsnld import Recovery, recover
    from doa_stream.running.live import subscribe
    from doa_stream.running.opening import read, replay
    from doa_stream.spectra import Spectrum, spectrum

__all__ = [
    "Array",
    "Estimate",
    "InputError",
    "Processor",
    "Recovery",
    "Report",
    "Snapshot",
    "Spectrum",
    "Track",
    "crb_deg",
    "plot",
    "read",
    "recover",
    "replay",
    "spectrum",
    "subscribe",
]

# Each is imported when first used. A publisher should not wait for numba or matplotlib, and the command must
# be ready for Ctrl-C before even NumPy loads.
_HOMES = {
    "bounds": ("crb_deg",),
    "errors": ("InputError",),
    "estimation.processor": ("Processor",),
    "limits": (),
    "model": ("Array", "Estimate", "Report", "Snapshot", "Track"),
    "plotting": ("plot",),
    "recovery.hsnld": ("Recovery", "recover"),
    "running.live": ("subscribe",),
    "running.opening": ("read", "replay"),
    "spectra": ("Spectrum", "spectrum"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name == home or name in names:
                module = import_module(f"{__name__}.{home}")
                return globals().setdefault(name, module if name == home else getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
