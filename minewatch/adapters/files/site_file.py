"""Read and check a site file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ValidationError

from minewatch.adapters.files.tables import read_sensors
from minewatch.adapters.files.text import open_text
from minewatch.adapters.inputs import suggestion
from minewatch.errors import InputError
from minewatch.settings.site import Site

_Place = tuple[str | int, ...]
_MAX_NODES = 1_000_000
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
    path = Path(path)
    document = _Document(path)
    data = document.data
    if not isinstance(data, dict):
        raise InputError(f"{path}: is no site file: `minewatch init` writes one to start from")
    seismic = data.get("seismic")
    if isinstance(seismic, dict) and isinstance(seismic.get("sensors"), str):
        seismic["sensors"] = read_sensors(path.parent / seismic["sensors"])
    if isinstance(seismic, dict) and "calibration" in seismic:
        _apply_calibration(seismic, path.parent / str(seismic.pop("calibration")))
    try:
        return Site.model_validate(data, context={"folder": path.parent.resolve()})
    except ValidationError as error:
        # A list whose only item is wrong is also reported as too short, which would mislead.
        faults = [fault for fault in error.errors() if fault["type"] != "too_short" or not fault["input"]]
        raise InputError("\n".join(document.describe(fault) for fault in faults[:10])) from None


def _apply_calibration(seismic: dict[str, Any], path: Path) -> None:
    """Its speeds replace the site file's own, and its factors scale a model that is not uniform."""
    data = _Document(path).data
    calibration = data if isinstance(data, dict) else {}
    velocity = calibration.get("velocity")
    if not isinstance(velocity, dict) or calibration.keys() - {"velocity", "delays"}:
        raise InputError(f"{path}: is no calibration: `minewatch calibrate --output` writes one")
    own = seismic.get("velocity")
    seismic |= calibration | {
        "velocity": own | velocity if isinstance(own, dict) and "vp" not in velocity else velocity
    }


class _Document:
    """YAML with every scalar left as text, for the settings to convert.

    YAML's own typing would make sensor `010` the number 8 and site `NO` false.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[_Place, int] = {}
        with open_text(path) as file:
            text = file.read().replace("\N{NO-BREAK SPACE}", " ")
        try:
            root = yaml.compose(text, Loader=yaml.SafeLoader)
            self.data = None if root is None else self._convert(root, ())
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = ": indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
            raise InputError(f"{path} line {line}: is not valid YAML: {error.problem}{hint}") from None
        except yaml.YAMLError:
            raise InputError(f"{path}: is not a text file in YAML") from None
        except RecursionError:
            raise InputError(f"{path}: is nested too deeply, or an alias refers to itself") from None

    def _convert(self, node: yaml.Node, place: _Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        if len(self._lines) > _MAX_NODES:
            raise InputError(f"{self._path}: holds over {_MAX_NODES} values")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, i)) for i, item in enumerate(node.value)]
        if not isinstance(node, yaml.MappingNode):
            return None if node.tag.endswith(":null") else node.value
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in own:
                raise InputError(f"{self._path} line {line}: `{name}` is given twice: keep one")
            self._lines[*place, name] = line
            converted = self._convert(value, (*place, name))
            if name == "<<" and isinstance(converted, dict):
                merged |= converted
            else:
                own[name] = converted
        return {name: value for name, value in (merged | own).items() if value is not None}

    def describe(self, fault: Mapping[str, Any]) -> str:
        # Names in angle brackets tell the branches of a union apart, and are not in the file. Nor is "[key]".
        place = tuple(part for part in fault["loc"] if not str(part).startswith(("<", "[key]")))
        line = next(self._lines[place[:n]] for n in range(len(place), -1, -1) if place[:n] in self._lines)
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        if fault["type"] == "extra_forbidden":
            known = _keys_at(place[:-1])
            cause = f"is no known key{suggestion(str(place[-1]), known) or ': use ' + ', '.join(known)}"
        else:
            cause = _WORDING.get(fault["type"]) or fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
            if isinstance(fault["input"], str) and fault["type"] != "value_error":
                cause += f', not "{fault["input"][:60]}"'
        return f"{self._path} line {line}: {key}{': ' if key else ''}{cause}"


def _keys_at(place: _Place) -> list[str]:
    model: type[BaseModel] = Site
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
