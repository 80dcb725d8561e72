"""What passes between a picker node and the service that locates."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from minewatch.records.picks import Pick
from minewatch.records.waveforms import Waveform

# The figures of a sensor's health that a node measures, and puts in the `vitals` of its reports.
VITALS = ("latency_s", "gap_share", "lost_s", "noise", "usual_noise", "hum", "flat", "faults")


class PickerProgress(NamedTuple):
    """One sensor's picker. No pick before `picked_to_ns` is still to come."""

    picked_to_ns: int
    alive: bool
    unbroken_ns: int


class NodeReport(NamedTuple):
    """New picks, and the progress of the sensors heard since the last report. `troubles` are the node's own alerts."""

    node: str
    picks: tuple[Pick, ...]
    progress: Mapping[str, PickerProgress]
    vitals: Mapping[str, Mapping[str, Any]]
    troubles: tuple[str, ...]


class OnsetWindow(NamedTuple):
    """A window around the time at which an event predicts an onset.

    `triggered_ns` is the streaming pick that the event has there, if any. No sample before `after_ns` is used, which
    keeps the P onset out of the search for S.
    """

    sensor: str
    due_ns: int
    reach_ns: int
    triggered_ns: int | None = None
    after_ns: int | None = None


class NodeRequest(NamedTuple):
    """For an event that is about to be final: its final onsets, and the samples of a span."""

    node: str
    token: str
    windows: tuple[OnsetWindow, ...]
    span_ns: tuple[int, int] | None


class NodeSamples(NamedTuple):
    """They have been picked already."""

    node: str
    waveform: Waveform


class NodeReply(NamedTuple):
    """It follows the samples that were asked for, and has a pick or None for each window."""

    node: str
    token: str
    found: tuple[Pick | None, ...]


FromNode: TypeAlias = NodeReport | NodeSamples | NodeReply
NodeMessage: TypeAlias = FromNode | NodeRequest
