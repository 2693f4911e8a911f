"""Improvement scales: yearly falls in mortality by age, and perhaps by year and sex."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, Limit, note
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import STATED, source_names
from bayes_mortality.readers.files.sources import Source, refuse_idle_sheets, sheet_names
from bayes_mortality.readers.layout.blocks import Block
from bayes_mortality.readers.layout.headers import Column
from bayes_mortality.readers.layout.preparing import open_prepared, stated_blocks
from bayes_mortality.readers.numbers import parse_columns
from bayes_mortality.readers.options import QUANTITIES
from bayes_mortality.readers.stated import Meanings, Stated, pasteable
from bayes_mortality.readers.values import quantities
from bayes_mortality.readers.values.falls import refuse_death_rates, yearly_falls
from bayes_mortality.readers.values.records import labels_by_row
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import listed

LARGEST_FALL = 0.5
_KEYS = ["sex", "year", "age"]
_SAYS_NEGATIVE = re.compile(r"\bnegative (\w+ ){0,5}(decrease|fall|improvement|reduction)")
# A scale with falls written the other way round is negative nearly everywhere.
_MOSTLY = 0.75
_OUR_OWN = {"quantile", "basis", "format_version"}  # columns of an exported scale


def read_scale(
    source: Source,
    sheet: str | int | Sequence[str] | None = None,
    falls: str | None = None,
    columns: Meanings = None,
    labels: Meanings = None,
) -> xr.DataArray:
    """On age, with sex and year if the file has them."""
    if falls not in (None, "positive", "negative", "cumulative"):
        raise InputError(f"falls must be positive, negative or cumulative, not {falls!r}")
    stated = Stated.checked(columns, labels)
    sheets = open_prepared(source, sheet_names(sheet), stated, is_scale=True)
    name = source_names(sheets)
    refuse_idle_sheets(sheets, sheet_names(sheet))
    stated.check_all_matched(name)
    found = [block for of_sheet in stated_blocks(sheets).values() for block in of_sheet]
    # A workbook may hold its base table too.
    if titled := [
        block for block in found if quantities.is_titled_as_scale(block) and block.header.columns[0].period
    ]:
        for block in found:
            if not block.header.columns[0].period and not quantities.is_titled_as_scale(block):
                block.sheet.note("is not titled as a scale, and is not read")
            elif not any(block is other for other in titled):
                titled.append(block)
        found = titled
    pieces = [piece for block in found for piece in _records(block)]
    if not pieces:
        headings = listed(repr(column.heading) for block in found for column in block.header.columns)
        raise InputError(
            f"{name}: no scale found; it needs ages down the rows, and years across or a column headed "
            "improvement"
            + f". If it is one of {headings}, say which with the option columns"
            * bool(headings)
        )
    filled = pd.concat(pieces).dropna(subset="value")
    if filled.empty:
        raise InputError(f"{name}: the scale's cells are all empty")
    table = _by_first_year(filled).dropna(axis=1, how="all").drop_duplicates()
    keys = [key for key in _KEYS if key in table]
    if (repeated := table[table.duplicated(keys)]).size:
        place = ", ".join(f"{key} {repeated[key].iloc[0]}" for key in keys)
        raise InputError(
            f"{name}: there are two different rates for {place}; choose with the option sheet or columns"
        )
    if falls is None and (table.value < 0).sum() > _MOSTLY * (table.value != 0).sum():
        said = [text for block in found for text in (block.sheet.remarks, *block.titles)]
        if not any(_SAYS_NEGATIVE.search(v.words(text)) for text in said):
            raise InputError(
                f"{name}: nearly all the improvements are negative, which would make mortality rise. If "
                f"that is meant, give {pasteable(falls='positive')}. If falls are written so, give "
                f"{pasteable(falls='negative')}"
            )
        falls = "negative"
        sheets[0].notes.append(f"{name}: it says that falls in mortality are negative, and is read so.")
    for words in dict.fromkeys(words for sheet in sheets for words in sheet.notes):
        note(words)
    scale = table.set_index(keys).sort_index().value.to_xarray() * (-1 if falls == "negative" else 1)
    titles = [title for block in found for title in block.titles]
    scale = yearly_falls(scale, titles, falls, name)
    if not any(STATED in column.heading for block in found for column in block.header.columns):
        refuse_death_rates(scale, name)
    return scale.assign_attrs(file=name)


def _by_first_year(table: pd.DataFrame) -> pd.DataFrame:
    """A year's rate leads from the year before. So 2012-2013, 2013-2014, ... start in 2013."""
    is_span = table.end > table.year
    starts = set(table.year[is_span])
    ends = set(table.end[is_span])
    is_chained = bool(starts & ends) or (len(starts) == 1 and (table.end - table.year).max() == 1)
    # A last heading such as 2014+ goes on from the end of the period before it.
    follows = is_span | table.year.isin(ends)
    return table.assign(year=table.year + (follows & is_chained)).drop(columns="end")


