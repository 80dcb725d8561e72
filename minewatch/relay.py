"""What passes between a picker node and the service that locates."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from minewatch.records import Pick, Waveform


class Progress(NamedTuple):
    """One sensor's picker. No pick before `picked_to_ns` is still to come."""

    picked_to_ns: int
    alive: bool
    unbroken_ns: int


class Report(NamedTuple):
    """New picks, and the progress of the sensors heard since the last report. `troubles` are the node's own alerts."""

    node: str
    picks: tuple[Pick, ...]
    progress: Mapping[str, Progress]
    vitals: Mapping[str, Mapping[str, Any]]
    troubles: tuple[str, ...]


class Look(NamedTuple):
    """A window around the time at which an event predicts an onset.

    `triggered_ns` is the streaming pick that the event has there, if any. No sample before `after_ns` is used, which
    keeps the P onset out of the search for S.
    """

    sensor: str
    due_ns: int
    reach_ns: int
    triggered_ns: int | None = None
    after_ns: int | None = None


class Ask(NamedTuple):
    """For an event that is about to be final: its final onsets, and the samples of a span."""

    node: str
    token: str
    looks: tuple[Look, ...]
    span_ns: tuple[int, int] | None


class Samples(NamedTuple):
    """They have been picked already."""

    node: str
    waveform: Waveform


class Answer(NamedTuple):
    """It follows the samples that were asked for, and has a pick or None for each look."""

    node: str
    token: str
    found: tuple[Pick | None, ...]


FromNode: TypeAlias = Report | Samples | Answer
Relayed: TypeAlias = FromNode | Ask
