"""A DXF file as lines and labels, by ezdxf.

It runs as a process of its own. Reading is slow, and blocks within blocks can unfold to any size, so it must share
neither the service's interpreter nor its memory.
"""

import json
import logging
import math
import os
import resource
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

MOST_POINTS, MOST_LABELS, MOST_MEMORY_MB = 400_000, 2000, 1500
_MOST_ENTITIES, _DEEPEST_BLOCK = 1_000_000, 20
# A curve may stray from its chords by this share of its own size.
_CURVE_ERROR = 0.004
_FURTHEST = 1e12
_NOT_DRAWN = frozenset({"POINT", "VIEWPORT", "ATTDEF", "XLINE", "RAY", "WIPEOUT"})


class _Refused(Exception):
    pass


class _Drawing:
    def __init__(self, document: Any, wanted: list[str]) -> None:
        self._hidden = {layer.dxf.name.lower() for layer in document.layers if layer.is_off() or layer.is_frozen()}
        self._wanted = {name.lower() for name in wanted}
        self._entities = self._points = self._labels = 0
        self.layers = defaultdict[str, dict[str, list[Any]]](lambda: {"lines": [], "labels": []})
        self.passed_over = Counter[str]()

    def add(self, entities: Iterable[Any], block_layer: str = "0", depth: int = 0) -> None:
        """What a block has on layer 0 is on the layer that the block was inserted on."""
        if depth > _DEEPEST_BLOCK:
            raise _Refused(f"has blocks nested more than {_DEEPEST_BLOCK} deep, or a block that contains itself")
        for entity in entities:
            self._entities += 1
            if self._entities > _MOST_ENTITIES:
                raise _Refused(
                    f"has more than {_MOST_ENTITIES:,} entities once its blocks are expanded: "
                    "export it with less detail"
                )
            kind, own = entity.dxftype(), getattr(entity.dxf, "layer", "0")
            layer = block_layer if own == "0" else own
            try:
                if kind == "INSERT":
                    parts = (
                        entity.multi_insert() if entity.mcount > 1 else (*entity.attribs, *entity.virtual_entities())
                    )
                    self.add(parts, layer, depth + 1)
                elif self._is_shown(layer) and kind not in _NOT_DRAWN:
                    self._add_shape(entity, layer, depth)
            except (_Refused, MemoryError):
                raise
            # ezdxf has many ways to say that one entity is malformed, and the others are still worth drawing.
            except Exception:
                self.passed_over[f"malformed {kind}"] += 1

    def _is_shown(self, layer: str) -> bool:
        return layer.lower() in self._wanted if self._wanted else layer.lower() not in self._hidden

    def _add_shape(self, entity: Any, layer: str, depth: int) -> None:
        if (kind := entity.dxftype()) in ("TEXT", "ATTRIB", "MTEXT"):
            at = entity.dxf.insert if kind == "MTEXT" else entity.ocs().to_wcs(entity.get_placement()[1])
            text = "".join(filter(str.isprintable, " ".join(entity.plain_text().split())))[:100]
            self._labels += bool(text)
            if self._labels > MOST_LABELS:
                self.passed_over[f"labels beyond the first {MOST_LABELS:,}"] += 1
            elif text:
                self.layers[layer]["labels"].append([text, _checked([at])])
        elif kind in ("DIMENSION", "LEADER", "MULTILEADER", "MLINE", "ACAD_PROXY_ENTITY"):
            self.add(entity.virtual_entities(), layer, depth + 1)
        elif lines := [_checked(line) for line in _lines_of(entity) if len(line) > 1]:
            self.layers[layer]["lines"] += lines
            self._points += sum(map(len, lines)) // 3
            if self._points > MOST_POINTS:
                raise _Refused(f"has more than {MOST_POINTS:,} points to draw: choose some `layers`, or simplify it")
        else:
            self.passed_over[kind] += 1


def _checked(points: Iterable[Any]) -> list[float]:
    values = [float(value) for point in points for value in point]
    if not all(abs(value) < _FURTHEST for value in values):
        raise ValueError
    return values


def _lines_of(entity: Any) -> Iterator[list[Any]]:
    """A mesh as its edges, a hatch as its outline, and a curve as chords."""
    from ezdxf import disassemble, path

    kind = entity.dxftype()
    if kind in ("LINE", "3DFACE"):
        yield [entity.dxf.start, entity.dxf.end] if kind == "LINE" else list(entity.wcs_vertices(close=True))
        return
    if kind in ("HATCH", "MPOLYGON"):
        paths = list(path.from_hatch(entity))
    elif kind == "MESH" or (kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)):
        mesh: Any = disassemble.make_primitive(entity).mesh
        sides = (sorted(pair) for face in mesh.faces for pair in zip(face, (*face[1:], face[0]), strict=True))
        yield from ([mesh.vertices[a], mesh.vertices[b]] for a, b in sorted(set(map(tuple, sides))) if a != b)
        return
    elif kind in ("LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "HELIX", "SOLID", "TRACE"):
        paths = [path.make_path(entity)]
    else:
        return
    for part in (part for whole in paths for part in whole.sub_paths()):
        corners = part.control_vertices()
        size = math.fsum(a.distance(b) for a, b in pairwise(corners)) / max(len(part), 1)
        yield list(part.flattening(max(_CURVE_ERROR * size, 1e-6), 2))


def _read(file: str, wanted: list[str]) -> dict[str, Any]:
    import ezdxf
    from ezdxf import recover

    logging.disable()
    repaired = False
    try:
        document = ezdxf.readfile(file)  # type: ignore[attr-defined]
    except MemoryError:
        raise
    except Exception:
        document, repaired = recover.readfile(file)[0], True
    drawing = _Drawing(document, wanted)
    drawing.add(document.modelspace())
    found = {"units": document.header.get("$INSUNITS", 0), "repaired": repaired, "passed_over": drawing.passed_over}
    return found | {"layers": drawing.layers, "all_layers": [layer.dxf.name for layer in document.layers]}


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def main() -> None:
    """Takes a file and the layers that are wanted. Prints one JSON object, which has `refused` if it cannot be read."""
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    # A sandbox may forbid either.
    with suppress(OSError):
        os.nice(10)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY_MB << 20, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    try:
        result = _read(sys.argv[1], sys.argv[2:])
    except _Refused as error:
        result = {"refused": str(error)}
    except MemoryError:
        result = {"refused": f"takes more than {MOST_MEMORY_MB:,} MB of memory to read: export it with less detail"}
    except Exception as error:
        result = {"refused": f"is damaged, or is not a DXF file ({str(error)[:200] or type(error).__name__})"}
    json.dump(result, sys.stdout)


if __name__ == "__main__":
    main()
