"""Turn a table into records: one for each population, sex, period, age and quantity."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import STATED, option
from bayes_mortality.readers.layout.blocks import Block, unknown_label
from bayes_mortality.readers.layout.choosing import population_names
from bayes_mortality.readers.layout.headers import Column
from bayes_mortality.readers.numbers import parse_columns
from bayes_mortality.readers.options import POPULATION_DAYS, QUANTITIES, Options
from bayes_mortality.readers.stated import Blank, Cause, Refusal
from bayes_mortality.readers.values import quantities
from bayes_mortality.readers.values.intervals import add_widths
from bayes_mortality.readers.values.meaning import (
    COHORT_TABLE,
    UnusableTableError,
    follows_cohorts,
    is_cohort,
)
from bayes_mortality.readers.values.rivals import check_other_rates
from bayes_mortality.tables.grid import POPULATION, SEXES, SQUARES

_SEX = pd.CategoricalDtype(SEXES)
_SEX_CODES: dict[str | None, int] = {sex: code for code, sex in enumerate(SEXES)}
QUANTITY = pd.CategoricalDtype([*QUANTITIES, "ex", "deaths_amount", "exposure_amount", SQUARES])
_COUNTS = ["deaths", "exposure", "deaths_amount", "exposure_amount"]
# What an exposure is: years lived, lives at the start of each age, or a count as the year opens or closes.
CENTRAL, INITIAL, OPENING, CLOSING = range(4)


def records(block: Block, options: Options) -> pd.DataFrame:
    """Columns: the keys, width, quantity, value, `written`, the exposure's `basis`, split, row, column."""
    sheet = block.sheet
    header = block.header
    has_years = {"year", "year_start"} & set(header.keys) or header.columns[0].period
    if is_cohort(quantities.labels(block)) or ("cohort" in header.labels and not has_years):
        raise UnusableTableError(f"{sheet.place(header.row)}: {COHORT_TABLE}")
    columns = quantities.value_columns(block, options)
    if not any(STATED in column.heading for column in columns):
        block = _without_other_quantities(block, options)
    values = parse_columns(sheet, block.rows, [column.index for column in columns], options.decimal)
    by_row = labels_by_row(block)
    if "age" in by_row and follows_cohorts(
        values, by_row["age"][:, 0], [column.period for column in columns]
    ):
        raise UnusableTableError(f"{sheet.place(header.row)}: {COHORT_TABLE}")
    block.account_for(columns)
    check_other_rates(block, columns, values, options)
    sheet.is_life_table |= any(column.quantity in ("lx", "ex") for column in header.columns)
    if vague := [
        j
        for j, column in enumerate(columns)
        if column.quantity in ("unnamed", "rate") or block.stacked is not None
    ]:
        ages = [
            by_row["age"][:, 0] if "age" in by_row else np.full(len(values), (columns[j].age or [0])[0])
            for j in vague
        ]
        seen = pd.DataFrame({"age": np.concatenate(ages), "value": values.T[vague].ravel()})
    heading = columns[0].heading if columns[0].quantity == "unnamed" else "rate"
    # It is asked only of values that need it, and before any other fault of the table is raised.
    meant = cache(lambda: quantities.unnamed_quantity(block, options, heading, seen))
    table = concatenated(
        [
            _of_column(block, column, of_column, by_row, options, meant)
            for column, of_column in zip(columns, values.T, strict=True)
        ]
    )
    sheet.used.append(block.rows)
    asked = options.stored_quantity
    if table.quantity.isin([asked, f"{asked}_amount"]).any():
        sheet.options_used.add("quantity")
    table = _checked(block, quantities.scaled(block, _as_counted(block, table, options), options))
    return add_widths(_without_triangles(block, table), sheet, options)


