"""SigMF: a pair of files, an archive, or a collection with one recording a sensor.

The sigmf package validates what is written. Files are read here, because the package rounds samples to single
precision, holds compressed archives in memory, opens no archive of several recordings, and refuses metadata
for faults in fields that have no bearing on the samples.
"""

from doa_stream.files.sigmf.reader import SigmfFrames
from doa_stream.files.sigmf.writer import SigmfWriter

__all__ = ["SigmfFrames", "SigmfWriter"]
