"""The values that pass between all other folders: waveforms, picks, events, readings, plans and alerts.

They hold data and do no work. Times are integer nanoseconds UTC. Positions are metres in the mine's grid, with z up.
Read `events` first. The parts of a water plan are in `plans`, and the messages of picker nodes in `node_messages`.
"""

from typing import TypeAlias

from minewatch.records.alerts import LEVELS, Acknowledgement, Alert, AlertTest, Change, Level
from minewatch.records.events import (
    Arrival,
    CatalogueEntry,
    Event,
    Origin,
    Refusal,
    Shaking,
    Size,
    expected_error_m,
)
from minewatch.records.picks import Blast, Phase, Pick, PicksBetween
from minewatch.records.plans import Plan
from minewatch.records.readings import Fault, Reading
from minewatch.records.reviews import Kind
from minewatch.records.summaries import Summary
from minewatch.records.velocity_grid import VelocityGrid
from minewatch.records.water_history import Carryover, Interval
from minewatch.records.waveforms import STAMP_ERROR_NS, Response, Waveform, stamp_slack_ns

__all__ = [
    "LEVELS",
    "STAMP_ERROR_NS",
    "Acknowledgement",
    "Alert",
    "AlertTest",
    "Arrival",
    "Blast",
    "Carryover",
    "CatalogueEntry",
    "Change",
    "Command",
    "Event",
    "Fault",
    "Input",
    "Interval",
    "Kind",
    "Level",
    "Origin",
    "Phase",
    "Pick",
    "PicksBetween",
    "Plan",
    "Published",
    "Reading",
    "Refusal",
    "Response",
    "Result",
    "Shaking",
    "Size",
    "Summary",
    "VelocityGrid",
    "Waveform",
    "expected_error_m",
    "stamp_slack_ns",
]

Input: TypeAlias = Waveform | Pick | Reading
Command: TypeAlias = Acknowledgement | AlertTest
Published: TypeAlias = Event | Plan | Alert | Summary
Result: TypeAlias = Pick | Refusal | Reading | Interval | Carryover | Published
