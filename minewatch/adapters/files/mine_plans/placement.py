"""Read each plan, put it in the mine's grid, and say what looks wrong with it."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from minewatch.adapters.files.array_cache import cached
from minewatch.adapters.files.mine_plans import dxf_lines
from minewatch.adapters.files.text_files import first_bytes
from minewatch.cache_folder import cache_folder
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records.text import printable
from minewatch.settings.mine_plans import METRES_IN, PlanFile
from minewatch.settings.seismic import Seismic
from minewatch.settings.zones import Box, Point

MOST_MB, _LONGEST_S, _KEPT_DRAWINGS = 50, 180, 100
_STATED_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 21: "us_ft"}


class Layer(NamedTuple):
    """Each line is rows of x, y and z. One that is `flat` has no elevations, and is drawn in plan alone."""

    file: str
    name: str
    lines: list[NDArray[np.float64]]
    labels: list[tuple[str, Point]]
    flat: bool


class Plans(NamedTuple):
    """`remarks` has a sentence or more for each file that is in doubt, and `refused` for each that is not drawn."""

    layers: list[Layer]
    remarks: dict[str, str]
    refused: dict[str, str]


def read_plans(settings: Seismic) -> Plans:
    plans = Plans([], {}, {})
    for entry in settings.plans:
        try:
            layers, remarks = _placed(entry, _drawing(entry, settings.cache_dir or cache_folder()), settings.volume)
        except InputError as error:
            plans.refused[str(entry.path)] = str(error).removeprefix(f"{entry.path}: ")
            continue
        plans.layers.extend(layers)
        if remarks:
            plans.remarks[str(entry.path)] = "; ".join(remarks)
    return plans


def layers_to_draw(settings: Seismic) -> list[Layer]:
    """For a picture, which is still worth having without its plans."""
    plans = read_plans(settings)
    for file, remark in plans.remarks.items():
        log.warning(f"the plan {remark}", file=file)
    for file, reason in plans.refused.items():
        log.warning(f"the plan is not drawn: it {reason}", file=file)
    return plans.layers


def _drawing(entry: PlanFile, cache_dir: Path) -> dict[str, Any]:
    path = entry.path
    if path.exists() and not path.is_file():
        raise InputError("is not a file")
    if (start := first_bytes(path, 4)) in (b"AC10", b""):
        raise InputError("is DWG: save it as DXF" if start else "is empty")
    if path.stat().st_size > MOST_MB * 1e6:
        raise InputError(f"is larger than {MOST_MB} MB: export only the layers that are needed")
    sources = repr(entry.layers).encode(), first_bytes(path, MOST_MB * 1_000_000), Path(dxf_lines.__file__).read_bytes()
    (text,) = cached(cache_dir / "plans", sources, lambda: [np.frombuffer(_read(entry), np.uint8)], _KEPT_DRAWINGS)
    drawing: dict[str, Any] = json.loads(text.tobytes())
    if "refused" in drawing:
        raise InputError(drawing["refused"])
    if not drawing["layers"]:
        others = "".join(f", and {count} {kind} cannot be drawn" for kind, count in drawing["passed_over"].items())
        raise InputError(f"has nothing to draw. Its layers are {', '.join(drawing['all_layers'][:20])}{others}")
    return drawing


def _read(entry: PlanFile) -> bytes:
    command = [sys.executable, "-P", dxf_lines.__file__, str(entry.path), *entry.layers]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    try:
        return subprocess.run(command, capture_output=True, timeout=_LONGEST_S, env=one_thread, check=True).stdout
    except subprocess.TimeoutExpired:
        raise InputError(f"takes more than {_LONGEST_S} s to read: export it with less detail") from None
    except (subprocess.CalledProcessError, OSError) as error:
        said = (getattr(error, "stderr", b"") or b"").decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"could not be read: {said[:200] or 'the reader ended early'}") from None


def _placed(entry: PlanFile, drawing: dict[str, Any], volume: Box) -> tuple[list[Layer], list[str]]:
    lines = [line for layer in drawing["layers"].values() for line in layer["lines"]]
    labels = [at for layer in drawing["layers"].values() for _, at in layer["labels"]]
    points = np.concatenate([*lines, *labels]).reshape(-1, 3)
    units, remarks = _units(entry, _STATED_UNITS.get(drawing["units"], "m"), points, volume)
    layers = [_layer(entry, name, own, METRES_IN[units], volume) for name, own in drawing["layers"].items()]
    raised = [line for layer in layers if not layer.flat for line in layer.lines]
    if not _reaches(points * METRES_IN[units], volume, (0, 1)):
        x, y, _ = np.median(points, axis=0) * METRES_IN[units]
        remarks.append(f"lies far from the volume, around x {x:z.0f}, y {y:z.0f}: check its grid and its `units`")
    elif raised and not _reaches(np.concatenate(raised), volume, (2,)):
        z = np.median(np.concatenate(raised)[:, 2])
        remarks.append(f"lies far above or below the volume, around z {z:z.0f}: check its datum, or give it a `z`")
    return layers, remarks + list(_losses(entry, drawing))


def _units(entry: PlanFile, stated: str, points: NDArray[np.float64], volume: Box) -> tuple[str, list[str]]:
    """CAD programs often state inches or millimetres for a drawing in metres, so the reading that fits is taken."""
    if entry.units or stated == "m":
        return entry.units or "m", []
    units = min(("m", stated), key=lambda name: _misfit(points * METRES_IN[name], volume))
    taken = "is converted from them" if units == stated else "is taken as metres, which fit the volume better"
    return units, [f"states its units as {stated}, and {taken}: set `units` to confirm or change that"]


def _misfit(points: NDArray[np.float64], volume: Box) -> float:
    """How far the corners of the drawing, without its strays, lie from those of the volume in plan."""
    corners = np.percentile(points[:, :2], (2, 98), axis=0)
    return float(np.linalg.norm(corners - np.transpose(volume.spans[:2])))


def _reaches(points: NDArray[np.float64], volume: Box, axes: tuple[int, ...]) -> bool:
    spans = [(points[:, axis], *volume.spans[axis]) for axis in axes]
    return all(at.max() >= low - (high - low) / 2 and at.min() <= high + (high - low) / 2 for at, low, high in spans)


def _layer(entry: PlanFile, name: str, own: dict[str, Any], metres: float, volume: Box) -> Layer:
    def in_grid(values: list[float]) -> NDArray[np.float64]:
        points: NDArray[np.float64] = np.reshape(values, (-1, 3)) * metres
        points[:, 2] = points[:, 2] if entry.z is None else entry.z
        return points

    lines = list(map(in_grid, own["lines"]))
    labels = [(text, tuple(in_grid(at)[0].tolist())) for text, at in own["labels"]]
    # A drawing in two dimensions often has a few strays at other elevations.
    at_zero = 2 * sum(bool(np.abs(line[:, 2]).max() > 0.01) for line in lines) <= len(lines)
    flat = at_zero and entry.z is None and not volume.z[0] <= 0 <= volume.z[1]
    return Layer(entry.path.name, printable(name), lines, labels, flat)


def _losses(entry: PlanFile, drawing: dict[str, Any]) -> Iterator[str]:
    if drawing["repaired"]:
        yield "is damaged, and is drawn as far as it could be repaired"
    if passed_over := drawing["passed_over"]:
        yield f"has parts that are not drawn: {', '.join(f'{count} {kind}' for kind, count in passed_over.items())}"
    drawn = {name.lower() for name in drawing["layers"]}
    if missing := [name for name in entry.layers if name.lower() not in drawn]:
        yield f"has nothing on the layers {', '.join(missing)}"
