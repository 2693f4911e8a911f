"""Find a table's heading, and work out what each of its columns holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.readers.sheet import Sheet

_MOST_HEADING_ROWS = 3


@dataclass(frozen=True)
class Column:
    """A column of values, with whatever its heading says about them."""

    index: int
    heading: str
    quantity: str | None = None
    sex: str | None = None
    period: v.Period | None = None
    age: tuple[int, float | None] | None = None


@dataclass
class Header:
    row: int
    body: int
    keys: dict[str, int]
    columns: list[Column] = field(default_factory=list)
    titles_end: int = 0

    @property
    def row_key(self) -> str:
        return "age" if "age" in self.keys else next(iter(self.keys))


def find_header(sheet: Sheet, start: int) -> Header | None:
    return next(filter(None, (header_at(sheet, row, start) for row in range(start, len(sheet.rows)))), None)


def header_at(sheet: Sheet, row: int, start: int) -> Header | None:
    cells = [v.text(cell) for cell in sheet.rows[row]]
    filled = [index for index, cell in enumerate(cells) if cell]
    if len(filled) < 2:
        return None
    keys = _keys(cells)
    rest = [index for index in filled if not v.key_named(cells[index])]
    corner = filled[0] - 1 if filled[0] > 0 and not keys and len(sheet.rows) > row + 1 else None
    if corner is not None and all(v.parse_period(cells[index]) for index in rest):
        keys["age"] = corner
    if "age" in keys:
        return _ages_down(sheet, row, start, keys)
    ages = {index: age for index in rest if (age := v.parse_age(cells[index])) and age[0] < 200}
    starts = [age[0] for age in ages.values()]
    if len(ages) >= 4 and all(a < b for a, b in pairwise(starts)):
        if corner is not None and v.parse_period(sheet.cell(row + 1, corner)):
            keys["year"] = corner
        if keys:
            return Header(row, row + 1, keys, [Column(i, cells[i], age=age) for i, age in ages.items()], row)
    return None


def _keys(cells: list[str]) -> dict[str, int]:
    keys: dict[str, int] = {}
    # A column called x gives way to one called age: R and pandas write row numbers under such names.
    for index, cell in sorted(enumerate(cells), key=lambda pair: v.words(pair[1]) == "x"):
        if key := v.key_named(cell):
            keys.setdefault(key, index)
    return keys


def _ages_down(sheet: Sheet, row: int, start: int, keys: dict[str, int]) -> Header | None:
    following = [r for r in range(row + 1, min(row + 12, len(sheet.rows))) if _has_content(sheet.rows[r])]
    first = next((r for r in following if v.parse_age(sheet.cell(r, keys["age"]))), None)
    if first is None:
        return None
    # Rows between are more heading if they hold no numbers but years; a lone label starts a section.
    below = []
    for r in following[: following.index(first)][: _MOST_HEADING_ROWS - 1]:
        cells = [cell for cell in sheet.rows[r] if v.text(cell)]
        if any(is_number(cell) and not v.parse_period(cell) for cell in cells):
            break
        if len(cells) > 1 or v.quantity_named(cells[0]):
            below.append(r)
    above = (
        row - 1 if row > start and _groups_columns(sheet.rows[row - 1]) and sheet.separator != " " else row
    )
    heading_rows = [*range(above, row + 1), *below]
    if below:
        keys = _keys([v.text(cell) for cell in sheet.rows[below[-1]]]) | keys
    width = max(len(sheet.rows[r]) for r in heading_rows)
    layers = [[v.text(sheet.cell(r, c)) for c in range(width)] for r in heading_rows]
    for layer in layers[:-1]:  # a merged cell names every column that it spans
        for c in range(1, width):
            layer[c] = layer[c] or ("" if v.key_named(layer[c - 1]) else layer[c - 1])
    columns = [
        _column(c, labels[::-1])
        for c, labels in enumerate(zip(*layers, strict=True))
        if c not in keys.values() and labels[-1] and not v.key_named(labels[-1])
    ]
    if not columns:
        return None
    return Header(row, heading_rows[-1] + 1, keys, _settle_symbols(columns), above)


def _has_content(cells: list) -> bool:
    return any(v.words(cell) for cell in cells)


def _groups_columns(cells: list) -> bool:
    """Whether a row names several sexes, periods or quantities, each over its own columns."""
    short = [cell for cell in cells if v.text(cell)]
    by_quantity = all(v.quantity_named(cell) and len(v.words(cell).split()) <= 2 for cell in short)
    named = ({name(cell) for cell in short} - {None} for name in (v.sex_named, v.parse_period))
    return any(len(found) > 1 for found in named) or (by_quantity and len(short) > 1)


def _column(index: int, labels: tuple[str, ...]) -> Column:
    """`labels` run from the lowest heading row up, and the lowest that speaks is believed."""

    def first(*readers: Callable[[str], Any]) -> Any:
        return next((found for label in labels for read in readers if (found := read(label))), None)

    lettered = re.fullmatch(r"([mf])|([mf]) (?!x$)\w{2,}|\w{2,} ([mf])", v.words(labels[0]))
    sex = first(v.sex_named) or (v.parse_sex(lettered[lettered.lastindex or 0]) if lettered else None)
    quantity, period = first(v.quantity_named), first(v.parse_period, v.period_named)
    return Column(index, " ".join(filter(None, labels)), quantity, sex, period)


def _settle_symbols(columns: list[Column]) -> list[Column]:
    """Case tells lx from Lx, and the life table's dx and mx from the commutation columns Dx and Mx."""
    symbols = [re.sub(r"[()_ ]", "", column.heading)[:2] for column in columns]
    quantities = {column.quantity for column in columns}
    settled: list[Column] = []
    for column, symbol in zip(columns, symbols, strict=True):
        quantity = column.quantity
        repeated = symbol.lower() in map(str.lower, symbols[: len(settled)]) and symbol.lower() == "lx"
        if (
            (symbol == "Lx" and "lx" in symbols)
            or (repeated and not column.sex and not column.period)
            or (quantity == "mx" and "qx" in quantities and "nx" in map(str.lower, symbols))
        ):
            quantity = "other"
        elif quantity in ("dx", "ex") and not {"qx", "mx", "lx"} & quantities:
            quantity = (
                {"dx": "deaths", "ex": "exposure"}[quantity] if symbol.lower() == quantity else quantity
            )
        settled.append(replace(column, quantity=quantity))
    return settled
