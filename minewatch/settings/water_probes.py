"""Where water readings come from, and what they must pass to be believed."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from minewatch.settings.base import Bounds, Name, Positive, Settings

INFLOW = "inflow_m3_h"
DEMAND = "demand_m3_h"
LEVEL = "level_m3"
DISCHARGE = "discharge_m3_h"
# A pump's own, and for a dam the number of its pumps that run.
RUNNING, IN_SERVICE, POWER, PUMPS_RUNNING = "running", "in_service", "power_kw", "pumps_running"
SWITCHES = RUNNING, IN_SERVICE
# Other names for a level, with the unit that each implies.
LEVEL_UNITS = {"level_m": "m", "level_percent": "%"}

_SYNONYMS = (
    ("temperature", "temp", "water_temperature", "water_temp"),
    ("conductivity", "cond", "ec", "specific_conductance", "specific_conductivity", "spcond", "sc", "ec_norm"),
    ("salinity", "sal", "salin"),
    ("do", "dissolved_oxygen", "odo"),
    ("turbidity", "turb"),
    ("ss", "tss", "suspended_solids", "total_suspended_solids"),
    ("orp", "redox"),
    (RUNNING, "on"),
    (IN_SERVICE, "available"),
)

# Probes and people write pH, PH and ph.
Parameter = Annotated[Name, AfterValidator(str.lower)]

# What loggers and 16-bit registers hold when they have no measurement.
SENTINELS: tuple[float, ...] = (
    -999,
    -999.9,
    -6999,
    6999,
    -7999,
    7999,
    -9999,
    9999,
    -99999,
    99999,
    -32768,
    32767,
    65535,
)
IMPOSSIBLE = 1e9


class Check(Bounds):
    """For one parameter. What is left out follows from the parameter's name, or from the probe's own record."""

    unit: Name | None = None
    sentinels: tuple[float, ...] = SENTINELS
    spike: Positive | None = None
    stuck_after_s: Positive = 43_200
    stale_after_s: Positive | None = None
    skip: tuple[Literal["spike", "stuck"], ...] = ()


# Conductivity and temperature have no one customary unit, so theirs is the site's to state.
_CUSTOMARY: dict[str, dict[str, Any]] = {
    INFLOW: {"unit": "m3/h", "min": 0},
    # Demand jumps when a valve opens, and then stands still.
    DEMAND: {"unit": "m3/h", "min": 0, "skip": ("spike", "stuck")},
    LEVEL: {"unit": "m3", "min": 0},
    DISCHARGE: {"unit": "m3/h", "min": 0, "skip": ("spike", "stuck")},
    POWER: {"unit": "kW", "min": 0, "skip": ("spike", "stuck")},
    PUMPS_RUNNING: {"min": 0, "skip": ("spike", "stuck")},
    **{name: {"min": 0, "max": 1, "skip": ("spike", "stuck")} for name in SWITCHES},
    # A dead electrode reads exactly 0.
    "ph": {"unit": "pH", "min": 0, "max": 14, "sentinels": (*SENTINELS, 0.0)},
    **{name: {"unit": "mg/L", "min": 0} for name in ("ss", "tss", "cod", "bod", "hardness", "oil")},
    **{name: {"unit": "NTU", "min": 0} for name in ("turbidity", "turb")},
    **{name: {"min": 0} for name in ("conductivity", "cond", "ec", "tds", "do", "salinity")},
    **{name: {"min": -5} for name in ("temperature", "temp")},
}


def synonyms_of(parameter: str) -> list[str]:
    return [name for group in _SYNONYMS if parameter in group for name in group if name != parameter]


def completed(parameter: str, check: Check | None) -> Check:
    """The site's check over the customary one. A threshold that the site sets turns its check on."""
    own = {name: getattr(check, name) for name in check.model_fields_set} if check else {}
    usual = _CUSTOMARY.get(parameter, {})
    asked = {"spike": "spike" in own, "stuck": "stuck_after_s" in own}
    skip = tuple(name for name in usual.get("skip", ()) if not asked[name])
    return Check().model_copy(update=usual | {"skip": skip} | own)


def _topic_filter(topic: str) -> str:
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and re.search("[+#]", level) for level in levels):
        raise ValueError("in a topic, `+` must stand alone between slashes, and `#` must stand alone at the end")
    if not topic.isprintable():
        raise ValueError(f"{topic!r} holds a control character")
    return topic


def _json_path(path: str) -> str:
    import jsonpath

    try:
        jsonpath.compile(path)
    except jsonpath.JSONPathError as error:
        raise ValueError(
            f'"{path}" is not a JSON path ({error.args[0]}): write it as object.ph or rxInfo[0].rssi'
        ) from None
    return path


JsonPath = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_json_path)]


class Scaled(Settings):
    """The reading is `found * scale + offset`, in `unit`."""

    unit: Name | None = None
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1
    offset: Annotated[float, Field(ge=-1e9, le=1e9)] = 0


class Value(Scaled):
    path: JsonPath


def _value_from_path(value: object) -> object:
    return {"path": value} if isinstance(value, str) else value


class Source(Settings):
    """Messages on `topic` that hold all of `where` are readings of the tank or user `id`."""

    topic: Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_topic_filter)]
    id: Name = "inflow"
    where: dict[JsonPath, str] = Field(default_factory=dict)
    time: JsonPath | None = None
    values: dict[Parameter, Annotated[Value, BeforeValidator(_value_from_path)]] = Field(min_length=1)
