"""Read and check a site file."""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, ValidationError

from minewatch.adapters.files.safe_xml import xml_root
from minewatch.adapters.files.tables.blast_table import BLASTS
from minewatch.adapters.files.tables.catalogue_table import CATALOGUE
from minewatch.adapters.files.tables.pick_table import PICKS
from minewatch.adapters.files.tables.points_and_tunnels import TUNNELS
from minewatch.adapters.files.tables.price_table import PRICES, read_prices
from minewatch.adapters.files.tables.reading_columns import reading_layout
from minewatch.adapters.files.tables.sensor_table import SENSORS, read_sensors
from minewatch.adapters.files.xml_formats.stationxml_sensors import read_stations
from minewatch.adapters.files.yaml_document import Document, Place
from minewatch.adapters.inputs.validation import Validator, suggestion
from minewatch.errors import InputError
from minewatch.settings.sensors import MOST_SENSORS
from minewatch.settings.site import Site
from minewatch.settings.table_format import Tables, is_zone
from minewatch.settings.zones import Georeference

_Model = TypeVar("_Model", bound=BaseModel)
# 1,234 is left out, since it may be a thousand times that.
_DECIMAL_COMMA = re.compile(r"(?!-?[1-9]\d{0,2},\d{3}$)-?\d+,\d+")
_WORDING = {
    "missing": "is required",
    "float_parsing": "should be a number",
    "float_type": "should be a number",
    "int_parsing": "should be a whole number",
    "tuple_type": "should be a list, such as [a, b]",
    "model_type": "should be a mapping of keys to values",
    "dict_type": "should be a mapping of keys to values",
}


def load_site(path: str | Path) -> Site:
    """Raises `InputError` with the line and the key of each mistake."""
    return _load(Path(path), planning=False)


def load_planned_site(path: Path) -> Site:
    """Of a mine that may have too few sensors to locate with, or none yet."""
    return _load(path, planning=True)


def sensor_table_of(path: Path) -> Path | None:
    """The file that a valid site file takes its sensors from."""
    sensors = (_respelled(Document(path).data, Site).get("seismic") or {}).get("sensors")
    return path.parent / sensors if isinstance(sensors, str) else None


def _load(path: Path, *, planning: bool) -> Site:
    document = Document(path)
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: is not a site file: `minewatch init` writes one to start from")
    data = _respelled(document.data, Site)
    if isinstance(seismic := data.get("seismic"), dict):
        _add_sensors(document, seismic, data)
        if planning and seismic.get("sensors") is None:
            seismic["sensors"] = []
        if "calibration" in seismic:
            _apply_calibration(seismic, path.parent / str(seismic.pop("calibration")))
    if isinstance(water := data.get("water"), dict) and isinstance(tariff := water.get("tariff"), dict):
        _add_prices(document, tariff, data)
    site = _validated(document, Site, data, (), planning=planning)
    _check_column_names(document, site)
    return site


def _validated(
    document: Document, model: type[_Model], data: object, place: Place, *, planning: bool = False
) -> _Model:
    try:
        return model.model_validate(data, context={"folder": document.path.parent.resolve(), "planning": planning})
    except ValidationError as error:
        # A list whose only item is wrong is also reported as too short, which would mislead.
        faults = [fault for fault in error.errors() if fault["type"] != "too_short" or not fault["input"]]
        raise InputError("\n".join(_describe(document, fault, place) for fault in faults[:10])) from None


def _add_sensors(document: Document, seismic: dict[str, Any], data: dict[str, Any]) -> None:
    """They are part of the site, so the settings that reading them needs are checked ahead of the rest."""
    sensors = seismic.get("sensors")
    if isinstance(sensors, list) and len(sensors) > MOST_SENSORS:
        line = document.line_of(("seismic", "sensors"))
        raise InputError(f"{document.path} line {line}: a site has at most {MOST_SENSORS:,} sensors")
    if not isinstance(sensors, str):
        return
    anchor = None
    if "georeference" in seismic:
        anchor = _validated(document, Georeference, seismic["georeference"], ("seismic", "georeference"))
    if not xml_root(path := document.path.parent / sensors):
        tables, zone = _for_tables(document, data)
        seismic["sensors"] = read_sensors(path, tables, anchor, zone)
        return
    seismic["sensors"], has_responses = read_stations(path, anchor)
    if has_responses and isinstance(size := seismic.get("size", {}), dict):
        seismic["size"] = {"stationxml": sensors} | size


