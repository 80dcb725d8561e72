"""A water probe that has stopped, or that is not believed."""

from collections.abc import Mapping
from typing import Any, cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.probe_state import Key, ProbeStates, subject_of
from minewatch.records import Alert, Fault
from minewatch.settings.water_probes import INFLOW

FAULTY = "faulty_probe"


def silent_probes(instruments: ProbeStates, now_ns: int) -> Findings:
    silent: dict[str, list[Key]] = {}
    for key, measured in sorted(instruments.measured.items()):
        fault = instruments.fault(key)
        mute = measured.value is None and not fault
        # One whose readings come too late is named as faulty.
        stale = instruments.is_stale(key, now_ns) and not (fault and fault.check == "time")
        if key in instruments.needed and (mute or stale):
            silent.setdefault(subject_of(key), []).append(key)
    conditions = {
        source: Condition(
            "warning",
            f"No fresh reading of {', '.join(names)} from {', '.join(dict.fromkeys(key[0] for key in keys))}",
            {"parameters": names},
            tuple(keys),
        )
        for source, keys in silent.items()
        for names in [list(dict.fromkeys(name for _, name in keys))]
    }
    return Findings("silent_probe", conditions, "Readings from {} are fresh again")


def faulty_probes(instruments: ProbeStates) -> Findings:
    """A spike alone is only news, since the next reading may bear it out."""
    by_source: dict[str, dict[Key, Fault]] = {}
    for key, fault in instruments.faults():
        by_source.setdefault(subject_of(key), {})[key] = fault
    conditions = {
        source: Condition(
            "info" if all(fault.check == "spike" for fault in faults.values()) else "warning",
            "; ".join(f"{own} {name} is not believed: {fault.reason}" for (own, name), fault in faults.items()),
            {"faults": [_entry(key, fault) for key, fault in faults.items()]},
            tuple((key, fault.check) for key, fault in faults.items()),
        )
        for source, faults in by_source.items()
    }
    return Findings(FAULTY, conditions, "No reading from {} is in doubt any more")


def _entry(key: Key, fault: Fault) -> dict[str, object]:
    return {"parameter": key[1], **({"meter": key[0]} if key[1] == INFLOW else {}), **fault._asdict()}


def resume_faults(instruments: ProbeStates, standing: Mapping[str, Alert]) -> None:
    """So that a restart does not make a stuck probe good."""
    for source, alert in standing.items():
        for entry in cast(list[dict[str, Any]], alert.figures["faults"]):
            own = entry.get("meter", "") if entry["parameter"] == INFLOW else source
            instruments.resume((own, entry["parameter"]), Fault(*(entry[name] for name in Fault._fields)))
