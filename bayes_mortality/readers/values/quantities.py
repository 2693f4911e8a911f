"""Which columns of a table hold values, what those are, and on what scale."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import STATED, option
from bayes_mortality.readers.layout.blocks import Block, unreadable
from bayes_mortality.readers.layout.headers import Column
from bayes_mortality.readers.numbers import is_number, parse_columns
from bayes_mortality.readers.options import POPULATION_DAYS, QUANTITIES, Options
from bayes_mortality.readers.stated import Cause, Refusal
from bayes_mortality.readers.values.meaning import (
    UnusableTableError,
    falls_steadily,
    falls_with_age,
    possible_scales,
)
from bayes_mortality.tables.grid import listed

_COMPARED_ROWS = 5
_TYPICAL_LIMIT = {"qx": 1.0, "mx": 2.0}


def labels(block: Block) -> list[str]:
    """A sheet's name comes first, unless the sheet holds several tables."""
    later_table = (
        block.rows[0] > block.header.body + 3 or block.header.row > 30 or not block.sheet.name_is_a_date
    )
    return [*block.titles, block.sheet.name] if later_table else [block.sheet.name, *block.titles]


def chosen_quantities(present: set[str | None], options: Options) -> set[str | None]:
    """Which of the quantities in a table are read."""
    asked = (
        {"deaths", "exposure"}
        if options.quantity in ("deaths", "exposure", *POPULATION_DAYS)
        else {options.quantity}
    )
    named = present & {*QUANTITIES}
    named |= present & {"rate"} if named in ({"deaths"}, {"exposure"}) else set()
    chosen = (named & asked) or named
    chosen -= {"lx"} if chosen & {"qx", "mx"} else set()  # rounded, where rates are not
    return chosen | ({"ex"} if chosen and "mx" not in chosen else set())


def value_columns(block: Block, options: Options) -> list[Column]:
    """The columns of a block whose values are read."""
    columns = block.header.columns
    is_stacked = "quantity" in block.header.keys
    if stated := [column for column in columns if STATED in column.heading]:
        return [column for column in columns if column in stated or _goes_with(column, stated)]
    if (chosen := chosen_quantities({column.quantity for column in columns}, options)) and not is_stacked:
        return [
            column for column in columns if column.quantity in chosen and not _is_dx(block, column, options)
        ]
    unnamed = [column for column in columns if column.quantity in (None, "rate")]
    labelled = [
        column
        for column in unnamed
        if column.sex or column.period or column.age or column.quantity or column.population
    ]
    unnamed = labelled or [
        c for c in unnamed if any(is_number(block.sheet.cell(r, c.index)) for r in block.rows[:9])
    ]
    if not unnamed or (not labelled and len(unnamed) > 1):
        headings = ", ".join(repr(column.heading) for column in columns[:8])
        cause = f"none of the columns {headings} is qx, mx, lx, deaths or exposure"
        cause += (
            "; these are life expectancies"
            if {c.quantity for c in columns} == {"ex"}
            else "; say which to read with the option columns (--column)"
        )
        raise UnusableTableError(
            f"{block.sheet.place(block.header.row)}: {cause}", cause=Cause.UNKNOWN_COLUMNS
        )
    tables = [
        (column.sex, column.period, column.age, column.population, column.quantity) for column in unnamed
    ]
    rivals = dict.fromkeys(
        column.heading for column, table in zip(unnamed, tables, strict=True) if tables.count(table) > 1
    )
    if len(rivals) > 1 and not is_stacked and not (unnamed[0].period or unnamed[0].age):
        cause = f"several columns could each be the table: {listed(map(repr, rivals), 9)}"
        raise UnusableTableError(
            f"{block.sheet.place(block.header.row)}: {cause}; say which with the option columns (--column)",
            cause=Cause.RIVAL_COLUMNS,
        )
    for column in columns[columns.index(unnamed[0]) : columns.index(unnamed[-1])]:
        if column not in unnamed and unnamed[0].period and re.match(r"\d", column.heading):
            raise block.sheet.error(block.header.row, column.index, unreadable(column.heading, "year"))
    return unnamed if is_stacked else [replace(column, quantity="unnamed") for column in unnamed]


def _is_dx(block: Block, column: Column, options: Options) -> bool:
    """Deaths that are the fall in the survivors beside them are the life table's, and were not observed."""
    survivors = [
        other for other in block.header.columns if other.quantity == "lx" and other.sex == column.sex
    ]
    if column.quantity != "deaths" or not survivors or len(block.rows) < _COMPARED_ROWS:
        return False
    try:
        deaths, lx = parse_columns(
            block.sheet, block.rows, [column.index, survivors[0].index], options.decimal
        )[:_COMPARED_ROWS].T
    except InputError:
        return False
    return bool(np.allclose(deaths[:-1], -np.diff(lx), rtol=0.01, atol=1.5e-5 * lx[0]))


def _goes_with(column: Column, stated: list[Column]) -> bool:
    """Beside the columns that the user named, only the other count, or another sex's own, is still taken."""
    counts = {"deaths", "exposure"}
    if column.quantity not in {other.quantity for other in stated}:
        return column.quantity in counts and all(other.quantity in counts for other in stated)
    return bool(column.sex) and all(
        other.sex not in (None, column.sex) for other in stated if other.quantity == column.quantity
    )


def dataset_name(block: Block) -> str:
    """What SDMX says the whole file is."""
    return " ".join(
        v.text(block.sheet.cell(block.rows[0], index)) for index in block.header.labels.get("dataset", [])
    )


