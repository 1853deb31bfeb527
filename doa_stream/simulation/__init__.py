"""Scenarios, and the snapshots they make."""

from doa_stream.simulation.scenario import (
    Dropouts,
    Mismatch,
    Outliers,
    Receiver,
    Room,
    Scenario,
    SensorFault,
    load_scenario,
)
from doa_stream.simulation.simulator import simulate
from doa_stream.simulation.sources import Source

__all__ = [
    "Dropouts",
    "Mismatch",
    "Outliers",
    "Receiver",
    "Room",
    "Scenario",
    "SensorFault",
    "Source",
    "load_scenario",
    "simulate",
]
