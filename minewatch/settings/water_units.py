"""The units that water readings come in."""

import re
import unicodedata
from typing import NamedTuple


class Scale(NamedTuple):
    """`value * factor + offset`."""

    factor: float = 1.0
    offset: float = 0.0


_US_GALLON_M3 = 0.003785411784
_FACTORS: dict[str, dict[str, float]] = {
    "flow": {
        **{"m3/h": 1, "m3/s": 3600, "m3/min": 60, "m3/d": 1 / 24, "l/s": 3.6, "l/min": 0.06, "l/h": 0.001},
        **{"kl/h": 1, "kl/d": 1 / 24, "megalitre/d": 1000 / 24, "gpm": 60 * _US_GALLON_M3, "cfs": 101.9406477312},
    },
    "volume": {"m3": 1, "kl": 1, "l": 0.001, "megalitre": 1000, "gal": _US_GALLON_M3},
    "length": {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254},
    "concentration": {"mg/l": 1, "ppm": 1, "g/m3": 1, "g/l": 1000, "kg/m3": 1000, "ug/l": 0.001, "ppb": 0.001},
    "conductivity": {"us/cm": 1, "ms/cm": 1000, "ms/m": 10, "ds/m": 1000, "s/m": 10_000},
    "turbidity": {"ntu": 1, "fnu": 1, "ftu": 1},
    "power": {"kw": 1, "w": 0.001, "mw": 1000, "hp": 0.7457},
    "voltage": {"v": 1, "mv": 0.001},
    "acidity": {"ph": 1, "su": 1, "units": 1},
    "share": {"%": 1},
}
_UNITS = {name: (kind, Scale(factor)) for kind, names in _FACTORS.items() for name, factor in names.items()}
_UNITS |= {"c": ("heat", Scale()), "f": ("heat", Scale(5 / 9, -160 / 9)), "k": ("heat", Scale(1, -273.15))}
_SPELLINGS = (
    (r"[\s^()\[\]]|°|deg(rees?)?", ""),
    ("μ", "u"),
    (r"(as)?caco3$", ""),
    (r"^phunits?$", "ph"),
    (r"/(hr|hour)$", "/h"),
    (r"/day$", "/d"),
    (r"/sec$", "/s"),
    (r"^met(er|re)s?$", "m"),
    (r"^(celsius|centigrade)$", "c"),
    (r"^fahrenheit$", "f"),
    (r"^volts?$", "v"),
    (r"^percent$", "%"),
)


def _plain(unit: str) -> str:
    # Only its case tells a megalitre from a millilitre.
    text = unicodedata.normalize("NFKC", re.sub(r"\bML\b", "megalitre", unit)).lower()
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def is_unit(text: str) -> bool:
    """A listed one, or anything of the form lb/gal."""
    return _plain(text) in _UNITS or bool(re.search(r"\w\w/\w", text))


def conversion(unit: str, wanted: str) -> Scale | None:
    """None where the two do not measure the same thing. A unit that is not listed converts only to itself."""
    unit, wanted = _plain(unit), _plain(wanted)
    if unit == wanted:
        return Scale()
    if unit not in _UNITS or wanted not in _UNITS or _UNITS[unit][0] != _UNITS[wanted][0]:
        return None
    given, base = _UNITS[unit][1], _UNITS[wanted][1]
    return Scale(given.factor / base.factor, (given.offset - base.offset) / base.factor)