def unnamed_quantity(block: Block, options: Options, heading: str, values: pd.DataFrame) -> str:
    """From the user, the titles, or for Eurostat's counts their shape."""
    place = block.sheet.place(block.header.row)
    given = options.stored_quantity
    # In "Civilian National Population, Death rates (period 1x1)" only the last phrase is the quantity.
    phrases = [
        re.sub(r".*,(?=[^,]*\((period|Lexis))", "", label) for label in (dataset_name(block), *labels(block))
    ]
    if next(filter(None, map(v.quantity_named, phrases)), None) == "ex" and falls_with_age(values):
        raise UnusableTableError(f"{place}: the values are life expectancies, which do not give the rates")
    if any(v.mentions(phrase, "not_all_deaths") for phrase in phrases[:3]):
        raise UnusableTableError(
            f"{place}: the title says that the values are factors, or deaths from one cause"
        )
    if block.header.columns[0].period and is_titled_as_scale(block):
        raise UnusableTableError(f"{place}: it is an improvement scale, which improve reads")
    if given and "quantity" in options.aimed:
        return given
    for phrase in phrases:
        quantity = v.quantity_named(phrase)
        heading = "rate" if quantity == "rate" else heading
        both = quantity == "deaths" and re.search(r"(?i)\bpop|expos", phrase)
        is_rate = v.quantity_named(heading) == "rate" and "valu" not in v.words(heading)
        if quantity in QUANTITIES and not both and (quantity in ("qx", "mx") or not is_rate):
            return str(quantity)
    if given:
        return given
    if is_eurostat(block):
        return (
            "exposure"
            if falls_with_age(values[values.age != v.OPEN_END]) and _is_level_when_young(values)
            else "deaths"
        )
    if values.value.median() < 1 or "rate" in v.words(heading):
        choices = ["qx", "mx"]
        doubt = "qx or mx"
    else:
        choices = ["deaths", "exposure", *list(POPULATION_DAYS)[:2], "lx"]
        doubt = "qx, mx, lx, deaths or exposure"
    cause = f"nothing says whether the values are {doubt}; say which with {option('quantity', *choices)}"
    raise UnusableTableError.choosing(f"{place}: {cause}", "quantity", choices)


def is_titled_as_scale(block: Block) -> bool:
    return any(re.search(r"\bimprovements?\b|^scale\b", v.words(label)) for label in labels(block)[:3])


def is_eurostat(block: Block) -> bool:
    """Its files of counts say only that the unit is a number."""
    heading = [v.words(cell) for cell in block.sheet.rows[block.header.row]]
    return {"unit", "geo"} <= set(heading) and v.words(
        block.sheet.cell(block.rows[0], heading.index("unit"))
    ) in ("nr", "nr number")


def _is_level_when_young(values: pd.DataFrame) -> bool:
    young, older = (values.value[values.age.between(*span)].median() for span in ((5, 35), (60, 80)))
    return bool(young > older / 4)


def scaled(block: Block, table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The rates divided by their stated scale. Those too large for any stated one are refused."""
    titled = next(filter(None, map(v.scale_named, labels(block))), None)
    divisor = np.ones(len(table))
    for quantity, limit in _TYPICAL_LIMIT.items():
        is_given = (table.quantity == quantity).to_numpy() & table.value.notna().to_numpy()
        if not is_given.any():
            continue
        rows = table.loc[is_given, ["age", "value", "row", "column", "stated_scale"]]
        if falls_with_age(rows) and (rows.value.median() > limit or falls_steadily(rows)):
            cause = f"the values fall with age, as expectancies and survivors do, so they are not {quantity}"
            raise block.sheet.error(rows.row.iloc[0], rows.column.iloc[0], cause)
        has_unit = v.text(block.sheet.cell(rows.row.iloc[0], rows.column.iloc[0])).endswith(("%", "‰"))
        # A title's "per 100,000" may be about another column, so it counts only for rates that need it.
        stated = rows.stated_scale.fillna(titled if titled and rows.value.max() > limit else 1.0)
        divisor[is_given] = 1.0 if has_unit else options.scale or stated
        block.sheet.options_used |= set() if has_unit else {"scale"}
        too_high = rows[(rows.value / divisor[is_given] > limit) & (rows.age < 100)]
        if len(too_high) > max(2, 0.05 * len(rows)):
            first = too_high.iloc[0]
            error = block.sheet.error(int(first.row), int(first.column), f"{quantity} is {first.value:g}")
            if len(scales := possible_scales(rows)) == 1:
                hint = (
                    f"only rates per {scales[0]:,} would be human, so give {option('scale', str(scales[0]))}"
                )
                raise Refusal(f"{error}; {hint}", scale=scales[0])
            hint = f"if the rates are scaled, give what they are per with {option('scale')}"
            raise Refusal.choosing(f"{error}; {hint}", "scale", scales)
    return table.assign(value=table.value / divisor).drop(columns="stated_scale")


def check_survivors(block: Block, column: Column, values: np.ndarray) -> None:
    """Only case tells Lx from lx, and headings lose or gain capitals. Survivors start from a round radix."""
    highest = np.nanmax(values, initial=0)
    if re.search(r"L[_( ]?[xX]", column.heading) and float(f"{highest:.1e}") != highest:
        cause = (
            f"{column.heading!r} holds years lived, which do not give the rates; supply qx, mx or lx. If "
            "these numbers are survivors at exact ages, head the column lx"
        )
        raise block.sheet.error(block.header.row, column.index, cause)
