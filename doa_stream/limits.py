"""Limits on input, set well above real use so that a wrong header cannot exhaust memory."""

MAX_SENSORS = 2**21
MAX_SOURCES = 64
MAX_ROWS = 2**24
MAX_SAMPLES = 2**25
"""Rows times sensors in one frame."""
MAX_THREADS = 256