def _add_prices(document: Document, tariff: dict[str, Any], data: dict[str, Any]) -> None:
    if isinstance(series := tariff.get("series"), str):
        tariff["series"] = read_prices(document.path.parent / series, *_for_tables(document, data))
    elif "series" in tariff:
        line = document.line_of(("water", "tariff", "series"))
        raise InputError(f"{document.path} line {line}: water.tariff.series: name a table of times and prices")


def _for_tables(document: Document, data: dict[str, Any]) -> tuple[Tables, ZoneInfo | None]:
    tables, zone = _validated(document, Tables, data.get("tables", {}), ("tables",)), str(data.get("timezone"))
    return tables, ZoneInfo(zone) if is_zone(zone) else None


def _check_column_names(document: Document, site: Site) -> None:
    if site.tables == Tables():
        return
    layouts = CATALOGUE, SENSORS, BLASTS, PICKS, PRICES, TUNNELS, reading_layout(Validator(site))
    known = {name for layout in layouts for name in layout.columns}
    for pattern, own in ((None, site.tables), *site.tables.files.items()):
        for key, name in [*product(["columns"], own.columns), *product(["units"], own.units)]:
            if name not in known:
                line = document.line_of(("tables", key, name) if pattern is None else ("tables", "files", pattern))
                cause = f'"{name}" is neither a column nor a parameter that the site file names'
                hint = (
                    suggestion(name, known)
                    or ": write minewatch's name as the key, and the file's heading or unit as its value"
                )
                raise InputError(f"{document.path} line {line}: tables.{key}: {cause}{hint}")


def _apply_calibration(seismic: dict[str, Any], path: Path) -> None:
    """Its model replaces the site file's own. Factors alone scale that."""
    data = Document(path).data
    calibration = data if isinstance(data, dict) else {}
    velocity = calibration.get("velocity")
    if not isinstance(velocity, dict) or calibration.keys() - {"velocity", "delays"}:
        raise InputError(f"{path}: is not a calibration file: `minewatch calibrate --output` writes one")
    own: Any = seismic.get("velocity")
    scales = isinstance(own, dict) and not velocity.keys() & {"vp", "layers", "profile", "grid"}
    seismic |= calibration | {"velocity": own | velocity if scales else velocity}


def _respelled(value: Any, annotation: object) -> Any:
    """With keys and keywords in the letter case of the settings, and a point for a decimal comma."""
    for kind in _alternatives(annotation):
        origin, inner = get_origin(kind), get_args(kind)
        if isinstance(value, dict) and origin is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            return _respelled_keys(value, kind)
        if isinstance(value, dict) and origin is dict:
            return {key: _respelled(item, inner[1]) for key, item in value.items()}
        if isinstance(value, list) and origin is tuple and inner:
            return [_respelled(item, inner[0]) for item in value]
        if isinstance(value, str) and origin is Literal and value.lower() in inner:
            return value.lower()
        if isinstance(value, str) and kind is float and _DECIMAL_COMMA.fullmatch(value):
            return value.replace(",", ".")
    return value


def _respelled_keys(values: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    kinds = {field.alias or name: field.annotation for name, field in model.model_fields.items()}
    result: dict[str, Any] = {}
    for key, value in values.items():
        name = key.lower() if key.lower() in (*kinds, "calibration") and key.lower() not in (*values, *result) else key
        result[name] = _respelled(value, kinds.get(name))
    if "timezone" in kinds and isinstance(zone := result.get("timezone"), str) and not is_zone(zone):
        result["timezone"] = next((name for name in available_timezones() if name.lower() == zone.lower()), zone)
    return result


def _alternatives(annotation: object) -> Iterator[object]:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, UnionType):
        for part in inner[:1] if origin is Annotated else inner:
            yield from _alternatives(part)
    else:
        yield annotation


def _describe(document: Document, fault: Mapping[str, Any], within: Place) -> str:
    # Names in angle brackets tell the branches of a union apart, and are not in the file. Nor is "[key]".
    place = (*within, *(part for part in fault["loc"] if not str(part).startswith(("<", "[key]"))))
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in place).lstrip(".")
    if fault["type"] == "extra_forbidden":
        known = _keys_at(place[:-1])
        cause = f"is not a known key{suggestion(str(fault['loc'][-1]), known) or ': use ' + ', '.join(known)}"
    else:
        cause = _WORDING.get(fault["type"]) or fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        may_be_secret = place[:1] == ("notify",) and not {"level", "kinds"} & set(place)
        if isinstance(fault["input"], str) and fault["type"] != "value_error" and not may_be_secret:
            cause += f', not "{fault["input"][:60]}"'
    return f"{document.path} line {document.line_of(place)}: {key}{': ' if key else ''}{cause}"


def _keys_at(place: Place) -> list[str]:
    model: type[BaseModel] = Site
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
