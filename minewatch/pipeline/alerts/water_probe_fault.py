"""A water probe that has stopped, or that is not believed."""

from collections.abc import Container, Mapping
from typing import Any, cast

from minewatch.pipeline.alerts.state import Condition, Findings
from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.records import Alert, Fault
from minewatch.records.text import listed, quoted
from minewatch.settings.water_probes import INFLOW
from minewatch.solvers.water.plant_state import Key

FAULTY = "faulty_probe"


def silent_probes(instruments: ProbeStates, now_ns: int) -> Findings:
    silent: dict[str, list[Key]] = {}
    for key, measured in sorted(instruments.measured.items()):
        fault = instruments.fault(key)
        mute = measured.value is None and not fault
        # One whose readings come too late, or whose link is down, is named as faulty.
        stale = instruments.is_stale(key, now_ns) and not (fault and fault.check in ("time", "link"))
        if key in instruments.needed and (mute or stale):
            silent.setdefault(instruments.subject_of(key), []).append(key)
    conditions = {
        source: Condition(
            "warning",
            f"There is no fresh reading of {listed(names)} from {quoted(dict.fromkeys(key[0] for key in keys))}. "
            "Check the instrument and its link",
            {"parameters": names},
            tuple(keys),
        )
        for source, keys in silent.items()
        for names in [list(dict.fromkeys(name for _, name in keys))]
    }
    return Findings("silent_probe", conditions, 'The readings from "{}" are fresh again')


def faulty_probes(instruments: ProbeStates, raised: Mapping[tuple[str, str], Alert]) -> Findings:
    """A doubt that changes no plan is only news. An inflow jumps whenever a pump starts, so that is none."""
    by_source: dict[str, dict[Key, Fault]] = {}
    for key, fault in instruments.faults():
        if not (key[1] == INFLOW and fault.check == "spike"):
            by_source.setdefault(instruments.subject_of(key), {})[key] = fault
    conditions = {}
    for source, faults in by_source.items():
        harmful = {key: fault for key, fault in faults.items() if not instruments.is_harmless(key, fault)}
        standing = raised.get((FAULTY, source))
        if (
            standing
            and standing.level == "warning"
            and not harmful
            and all(f.check == "spike" for f in faults.values())
        ):
            continue
        conditions[source] = Condition(
            "warning" if harmful else "info",
            _message(faults, harmful),
            {"faults": [_entry(key, fault) for key, fault in faults.items()]},
            tuple((key, fault.check) for key, fault in faults.items() if fault.check != "spike"),
        )
    return Findings(FAULTY, conditions, 'No reading from "{}" is in doubt any more')


def _message(faults: Mapping[Key, Fault], harmful: Container[Key]) -> str:
    """The reasons for a wrong unit, time or link point to their own remedies."""
    sentences = [
        f'The {name} reading from "{own}" is {"not trusted" if (own, name) in harmful else "in doubt"}: {fault.reason}'
        for (own, name), fault in faults.items()
    ]
    is_instrument = any(fault.check not in ("unit", "time", "link") for fault in faults.values())
    return ". ".join(sentences + ["Check the instrument"] * is_instrument)


def _entry(key: Key, fault: Fault) -> dict[str, object]:
    return {"parameter": key[1], **({"meter": key[0]} if key[1] == INFLOW else {}), **fault._asdict()}


def resume_faults(instruments: ProbeStates, standing: Mapping[str, Alert]) -> None:
    """So that a restart does not make a stuck probe good."""
    for source, alert in standing.items():
        for entry in cast(list[dict[str, Any]], alert.figures["faults"]):
            own = entry.get("meter", "") if entry["parameter"] == INFLOW else source
            instruments.resume((own, entry["parameter"]), Fault(*(entry[name] for name in Fault._fields)))
