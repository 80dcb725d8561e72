"""Why a candidate was not taken for an event, in words, with the setting that would change that."""

import math
from collections import Counter
from typing import NamedTuple

from minewatch.records import Refusal
from minewatch.records.text import counted
from minewatch.settings.seismic import FEWEST_SENSORS, Association

_REASONS = {
    "too_few_sensors": "on too few sensors",
    "too_few_p_picks": "with too few P picks",
    "weak_evidence": "that chance could explain",
    "in_coda": "in an event's coda",
}


class Explanation(NamedTuple):
    """`setting` is the one that the text names."""

    text: str
    setting: str


def explanation(refusal: Refusal, settings: Association) -> Explanation:
    sensors, evidence = len(refusal.sensors), refusal.evidence or 0
    reached = counted(sensors, "sensor")
    if refusal.reason == "ceiling":
        setting = "seismic.association.max_searches_per_s"
        return Explanation(
            f"There were more picks than the search may try, so the weakest were left out. Raise `{setting}`.", setting
        )
    if refusal.reason == "too_few_p_picks":
        setting = "seismic.picking.trigger_ratio"
        text = f"It reached {reached}, but fewer than three of its picks are P. A lower `{setting}` picks weaker waves."
        return Explanation(text, setting)
    lower = f"`seismic.association.min_evidence` to {math.floor(evidence - 0.05) if evidence >= 1 else 0}"
    if refusal.reason != "too_few_sensors":
        cause = "the coda of another event" if refusal.reason == "in_coda" else "a coincidence"
        text = (
            f"Its picks on {reached} may be {cause}: the evidence is only {evidence:zg}. To accept it, lower {lower}."
        )
        return Explanation(text, "seismic.association.min_evidence")
    if sensors < FEWEST_SENSORS:
        setting = "seismic.picking.trigger_ratio"
        text = (
            f"It reached only {reached}, too few to locate it. With waveforms, a lower `{setting}` may give more picks."
        )
        return Explanation(text, setting)
    setting, also = "seismic.association.min_sensors", f" and {lower}" * (evidence < settings.min_evidence)
    return Explanation(f"It reached only {reached}. To accept it, lower `{setting}` to {sensors}{also}.", setting)


def summary(counts: Counter[str], *, explained: bool) -> str:
    """Of the refusals of a whole replay, by reason."""
    parts = [f"{counts[reason]} {words}" for reason, words in _REASONS.items() if counts[reason]]
    text = f"candidates turned down: {', '.join(parts) or 'none'}"
    if counts["ceiling"]:
        text += f". In {counted(counts['ceiling'], 'time window')}, there were more picks than the search may try"
    return text + ". --explain lists them" * (counts.total() > 0 and not explained)
