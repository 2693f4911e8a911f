"""Turn a table into records: one for each sex, period, age and quantity."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.blocks import Block, unreadable
from bayes_mortality.readers.headers import Column
from bayes_mortality.readers.intervals import add_widths
from bayes_mortality.readers.numbers import is_number, parse_columns
from bayes_mortality.readers.options import QUANTITIES, Options
from bayes_mortality.readers.sheet import option

_KEPT = (*QUANTITIES, "ex")
_TYPICAL_LIMIT = {"qx": 1.0, "mx": 2.0}


class UnnamedValuesError(InputError):
    """A table by age that does not say what it holds. In a workbook it may be no mortality table at all."""


def records(block: Block, options: Options) -> pd.DataFrame:
    """Columns: sex, year_start, year_end, age, width, quantity, value, initial, row and column."""
    block = _without_old_territory(block)
    sheet, keys, columns = block.sheet, block.header.keys, _value_columns(block, options)
    values = parse_columns(sheet, block.rows, [column.index for column in columns], options.decimal)
    by_row: dict[str, Any] = {
        role: _key_column(block, role, read)
        for role, read in (("sex", v.parse_sex), ("age", v.parse_age), ("quantity", v.quantity_named))
        if role in keys
    }
    if periods := _row_periods(block):
        by_row["period"] = periods
    pieces = []
    for column, value in zip(columns, values.T, strict=True):
        if column.quantity == "lx":
            _check_survivors(block, column, value)
        sex, period, age, quantity = (_fact(block, column, by_row, options, role) for role in _FACTS)
        period, age = np.array(period).T, np.array(age, dtype=float).T
        piece = {"sex": sex, "year_start": period[0], "year_end": period[1], "age": age[0], "upper": age[1]}
        piece |= {"quantity": quantity, "value": value, "row": block.rows, "column": column.index}
        piece["split"] = period[2]
        piece["stated_scale"] = v.scale_named(column.heading) or np.nan
        piece["initial"] = "initial" in v.words(column.heading)
        piece["width"] = _stated_widths(block)
        pieces.append({name: np.broadcast_to(part, len(block.rows)) for name, part in piece.items()})
    table = pd.DataFrame({name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]})
    if (table.quantity == "rate").any():
        table["quantity"] = table.quantity.replace("rate", _unnamed_quantity(block, options, "rate"))
    table = table[table.quantity.isin(_KEPT)]
    return add_widths(_checked(block, _scaled(block, table, options)), sheet, options)


def _check_survivors(block: Block, column: Column, values: np.ndarray) -> None:
    """Only case tells Lx from lx, and headings lose or gain capitals. Survivors start from a round radix."""
    highest = np.nanmax(values, initial=0)
    if re.search(r"L[_( ]?[xX]", column.heading) and float(f"{highest:.1e}") != highest:
        cause = (
            f"{column.heading!r} holds years lived, which do not give the rates; supply qx, mx or lx. "
            "If these numbers are survivors at exact ages, head the column lx"
        )
        raise block.sheet.error(block.header.row, column.index, cause)


_FACTS = ("sex", "period", "age", "quantity")


def _fact(block: Block, column: Column, by_row: dict[str, Any], options: Options, role: str) -> Any:
    """A key column speaks first, then the column's heading, the nearest title, and the user.

    A title's year may be that of publication, so the user can overrule it.
    """
    if role in by_row and not (role == "period" and column.period):
        return by_row[role]
    if found := getattr(column, role):
        return found
    read: Any = v.sex_named if role == "sex" else v.period_named
    overruled = role == "period" and options.period and "year" in options.aimed and not read(block.sheet.name)
    if found := next(filter(None, map(read, [] if overruled else _labels(block))), getattr(options, role)):
        return found
    lacking = ("sex", "female") if role == "sex" else ("year", "2011")
    raise block.sheet.error(
        block.header.row, None, f"nothing gives the {lacking[0]}; give {option(*lacking)}"
    )


def _labels(block: Block) -> list[str]:
    """A sheet's name comes first, unless the sheet holds several tables."""
    later_table = block.rows[0] > block.header.body + 3 or block.header.row > 30
    return [*block.titles, block.sheet.name] if later_table else [block.sheet.name, *block.titles]


