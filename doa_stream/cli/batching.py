"""The batch engine is in `doa_stream.running.batch`."""

from doa_stream.running.batch import Job, Outcome, plan

__all__ = ["Job", "Outcome", "plan"]
