"""Live direction-of-arrival estimation on a linear array with missing and corrupted sensors."""

from importlib import import_module
from typing import TYPE_CHECKING

from doa_stream.bounds import crb_deg
from doa_stream.errors import InputError
from doa_stream.model import Array, Estimate, Snapshot, Track

if TYPE_CHECKING:
    from doa_stream.estimation.processor import Processor
    from doa_stream.recovery.hsnld import Recovery, recover

__all__ = [
    "Array",
    "Estimate",
    "InputError",
    "Processor",
    "Recovery",
    "Snapshot",
    "Track",
    "crb_deg",
    "recover",
]

# These load numba, which a publisher, a recorder or a dashboard should not wait for.
_COMPILED = {"Processor": "estimation.processor", "Recovery": "recovery.hsnld", "recover": "recovery.hsnld"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _COMPILED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_COMPILED[name]}"), name)
