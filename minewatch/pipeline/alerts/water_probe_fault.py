"""A water probe that has stopped, or that is not believed."""

from collections.abc import Mapping
from typing import Any, cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.probe_state import ProbeStates, key_of
from minewatch.records import Alert, Fault

FAULTY = "faulty_probe"


def silent_probes(instruments: ProbeStates, now_ns: int) -> Findings:
    silent: dict[str, list[str]] = {}
    for key, measured in sorted(instruments.measured.items()):
        mute = measured.value is None and not instruments.fault(key)
        if key in instruments.needed and (mute or instruments.is_stale(key, now_ns)):
            silent.setdefault(key[0] or "inflow", []).append(key[1])
    conditions = {
        source: Condition(
            "warning",
            f"No fresh reading of {', '.join(names)} from {source}",
            {"parameters": names},
            tuple(names),
        )
        for source, names in silent.items()
    }
    return Findings("silent_probe", conditions, "Readings from {} are fresh again")


def faulty_probes(instruments: ProbeStates) -> Findings:
    """A spike alone is only news, since the next reading may bear it out."""
    by_source: dict[str, dict[str, Fault]] = {}
    for (source, name), fault in instruments.faults():
        by_source.setdefault(source or "inflow", {})[name] = fault
    conditions = {
        source: Condition(
            "info" if all(fault.check == "spike" for fault in faults.values()) else "warning",
            "; ".join(f"{source} {name} is not believed: {fault.reason}" for name, fault in faults.items()),
            {"faults": [{"parameter": name, **fault._asdict()} for name, fault in faults.items()]},
            tuple((name, fault.check) for name, fault in faults.items()),
        )
        for source, faults in by_source.items()
    }
    return Findings(FAULTY, conditions, "No reading from {} is in doubt any more")


def resume_faults(instruments: ProbeStates, standing: Mapping[str, Alert]) -> None:
    """So that a restart does not make a stuck probe good."""
    for source, alert in standing.items():
        for entry in cast(list[dict[str, Any]], alert.figures["faults"]):
            instruments.resume(key_of(source, entry["parameter"]), Fault(*(entry[name] for name in Fault._fields)))
