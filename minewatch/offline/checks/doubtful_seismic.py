"""What is valid in the `seismic` section, but can hardly be meant."""

import math
from collections.abc import Iterator, Sequence
from statistics import median

from minewatch.settings.seismic import Seismic
from minewatch.settings.sensors import Sensor
from minewatch.settings.zones import Box, Point, Zone

_FOOT_M = 0.3048
# No rock of the crust is faster, and in none is S nearer to P or further from it.
_FASTEST_P_M_S, _RATIOS = 8000.0, (1.35, 4.0)
# No geophone gives more volts for each m/s, and no digitiser more counts for each m/s.
_MOST_VOLTS, _MOST_COUNTS = 900, 1e13
_LARGEST_MAGNITUDE, _STRONGEST_M_S = 5.5, 3.0


def seismic_doubts(seismic: Seismic) -> Iterator[str]:
    for doubts in (_of_positions, _of_speeds, _of_places, _of_sensitivities, _of_rules):
        yield from doubts(seismic)


def _listed(sensors: Sequence[Sensor]) -> str:
    return ", ".join(sensor.id for sensor in sensors[:20]) + f" and {len(sensors) - 20} more" * (len(sensors) > 20)


def _outside_m(box: Box, point: Point) -> float:
    return math.hypot(*(max(low - at, at - high, 0) for at, (low, high) in zip(point, box.spans, strict=True)))


def _of_positions(seismic: Seismic) -> Iterator[str]:
    volume, points = seismic.volume, [sensor.position for sensor in seismic.sensors]
    if not points:
        return
    xs, ys, _ = axes = list(zip(*points, strict=True))
    widths_m = [high - low for low, high in volume.spans]
    size_m, spread = math.hypot(*widths_m), max(max(xs) - min(xs), max(ys) - min(ys))
    if 0 < spread < min(1, min(widths_m[:2]) / 50) and max(map(abs, (*xs, *ys))) <= 360:
        yield (
            f"the sensors' x and y span only {spread:.2g}, so they look like degrees, but they are read as metres. "
            "If they are degrees, name the columns `longitude` and `latitude`, and set `seismic.georeference`"
        )
        return
    for name, values, (low, high) in zip("xyz", axes, volume.spans, strict=True):
        if min(values) > high + size_m / 2 or max(values) < low - size_m / 2:
            yield (
                f"every sensor is far outside the volume in {name}: "
                "check that the sensors and `volume` use the same grid, with z up"
            )

    def inside(moved: Sequence[Point]) -> float:
        return sum(_outside_m(volume, point) <= size_m / 20 for point in moved) / len(points)

    slips = {
        "the sign of z were reversed: z is an elevation, not a depth": [(x, y, -z) for x, y, z in points],
        "x and y were swapped": [(y, x, z) for x, y, z in points],
        "x and y were converted from feet to metres": [(x * _FOOT_M, y * _FOOT_M, z) for x, y, z in points],
        "x, y and z were converted from feet to metres": [
            (x * _FOOT_M, y * _FOOT_M, z * _FOOT_M) for x, y, z in points
        ],
    }
    if inside(points) < 0.3 and (slip := next((text for text, moved in slips.items() if inside(moved) > 0.8), None)):
        yield f"most sensors lie outside the volume, and would lie inside it if {slip}"


def _of_speeds(seismic: Seismic) -> Iterator[str]:
    velocity = seismic.velocity
    levels = velocity.layers or velocity.profile or ()
    pairs = [(level.vp, level.vs) for level in levels]
    if velocity.vp is not None:
        vp, vs = (min(own) if isinstance(own, tuple) else own for own in (velocity.vp, velocity.vs))
        pairs = [(vp or 0, None if isinstance(velocity.vp, tuple) else vs)]
    if (fastest := max((vp for vp, _ in pairs), default=0)) > _FASTEST_P_M_S:
        yield f"no rock in a mine has a P speed of {fastest:g} m/s. If that is in ft/s, write {fastest * _FOOT_M:.0f}"
    # Only soil, which is slow, has a greater ratio.
    ratios = (vp / vs for vp, vs in pairs if vs and (vp / vs < _RATIOS[0] or (vp / vs > _RATIOS[1] and vp > 2500)))
    if ratio := next(ratios, None):
        yield f"Vp is {ratio:.3g} times Vs, but in rock it is 1.5 to 2 times: check that both are in m/s"
    low, high = seismic.volume.z
    if (
        len(levels) > 1
        and high < 0 <= levels[-1].elevation
        and levels[0].vp > levels[-1].vp
        and -low > levels[-1].elevation
    ):
        yield "the velocity model lies wholly above the volume, and is fastest at its top: give elevations, not depths"


