"""What the later stages may ask of a sensor's picker."""

from typing import Protocol

from minewatch.records import Pick
from minewatch.records.node_messages import OnsetWindow


class Picker(Protocol):
    """It runs on this computer, or stands for one on a node."""

    @property
    def picked_to_ns(self) -> int: ...

    @property
    def alive(self) -> bool: ...

    @property
    def unbroken_ns(self) -> int: ...

    def final_onset(self, window: OnsetWindow) -> Pick | None: ...
