"""What each sensor is taken to measure of an event, and how wrongly."""

from typing import NamedTuple

from minewatch.records import Phase


class AssumedErrors(NamedTuple):
    """The errors are standard deviations of normal distributions. Those of velocity are shares.

    `velocity_error` is drawn for each ray, and `velocity_bias` for all the rays of an event at once.
    Without an `azimuth_error_deg`, sensors give no back-azimuth.
    """

    phases: tuple[Phase, ...]
    pick_error_s: float
    velocity_error: float = 0.0
    velocity_bias: float = 0.0
    azimuth_error_deg: float | None = None