def _bounds(zone: Zone) -> Sequence[tuple[float, float]]:
    if zone.sphere:
        return [(at - zone.sphere.radius_m, at + zone.sphere.radius_m) for at in zone.sphere.centre]
    if zone.polygon:
        return [*((min(axis), max(axis)) for axis in zip(*zone.polygon.points, strict=True)), zone.polygon.z]
    assert zone.box
    return zone.box.spans


def _of_places(seismic: Seismic) -> Iterator[str]:
    volume = seismic.volume
    for zone in seismic.zones:
        spans = zip("xyz", _bounds(zone), volume.spans, strict=True)
        if apart := [axis for axis, own, whole in spans if own[0] >= whole[1] or own[1] <= whole[0]]:
            rules = ", ".join(rule.id for rule in seismic.rules.each() if rule.zone == zone.id)
            yield (
                f'zone "{zone.id}" lies outside the volume in {" and ".join(apart)}, so no event can be located in it'
                + f", and its rules ({rules}) can never fire" * bool(rules)
            )
    size_m = math.hypot(*(high - low for low, high in volume.spans))
    for place in seismic.workplaces:
        x, y, z = place.position
        away_m = _outside_m(volume, place.position)
        if away_m > size_m or (away_m > size_m / 2 and volume.holds((x, y, -z))):
            yield (
                f'workplace "{place.id}" is {away_m:.0f} m outside the volume: '
                "check that it uses the same grid as `volume`, with z up"
            )


def _of_sensitivities(seismic: Seismic) -> Iterator[str]:
    stated = [sensor for sensor in seismic.sensors if sensor.sensitivity]
    for sensor in stated:
        if sensor.kind and not sensor.is_accelerometer and "geo" not in sensor.kind.lower():
            yield (
                f'sensor {sensor.id} is of the kind "{sensor.kind}", which is not known, so it is treated as a geophone'
            )
    if in_volts := [sensor for sensor in stated if 1 < (sensor.sensitivity or 0) < _MOST_VOLTS]:
        yield (
            f"the sensitivity of {_listed(in_volts)} looks like a datasheet's volts per m/s. Unless the samples are "
            "in volts, magnitudes will be far too large: multiply it by the digitiser's counts per volt"
        )
    if inverted := [sensor for sensor in stated if (sensor.sensitivity or 0) < 0.01]:
        yield f"the sensitivity of {_listed(inverted)} looks like m/s per count: give it in counts per m/s"
    if huge := [sensor for sensor in stated if (sensor.sensitivity or 0) > _MOST_COUNTS]:
        yield f"the sensitivity of {_listed(huge)} is higher than any geophone's: give it in counts per m/s"
    geophones = [
        sensor for sensor in stated if not sensor.is_accelerometer and sensor not in (*in_volts, *inverted, *huge)
    ]
    usual = median([sensor.sensitivity or 0 for sensor in geophones] or [1])
    if odd := [sensor for sensor in geophones if abs(math.log10((sensor.sensitivity or 1) / usual)) >= 2.9]:
        yield (
            f"the sensitivity of {_listed(odd)} differs a thousandfold or more from the other sensors': check its unit"
        )


def _of_rules(seismic: Seismic) -> Iterator[str]:
    if seismic.association.min_sensors > len(seismic.sensors):
        yield (
            f"an event needs {seismic.association.min_sensors} sensors and the site has {len(seismic.sensors)}, "
            "so none can be detected: lower `association.min_sensors`"
        )
    for rule in seismic.rules.large_event:
        if (magnitude := max(rule.magnitude.values(), default=0)) > _LARGEST_MAGNITUDE:
            yield (
                f'rule "{rule.id}" fires only at magnitude {magnitude:g}, which hardly any mine has had: '
                "check its `magnitude`"
            )
        if (ppv_m_s := max(rule.ppv_m_s.values(), default=0)) > _STRONGEST_M_S:
            yield f'rule "{rule.id}" fires only at a PPV of {ppv_m_s:g} m/s. If that is mm/s, write {ppv_m_s / 1000:g}'
        for by_level in (rule.magnitude, rule.ppv_m_s):
            if by_level.get("warning", -math.inf) >= by_level.get("critical", math.inf):
                yield f'rule "{rule.id}" can never give a warning: set its `warning` threshold below its `critical` one'
    for silence in seismic.rules.silence:
        if silence.of == "data" and not any(seismic.in_zone(silence.zone, s.position) for s in seismic.sensors):
            yield (
                f'rule "{silence.id}" watches for data from the sensors in zone "{silence.zone}", '
                "but that zone has no sensors"
            )
