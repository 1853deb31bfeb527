"""The `doa-stream` command. This module imports next to nothing, so that Ctrl-C is handled from the start."""

import os
from importlib import import_module

from doa_stream.cli.interrupts import Interrupts

__all__ = ["main"]


def main() -> int:
    """Run the command line and return its exit status."""
    # The matrices are small, so BLAS threads would only spin. The variables reach libraries not yet loaded.
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
    with Interrupts():
        from doa_stream.cli.group import run

        return run()
    return 130


def __getattr__(name: str) -> object:
    if name == "_cli":
        return import_module(f"{__name__}.group").cli
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
