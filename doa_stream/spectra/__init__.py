"""Power against angle, straight from the samples. Nothing here is compiled."""

from doa_stream.spectra.methods import Spectrum, spectrum

__all__ = ["Spectrum", "spectrum"]
