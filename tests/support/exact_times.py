"""First arrivals through flat layers by ray shooting, sharing nothing with the project's own code."""

import math
from itertools import pairwise

from scipy.optimize import brentq


def _legs(layers, z_from, z_to):
    """(thickness, speed) of each layer that lies between two elevations."""
    low, high = sorted((z_from, z_to))
    edges = [math.inf, *(top for top, _ in layers[1:]), -math.inf]
    spans = (min(high, top) - max(low, bottom) for top, bottom in pairwise(edges))
    return [(span, speed) for span, (_, speed) in zip(spans, layers, strict=True) if span > 0]


def _offset(legs, p):
    return sum(span * math.tan(math.asin(p * speed)) for span, speed in legs)


def _time(legs, p, offset):
    return p * offset + sum(span * math.sqrt(speed**-2 - p * p) for span, speed in legs)


def direct(layers, source, sensor):
    """`layers` are (top, speed), from the top down."""
    legs, offset = _legs(layers, source[2], sensor[2]), math.dist(source[:2], sensor[:2])
    grazing = (1 - 1e-15) / max(speed for _, speed in legs)
    reaches = _offset(legs, grazing) > offset
    return _time(
        legs, brentq(lambda p: _offset(legs, p) - offset, 0, grazing, xtol=1e-20) if reaches else grazing, offset
    )


def head(layers, source, sensor):
    """Infinity where there is no head wave."""
    offset, best = math.dist(source[:2], sensor[:2]), math.inf
    for (_, above), (contact, below) in pairwise(layers):
        if (source[2] - contact) * (sensor[2] - contact) > 0:
            speed = below if source[2] > contact else above
            legs = _legs(layers, source[2], contact) + _legs(layers, sensor[2], contact)
            if all(slower < speed for _, slower in legs) and _offset(legs, 1 / speed) <= offset:
                best = min(best, _time(legs, 1 / speed, offset))
    return best


def first(layers, source, sensor):
    return min(direct(layers, source, sensor), head(layers, source, sensor))