def _records(block: Block) -> list[pd.DataFrame]:
    # A base table may stand beside its scale, under a heading such as qx2010.
    possible = [
        column
        for column in block.header.columns
        if column.quantity not in QUANTITIES or "improv" in v.words(column.heading)
    ]
    columns = [
        column
        for column in possible
        if column.period or column.sex or column.age or "improv" in v.words(column.heading)
    ]
    if stated := [column for column in block.header.columns if STATED in column.heading]:
        columns = stated + [column for column in columns if column.period and column not in stated] * bool(
            stated[0].period
        )
    if not columns and len(possible) == 1:
        columns = possible
    if not columns:
        return []
    block.account_for(columns)
    if unused := block.sheet.unused_columns.keys() - _OUR_OWN:
        words = f"{block.sheet.label}: columns not used: {', '.join(block.sheet.unused_columns)}."
        may_be_a_scale = not stated and any(
            column.heading in unused and not column.quantity for column in possible
        )
        block.sheet.notes.append(Limit(words) if may_be_a_scale else words)
    by_row = labels_by_row(block)
    is_sum = _is_sum(block, by_row)
    block.sheet.note("is taken as a sum, and left out", block.rows[is_sum])
    values = parse_columns(block.sheet, block.rows, [column.index for column in columns], None)
    values[is_sum] = np.nan
    if "age" in by_row and (is_ageless := by_row["age"][:, 0] == v.UNKNOWN_AGE).any():
        block.sheet.note("has no age, and is left out", block.rows[is_ageless])
        values[is_ageless] = np.nan
    return [
        _of_column(block, column, of_column, by_row)
        for column, of_column in zip(columns, values.T, strict=True)
    ]


def _is_sum(block: Block, by_row: dict) -> np.ndarray:
    """A lone row for the total, under the sexes' rows, is their sum."""
    is_total = (
        np.asarray(by_row["sex"] == "total") if "sex" in by_row else np.zeros(len(block.rows), dtype=bool)
    )
    is_sum = is_total & (is_total.sum() == 1 and len(is_total) > 3)
    if "age" in by_row and (too_old := (by_row["age"][:, 0] > 2 * limits.OLDEST_AGE) & ~is_sum).any():
        raise block.sheet.error(
            block.rows[too_old][0], block.header.keys["age"], "is not an age; is the row a sum?"
        )
    return is_sum


def _of_column(block: Block, column: Column, values: np.ndarray, by_row: dict) -> pd.DataFrame:
    if "%" not in v.text(block.sheet.cell(block.rows[0], column.index)):
        values = values / (v.scale_named(column.heading) or 1)
    if (large := np.abs(values) > LARGEST_FALL).any():
        cause = f"an improvement of {values[large][0]:g} a year is not a fraction, such as 0.015 for 1.5%"
        raise block.sheet.error(block.rows[large][0], column.index, cause)
    first, last = np.asarray(by_row.get("age", column.age), dtype=float).T
    # A closed group's rate holds from its last age down, as in "20 and under".
    age = np.where((first == 0) & (last > 4) & np.isfinite(last), last, first).astype(int)
    start, end, *_ = np.asarray(column.period or by_row.get("period", [np.nan, np.nan])).T
    titled = next(filter(None, map(v.sex_named, quantities.labels(block))), None)
    sex = np.asarray(by_row["sex"]) if "sex" in by_row else column.sex or titled
    return pd.DataFrame({"value": values, "sex": sex, "year": start, "end": end, "age": age[()]})
