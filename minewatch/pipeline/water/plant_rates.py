"""What the plant is doing at one moment: from its meters and pump states, and from the plan where it has none."""

from collections import defaultdict
from dataclasses import dataclass, field

from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.pipeline.water.pump_states import PumpStates
from minewatch.records.plans import Step
from minewatch.records.water_history import COMMON
from minewatch.settings.water import Water
from minewatch.settings.water_plant import OUTFALL, Costed, Discharge
from minewatch.settings.water_probes import DEMAND, DISCHARGE, INFLOW, POWER

_FREE = Discharge()


@dataclass
class Rates:
    """In m³/h. `metered` and `planned_inflow` are inflows by tank or `COMMON`, and `discharge` is by tank.

    `gain` is what each tank gains but for its own inflow, and `unsure` the tanks with a pump whose state is not read.
    `fixed_cost_per_h` leaves out electricity. `assumed` names the account's figures that rest on the plan.
    """

    metered: dict[str, float] = field(default_factory=dict)
    planned_inflow: dict[str, float] = field(default_factory=dict)
    reused: float = 0.0
    discharge: dict[str, float] = field(default_factory=dict)
    gain: dict[str, float] = field(default_factory=dict)
    unsure: set[str] = field(default_factory=set)
    power_kw: float = 0.0
    fixed_cost_per_h: float = 0.0
    assumed: set[str] = field(default_factory=set)

    def move(self, m3_h: float, through: Costed, source: str | None, target: str | None = None) -> None:
        self.power_kw += m3_h * through.energy_kwh_per_m3
        self.fixed_cost_per_h += m3_h * through.fixed_per_m3
        for tank, sign in ((source, -1), (target, 1)):
            if tank:
                self.gain[tank] = self.gain.get(tank, 0.0) + sign * m3_h


def plant_rates(plant: Water, instruments: ProbeStates, pumps: PumpStates, orders: Step | None, now_ns: int) -> Rates:
    rates, tanks = Rates(), {tank.id: tank for tank in plant.tanks}
    planned = {entry.tank: entry for entry in (orders.tanks if orders else ()) if entry.tank in tanks}
    for tank in plant.catchments:
        if inflow := instruments.fresh((tank.id, INFLOW), now_ns):
            rates.metered[tank.id] = inflow[1]
    meters = [instruments.fresh(key, now_ns) for key in instruments.meters]
    if meters and all(meters):
        rates.metered[COMMON] = sum(meter[1] for meter in meters if meter)
    rates.planned_inflow = {name: entry.inflow_m3_h for name, entry in planned.items()}
    rates.planned_inflow[COMMON] = orders.inflow_m3_h - sum(rates.planned_inflow.values()) if orders else 0.0
    for name, entry in planned.items():
        rates.move(entry.treated_m3_h, tanks[name], tanks[name].fed_by, name)
    if rates.power_kw:
        rates.assumed.add("energy_kwh")
    _add_users(rates, plant, instruments, orders, now_ns)
    pumped_out = _add_pumps(rates, plant, instruments, pumps, now_ns)
    by_pipe = {name: entry.discharge_m3_h for name, entry in planned.items() if name not in pumped_out}
    by_pipe[COMMON] = orders.discharge_m3_h - sum(entry.discharge_m3_h for entry in orders.tanks) if orders else 0.0
    for name in (*tanks, COMMON):
        meter = instruments.fresh((name, DISCHARGE), now_ns)
        rates.discharge[name] = meter[1] if meter else pumped_out.get(name, by_pipe.get(name, 0.0))
        rates.move(rates.discharge[name], plant.discharge or _FREE, name)
        if not meter and (by_pipe.get(name, 0) > 1e-3 or (name in pumped_out and name in rates.unsure)):
            rates.assumed.add("discharged_m3")
    return rates


def _add_users(rates: Rates, plant: Water, instruments: ProbeStates, orders: Step | None, now_ns: int) -> None:
    """A meter's flow is shared among the tanks as the plan's is. That of a user who is short may be only its wish."""
    tanks, users = {tank.id: tank for tank in plant.tanks}, {user.id: user for user in plant.users}
    flows = [flow for flow in (orders.flows if orders else ()) if flow.tank in tanks and flow.user in users]
    short, planned = {entry.user for entry in orders.shortfall} if orders else set(), defaultdict[str, float](float)
    for flow in flows:
        planned[flow.user] += flow.m3_h
    got: dict[str, float] = {}
    for user in users:
        meter = None if user in short else instruments.fresh((user, DEMAND), now_ns)
        got[user] = meter[1] if meter else planned[user]
        if not meter and got[user]:
            rates.assumed.add("reused_m3")
    rates.reused = sum(got.values())
    for tank, user, m3_h in flows:
        rates.move(m3_h * got[user] / planned[user], users[user].pipe(tanks[tank]), tank)


def _add_pumps(
    rates: Rates, plant: Water, instruments: ProbeStates, pumps: PumpStates, now_ns: int
) -> dict[str, float]:
    """Returns what each dam's pumps discharge."""
    pumped_out: dict[str, float] = {}
    for pump in plant.pumps:
        is_on, power = pump.id in pumps.states and pumps.states[pump.id].on, instruments.fresh((pump.id, POWER), now_ns)
        rates.power_kw += power[1] if power else is_on * pump.kw
        if pump.to == OUTFALL:
            pumped_out[pump.source] = pumped_out.get(pump.source, 0.0) + is_on * pump.m3_h
        else:
            rates.move(is_on * pump.m3_h, _FREE, pump.source, pump.to)
        if pump.id not in pumps.measured:
            rates.unsure |= {pump.source, pump.to}
            rates.assumed.add("energy_kwh")
    return pumped_out
