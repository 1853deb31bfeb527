"""Recordings in, and recordings and estimates out. One module a format."""

from doa_stream.files.calibration import load_calibration, save_calibration
from doa_stream.files.estimates import EstimateWriter, open_estimates
from doa_stream.files.formats import open_frames, open_writer
from doa_stream.files.frames import Ambiguous, Frames, ReadOptions
from doa_stream.files.output import Writer, check_apart, check_free
from doa_stream.files.positions import load_positions
from doa_stream.files.recorder import Recorder

__all__ = [
    "Ambiguous",
    "EstimateWriter",
    "Frames",
    "ReadOptions",
    "Recorder",
    "Writer",
    "check_apart",
    "check_free",
    "load_calibration",
    "load_positions",
    "open_estimates",
    "open_frames",
    "open_writer",
    "save_calibration",
]