def _value_columns(block: Block, options: Options) -> list[Column]:
    columns = block.header.columns
    named = [column for column in columns if column.quantity in QUANTITIES]
    if {column.quantity for column in named} in ({"deaths"}, {"exposure"}):
        named += [column for column in columns if column.quantity == "rate"]
    if named and "quantity" not in block.header.keys:
        asked = {"deaths", "exposure"} if options.quantity in ("deaths", "exposure") else {options.quantity}
        chosen = [column for column in named if column.quantity in asked] or named
        if {"qx", "mx"} & {column.quantity for column in chosen}:
            chosen = [column for column in chosen if column.quantity != "lx"]  # rounded, where rates are not
        has_mx = any(column.quantity == "mx" for column in chosen)
        return chosen + [column for column in columns if column.quantity == "ex" and not has_mx]
    unnamed = [column for column in columns if column.quantity in (None, "rate")]
    labelled = [column for column in unnamed if column.sex or column.period or column.age or column.quantity]
    unnamed = labelled or [
        c for c in unnamed if any(is_number(block.sheet.cell(r, c.index)) for r in block.rows[:9])
    ]
    if not unnamed or (not labelled and len(unnamed) > 1):
        headings = ", ".join(repr(column.heading) for column in columns[:8])
        cause = f"none of the columns {headings} is qx, mx, lx, deaths or exposure; rename the one to read"
        raise UnnamedValuesError(f"{block.sheet.place(block.header.row)}: {cause}")
    for column in columns[columns.index(unnamed[0]) : columns.index(unnamed[-1])]:
        if column not in unnamed and unnamed[0].period and re.match(r"\d", column.heading):
            raise block.sheet.error(block.header.row, column.index, unreadable(column.heading, "year"))
    if "quantity" in block.header.keys:
        return unnamed
    return [replace(column, quantity=_unnamed_quantity(block, options, column.heading)) for column in unnamed]


def _unnamed_quantity(block: Block, options: Options, heading: str) -> str:
    if options.quantity and "quantity" in options.aimed:
        return options.quantity
    for label in _labels(block):
        # In "Civilian National Population, Death rates (period 1x1)" only the last phrase is the quantity.
        phrase = re.sub(r".*,(?=[^,]*\(period)", "", label)
        quantity = v.quantity_named(phrase)
        if quantity == "rate":
            heading = "rate"
        both = quantity == "deaths" and re.search(r"(?i)\bpop|expos", phrase)
        if (
            quantity in QUANTITIES
            and not both
            and (
                quantity in ("qx", "mx") or v.quantity_named(heading) != "rate" or "valu" in v.words(heading)
            )
        ):
            return quantity
    if options.quantity:
        return options.quantity
    doubt = "qx or mx" if "rate" in v.words(heading) else "qx, mx, lx, deaths or exposure"
    cause = f"nothing says whether the values are {doubt}; give {option('quantity', 'qx')}"
    raise UnnamedValuesError(f"{block.sheet.place(block.header.row)}: {cause}")


def _key_column(block: Block, role: str, read: Callable[[Any], Any]) -> list[Any]:
    """An empty cell repeats the one above, as under a merged cell, if the ages go on rising."""
    sheet, keys = block.sheet, block.header.keys
    known: dict[Any, Any] = {}
    parsed: list[Any] = []
    for position, row in enumerate(block.rows):
        cell = sheet.cell(row, keys[role])
        if cell not in known:
            known[cell] = read(cell) or ("other" if role == "quantity" and v.text(cell) else None)
        if known[cell] is None and (v.text(cell) or not parsed):
            raise sheet.error(row, keys[role], unreadable(cell, role))
        if known[cell] is None and position + 1 < len(block.rows) and position > 1:
            around = [sheet.cell(block.rows[position + step], keys[role]) for step in (-1, 1)]
            if all(map(v.text, around)):
                raise sheet.error(row, keys[role], f"the {role} is missing")
        parsed.append(known[cell] or parsed[-1])
    if role == "sex" and {"1", "2"} & set(map(v.text, known)):
        sheet.notes.append(f"{sheet.label}: sex 1 is read as male and 2 as female.")
    return parsed