def concatenated(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The populations stay in their order of appearance."""
    names = pd.Index(
        dict.fromkeys(name for table in tables for name in table[POPULATION].cat.categories), dtype=object
    )
    alike = [table.assign(population=table[POPULATION].cat.set_categories(names)) for table in tables]
    return pd.concat(alike, ignore_index=True)


def _without_other_quantities(block: Block, options: Options) -> Block:
    if "quantity" not in block.header.keys:
        return block
    named = _key_column(
        block, "quantity", lambda cell: v.quantity_named(cell) or ("other" if v.text(cell) else None), object
    )
    chosen = quantities.chosen_quantities(set(pd.unique(named)), options) or {"rate"}
    if not (kept := pd.Series(named).isin(chosen).to_numpy()).any():
        place = block.sheet.place(block.rows[0], block.header.keys["quantity"])
        raise UnusableTableError(f"{place}: no row holds qx, mx, lx, deaths or exposure")
    block.sheet.leave(block.rows[~kept], "quantities that are not needed")
    labels = _key_column(block, "quantity", lambda cell: v.text(cell) or None, object)
    return replace(block, rows=block.rows[kept], stacked=pd.Categorical(labels[kept]))


def labels_by_row(block: Block) -> dict[str, Any]:
    """The population, sex, period and width of each row, where columns give them."""
    keys = block.header.keys
    found = {POPULATION: population_names(block)[0], "width": _stated_widths(block)}
    if "sex" in keys:
        read, assumed = v.sex_codes(
            block.sheet.column(block.rows, keys["sex"])[1], block.sheet.cell(block.header.row, keys["sex"])
        )
        codes = _key_column(block, "sex", lambda cell: _SEX_CODES.get(read(cell)), np.int8)
        found["sex"] = pd.Categorical.from_codes(codes, dtype=_SEX)
        if assumed:
            block.sheet.note(assumed)
    if "age" in keys:
        found["age"] = _key_column(block, "age", v.parse_any_age, np.float32)
    if "year_start" in keys and "year_end" in keys:
        starts, ends = (
            _key_column(block, role, v.parse_period, np.int16) for role in ("year_start", "year_end")
        )
        if (wrong := ends[:, 1] < starts[:, 0]).any():
            raise block.sheet.error(
                block.rows[wrong][0],
                keys["year_end"],
                f"the period ends in {ends[wrong][0, 1]}, before its start",
            )
        found["period"] = np.stack([starts[:, 0], ends[:, 1], 0 * ends[:, 1]], axis=1)
    elif "year" in keys:
        found["period"] = _key_column(block, "year", v.parse_period, np.int16)
        found["side"] = block.sheet.mapped(block.rows, keys["year"], v.side_of_change, np.int8)
    return found


def _of_column(
    block: Block,
    column: Column,
    values: np.ndarray,
    by_row: dict[str, Any],
    options: Options,
    meant: Callable[[], str],
) -> pd.DataFrame:
    """One column's values, as a row each with its labels."""
    if column.quantity in ("unnamed", "rate") and block.stacked is None:
        column = replace(column, quantity=meant())
    if column.quantity == "lx":
        quantities.check_survivors(block, column, values)
    sex, period, age = (_fact(block, column, by_row, options, role) for role in ("sex", "period", "age"))
    period = np.asarray(period, dtype=np.int16)
    age = np.asarray(age, dtype=np.float32)
    alike = np.zeros(len(values), dtype=np.int8)
    # Where quantities are stacked down the rows, each row's label serves as a part of its heading.
    codes, stacked = (
        (alike, [""]) if block.stacked is None else (block.stacked.codes, block.stacked.categories)
    )
    named = [
        _with_amounts(v.quantity_named(label) or column.quantity, f"{label} {column.heading}")
        for label in stacked
    ]
    named = [meant() if quantity == "rate" else quantity for quantity in named]
    headings = [f"{label} {column.heading}" for label in stacked]
    piece = {
        POPULATION: pd.Categorical.from_codes(alike, pd.Index([column.population]))
        if column.population
        else by_row[POPULATION],
        "sex": pd.Categorical.from_codes(alike + SEXES.index(sex), dtype=_SEX)
        if isinstance(sex, str)
        else sex,
        **dict(zip(("year_start", "year_end", "split"), period.T, strict=True)),
        **dict(zip(("age", "upper"), age.T, strict=True)),
        "quantity": pd.Categorical.from_codes(
            QUANTITY.categories.get_indexer(pd.Index(named))[codes], dtype=QUANTITY
        ),
        "value": values,
        "row": block.rows.astype(np.int32),
        "column": np.int32(column.index),
        "stated_scale": np.array(
            [v.scale_named(heading) or np.nan for heading in headings], dtype=np.float32
        )[codes],
        "thousands": np.array([_in_thousands(heading) for heading in headings])[codes],
        "basis": np.array([_basis([heading]) for heading in headings], dtype=np.int8)[codes],
        "width": by_row["width"],
        "side": by_row.get("side", np.int8(0)),
    }
    return pd.DataFrame(piece)


def _with_amounts(quantity: str | None, heading: str) -> str | None:
    """The quantity's name, changed if its heading says that it is weighted by amounts."""
    if quantity == "exposure" and "squares" in v.words(heading).split():
        return SQUARES
    return (
        f"{quantity}_amount"
        if quantity in ("deaths", "exposure") and v.mentions(heading, "amounts")
        else quantity
    )


def _in_thousands(label: str) -> bool:
    return (v.mentions(label, "thousands") and not v.scale_named(label)) or bool(
        re.search(r"['(]000s?\b|[(\[]1[ ,.]?000\b", label)
    )


def _basis(labels: list[str]) -> int:
    phrases = (("initial", INITIAL), ("year_opening", OPENING), ("year_closing", CLOSING))
    return next(
        (basis for label in labels for phrase, basis in phrases if v.mentions(label, phrase)), CENTRAL
    )


def _as_counted(block: Block, table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Counts in ones, with what titles and publishers' habits say of them."""
    sheet = block.sheet
    header = block.header
    is_count = table.quantity.isin(_COUNTS)
    titles = [quantities.dataset_name(block), *quantities.labels(block)]
    # The UN's World Population Prospects gives its counts in thousands, and does not say so.
    thousands = (
        table.thousands
        | any(map(_in_thousands, titles))
        | ({"loc id", "variant"} <= set(map(v.words, sheet.rows[header.row])))
    )
    for index in header.labels.get("multiplier", []):
        thousands |= sheet.mapped(table.row.to_numpy(), index, _in_thousands)
    if (thousands := thousands & is_count).any():
        sheet.note("the counts are read as thousands")
    titled = _basis(
        [
            title
            for title in titles
            if v.mentions(title, "exposure", "quantity") and not v.mentions(title, "initial")
        ]
    )
    if quantities.is_eurostat(block) and not quantities.dataset_name(block):
        titled = OPENING
    if options.quantity in POPULATION_DAYS:
        titled = _basis([POPULATION_DAYS[options.quantity]])
        table = table.assign(basis=CENTRAL)
    basis = np.where(table.basis == CENTRAL, titled, table.basis) * table.quantity.isin(_COUNTS[1::2])
    return table.assign(value=table.value * np.where(thousands, 1000, 1), basis=basis.astype(np.int8)).drop(
        columns="thousands"
    )


def _without_triangles(block: Block, table: pd.DataFrame) -> pd.DataFrame:
    """A year of age in a calendar year has two years of birth, whose deaths and years lived add up."""
    if "cohort" not in block.header.labels or not table.quantity.isin(_COUNTS).all():
        return table
    keys = [POPULATION, "sex", "year_start", "year_end", "side", "age", "quantity"]
    born = block.sheet.column(table.row.to_numpy(), block.header.labels["cohort"][0])[0]
    if table[keys].assign(born=born).duplicated().any():
        return table  # the check of duplicates will say what is wrong
    grouped = table.groupby(keys, observed=True).value
    parts = grouped.transform("size")
    _check_triangles(block, table[parts > 1], table[(parts > 2) & table.upper.isna()])
    is_whole = grouped.transform("count") == grouped.transform("size")
    return table.assign(value=grouped.transform("sum").where(is_whole)).drop_duplicates(keys)


def _check_triangles(block: Block, added: pd.DataFrame, too_many: pd.DataFrame) -> None:
    """Refuse rows by cohort that are not known to be the two parts of one age and year."""
    sheet = block.sheet
    if len(too_many) and (too_many.year_start == too_many.year_end).any():
        cause = "a year of age in one year has over two cohorts, so they are not its parts and are not added"
        raise sheet.error(too_many.row.iloc[0], None, cause)
    at_risk = added[added.quantity.isin(["exposure", "exposure_amount"])]
    for column in block.header.columns:
        if (at_risk.column == column.index).any():
            labels = [column.heading, *([] if column.quantity else quantities.labels(block))]
            is_years_lived = any(
                re.search(r"\bexpos|person years|years lived", v.words(each)) for each in labels
            )
            if not is_years_lived or (at_risk.basis != CENTRAL).any():
                raise sheet.error(
                    block.header.row,
                    column.index,
                    "these are people in Lexis triangles, who may be counted in both, so they "
                    "cannot be added. "
                    "Give the years lived, or leave this column out and read the exposure from another file",
                )


def _fact(block: Block, column: Column, by_row: dict[str, Any], options: Options, role: str) -> Any:
    """A key column speaks first, then the column's heading, the nearest title, and the user.

    The year of a title, or of all the headings, may be that of publication, so the user can overrule it.
    """
    stated = getattr(options, role, None)
    if role in by_row and not (role == "period" and column.period and STATED not in column.heading):
        if role == "period" and stated and (by_row[role][:, :2] == stated[:2]).all():
            block.sheet.options_used.add("year")
        return by_row[role]
    read: Any = v.sex_named if role == "sex" else v.period_named
    found = getattr(column, role) or next(filter(None, map(read, quantities.labels(block))), None)
    if role == "period" and stated:
        is_one_table = len({other.period for other in block.header.columns} - {None}) < 2
        overrules = "year" in options.aimed and is_one_table and not read(block.sheet.name)
        if overrules or not found or found[:2] == stated[:2]:
            block.sheet.options_used.add("year")
            return stated
    if found or stated:
        return found or stated
    cause = (
        f"sex; say which with {option('sex', *SEXES)}"
        if role == "sex"
        else f"year; give it after {option('year')}"
    )
    error = block.sheet.error(block.header.row, None, f"nothing gives the {cause}")
    if role == "sex":
        raise Refusal(error, SEXES, Cause.UNKNOWN_COLUMNS, sex=Blank("sex"))
    raise Refusal(error, (), Cause.UNKNOWN_COLUMNS, year=Blank("year"))


def _key_column(block: Block, role: str, read: Callable[[Any], Any], dtype: type) -> np.ndarray:
    """An empty cell repeats the one above, as under a merged cell, unless it stands alone among full ones."""
    sheet = block.sheet
    index = block.header.keys[role]
    codes, cells = sheet.column(block.rows, index)
    parsed = [read(cell) for cell in cells]
    is_blank = np.array([not v.text(cell) for cell in cells])[codes]
    is_unread = np.array([each is None for each in parsed])[codes]
    if (wrong := is_unread & (~is_blank | (np.arange(len(codes)) == 0))).any():
        raise unknown_label(sheet, block.rows[wrong][0], index, role)
    if (lone := is_blank[2:-1] & ~is_blank[1:-2] & ~is_blank[3:]).any() and is_blank.mean() < 0.3:
        raise sheet.error(block.rows[2:-1][lone][0], index, f"the {role} is missing")
    above = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(codes))))
    return np.array([parsed[codes[0]] if each is None else each for each in parsed], dtype=dtype)[
        codes[above]
    ]


def _stated_widths(block: Block) -> Any:
    if "width" not in block.header.keys:
        return np.float32(np.nan)

    def read(cell: Any) -> float:
        written = v.text(cell).lower()
        if written in ("inf", "-1", "99"):
            return np.inf
        return float(written) if written.isdecimal() else np.nan

    widths = block.sheet.mapped(block.rows, block.header.keys["width"], read, np.float32)
    # A column called n may as well be a count.
    return widths if np.isin(widths, range(1, 26)).mean() > 0.8 else np.float32(np.nan)


def _checked(block: Block, table: pd.DataFrame) -> pd.DataFrame:
    """The table, unless a value lies outside what its quantity allows."""
    for wrong, cause in (
        ((table.quantity == "qx") & (table.value > 1), "and a probability must lie from 0 to 1"),
        ((table.quantity == "qx") & (table.value < 0), "and a probability must lie from 0 to 1"),
        (table.value < 0, "and cannot be negative"),
    ):
        if wrong.any():
            first = table[wrong].iloc[0]
            raise block.sheet.error(first.row, first.column, f"{first.quantity} is {first.value:g}, {cause}")
    return table
