"""The plant's state from its probes and meters, with a note on each value that cannot be used."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.records.readings import Bound
from minewatch.records.text import quoted
from minewatch.settings.water import Water
from minewatch.settings.water_probes import DEMAND, INFLOW, LEVEL
from minewatch.solvers.water.plant_state import Key, PlantState


class PresentState:
    """The site file's figures stand until a reading replaces them.

    A quality or level that then goes stale, missing or faulty is unknown. But a tank's own inflow cannot be stopped,
    so that tank's level is reckoned from the last that was believed. A flow falls back on its forecast.
    """

    def __init__(self, plant: Water, instruments: ProbeStates) -> None:
        self._plant, self._instruments, self._stated = plant, instruments, PlantState.stated(plant)
        self._catchments, self._qualities = {tank.id for tank in plant.catchments}, plant.qualities
        self._stores = {tank.id for tank in plant.tanks if tank.max_m3}
        unstated = {(tank, LEVEL) for tank in self._stores if tank not in self._stated.level_m3}
        for outlet in plant.outlets:
            for tank in filter(outlet.piped_to, plant.tanks):
                unstated |= {(tank.id, name) for name in outlet.limits.keys() - tank.quality.keys()}
        self._unstated = sorted(unstated)

    def at(self, now_ns: int, moved_m3: Callable[[str, int, int], float]) -> PlantState:
        """`moved_m3` says what the plans have put into a tank between two times."""
        instruments, notes, meters = self._instruments, [], dict[str, float | None]()
        quality = {tank: dict(known) for tank, known in self._stated.quality.items()}
        levels, demands, own_inflows = dict(self._stated.level_m3), dict[str, float](), dict[str, float]()
        suspect, bounds, unmoving = {}, dict[Key, Bound](), set()
        common, gauged = instruments.meters, set()
        for key, measured in sorted(instruments.measured.items()):
            if key not in instruments.needed:
                continue
            (source, name), trouble, fault = key, instruments.trouble(key, now_ns), instruments.fault(key)
            label = f"the {name} reading" + ("" if common == [key] else f' from "{source}"')
            value = None if trouble else measured.value
            if trouble:
                notes.append(f"{label} {trouble}, so {self._outcome(key, measured.last_value is not None)}")
            elif fault and fault.check == "stuck":
                notes.append(f"{label} is in doubt ({fault.reason}), so it is used only where it is far from a limit")
                unmoving.add(key)
            elif fault:
                notes.append(f"{label} awaits a second one to confirm it: {fault.reason}")
                suspect[key] = fault.value
            if key in common:
                meters[source] = value
            elif name == LEVEL and source in self._stores:
                levels.pop(source, None)
                gauged.add(source)
                if measured.last_value is not None and (not trouble or source in self._catchments):
                    levels[source] = measured.last_value + moved_m3(source, measured.last_ns, now_ns)
            elif name in self._qualities and source in quality:
                quality[source].pop(name, None)
                quality[source] |= {} if value is None else {name: value}
                bounds |= {key: measured.bound} if measured.bound else {}
            elif value is not None and name in (INFLOW, DEMAND):
                (own_inflows if name == INFLOW else demands)[source] = max(value, 0.0)
        unread = (key for key in self._unstated if key not in instruments.measured)
        notes += [f'there is no {key[1]} reading from "{key[0]}" yet, so {self._outcome(key, False)}' for key in unread]
        if len(meters) > 1 and None not in meters.values():
            notes.append(f"the inflow is the sum of the meters {quoted(meters)}")
        return replace(
            self._stated,
            quality=quality,
            level_m3=levels,
            inflow_m3_h=self._inflow_m3_h(meters),
            demand_m3_h=demands,
            own_inflow_m3_h=own_inflows,
            suspect=suspect,
            unmoving=frozenset(unmoving),
            recovering=frozenset(instruments.recovering),
            gauged=frozenset(gauged),
            notes=tuple(notes),
            bounds=bounds,
        )

    def _inflow_m3_h(self, meters: Mapping[str, float | None]) -> float | None:
        """Where a meter is out, the forecast stands, unless the others alone show more than the site file's figure."""
        total_m3_h = sum(max(value, 0.0) for value in meters.values() if value is not None)
        is_whole = None not in meters.values() or total_m3_h > self._plant.inflow_m3_h
        return total_m3_h if meters and is_whole else None

    def _outcome(self, key: Key, was_believed: bool) -> str:
        source, name = key
        if name in (INFLOW, DEMAND):
            return "the plan uses the forecast, or the site file's figure if there is no forecast"
        if name == LEVEL and source in self._catchments:
            return "the level is " + (
                "estimated from the last good reading and the planned flows"
                if was_believed
                else "assumed to be at the tank's target, which is halfway up unless the site file gives one"
            )
        if name == LEVEL:
            return "the level is unknown, and the plan neither fills the tank nor draws it down"
        return "the value is unknown" if name in self._qualities else "the pumps are assumed to follow the plan"