def _row_periods(block: Block) -> list[v.Period]:
    keys = block.header.keys
    if not ("year_start" in keys and "year_end" in keys):
        return _key_column(block, "year", v.parse_period) if "year" in keys else []
    starts, ends = (_key_column(block, role, v.parse_period) for role in ("year_start", "year_end"))
    for row, start, end in zip(block.rows, starts, ends, strict=True):
        if end[1] < start[0]:
            raise block.sheet.error(row, keys["year_end"], f"the period ends in {end[1]}, before its start")
    return [(start[0], end[1], 0) for start, end in zip(starts, ends, strict=True)]


def _stated_widths(block: Block) -> np.ndarray | float:
    if "width" not in block.header.keys:
        return np.nan
    written = [v.text(block.sheet.cell(row, block.header.keys["width"])).lower() for row in block.rows]
    widths = np.array(
        [float(cell) if cell.isdigit() else np.inf if cell == "inf" else np.nan for cell in written]
    )
    # A column called n may as well be a count.
    return widths if np.isin(widths, range(1, 26)).mean() > 0.8 else np.nan


def _without_old_territory(block: Block) -> Block:
    """HMD gives a year of territorial change twice, as 1925- and 1925+. The new territory is kept."""
    if "year" not in block.header.keys:
        return block
    years = [block.sheet.cell(row, block.header.keys["year"]) for row in block.rows]
    old = {year for year in set(years) if v.text(year).endswith("-") and v.text(year)[:-1] + "+" in years}
    for year in old:
        block.sheet.notes.append(f"{block.sheet.label}: {year} is left out in favour of the new territory.")
    return replace(block, rows=[row for row, year in zip(block.rows, years, strict=True) if year not in old])


def _scaled(block: Block, table: pd.DataFrame, options: Options) -> pd.DataFrame:
    titled = next(filter(None, map(v.scale_named, _labels(block))), None)
    divisor = np.ones(len(table))
    for quantity, limit in _TYPICAL_LIMIT.items():
        own = (table.quantity == quantity).to_numpy() & table.value.notna().to_numpy()
        if not own.any():
            continue
        rows = table[own]
        has_unit = v.text(block.sheet.cell(rows.row.iloc[0], rows.column.iloc[0])).endswith(("%", "‰"))
        # A title's "per 100,000" may be about another column, so it counts only for rates that need it.
        stated = rows.stated_scale.fillna(titled if titled and rows.value.max() > limit else 1.0)
        divisor[own] = 1.0 if has_unit else options.scale or stated
        too_high = rows[(rows.value / divisor[own] > limit) & (rows.age < 100)]
        if len(too_high) > max(2, 0.05 * len(rows)):
            first = too_high.iloc[0]
            cause = (
                f"{quantity} is {first.value:g}; if the rates are per 1,000 "
                f"or per cent, give {option('scale', '1000')}"
            )
            raise block.sheet.error(first.row, first.column, cause)
    return table.assign(value=table.value / divisor).drop(columns="stated_scale")


def _checked(block: Block, table: pd.DataFrame) -> pd.DataFrame:
    for wrong, cause in (
        ((table.quantity == "qx") & (table.value > 1), "and a probability must lie from 0 to 1"),
        ((table.quantity == "qx") & (table.value < 0), "and a probability must lie from 0 to 1"),
        (table.value < 0, "and cannot be negative"),
    ):
        if wrong.any():
            first = table[wrong].iloc[0]
            raise block.sheet.error(first.row, first.column, f"{first.quantity} is {first.value:g}, {cause}")
    return table
