"""The table of a tariff's prices over time."""

import re
from datetime import tzinfo
from pathlib import Path

from minewatch.adapters.files.tables.column_headings import Wanted
from minewatch.adapters.files.tables.header_search import TIME_COLUMNS, Layout
from minewatch.adapters.files.tables.table_reader import Row, Table
from minewatch.adapters.files.tables.time_column import TIME_NAMES, TimeColumn, time_columns
from minewatch.errors import InputError
from minewatch.records.times import format_time
from minewatch.settings.table_format import Tables

_PRICE_COLUMNS = {
    "price_per_kwh": Wanted(("price_per_kwh", "price"), allows=bool),
    "price_per_mwh": Wanted(("price_per_mwh",), allows=bool),
}
PRICES = Layout(
    "price|tariff",
    time_columns(*TIME_NAMES, "start", "from") | _PRICE_COLUMNS,
    [TIME_COLUMNS, tuple(_PRICE_COLUMNS)],
    TIME_COLUMNS,
    set(_PRICE_COLUMNS),
)
# A hundredth of the currency, as in c/kWh.
_CENTS = re.compile(r"(?i)\s*(c|ct|cents?|p|¢)\s*/")


def read_prices(path: Path, tables: Tables, zone: tzinfo | None) -> list[tuple[int, float]]:
    """When each price starts, and that price for a kWh, in order of time."""
    table = Table(path, PRICES, tables)
    column = next(name for name in _PRICE_COLUMNS if name in table.columns)
    unit, times = table.unit(column), TimeColumn(table, zone)
    factor = (1e-3 if "mwh" in f"{column} {unit}".lower() else 1.0) * (0.01 if _CENTS.match(unit) else 1.0)

    def parse(row: Row) -> tuple[int, float]:
        price, beside = table.quantity(row, column)
        if price is None or beside:
            raise InputError(f'the price "{row.cells.get(column, "")[:60]}" is not a number')
        return times.of(row), price * factor

    prices: dict[int, float] = {}
    for time_ns, price in table.parse(parse):
        if prices.setdefault(time_ns, price) != price:
            raise InputError(f"{path}: there are two prices for {format_time(time_ns)}: keep one")
    if not prices:
        raise InputError(f"{path}: holds no price")
    return sorted(prices.items())
