"""Join the records of all sources into one Dataset."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.lifetable.counts import DISAGREEMENT
from bayes_mortality.readers.files.sheet import Sheet, option, source_names
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.readers.stated import Cause, Refusal
from bayes_mortality.readers.vocabulary import text
from bayes_mortality.tables.grid import (
    CLOSED,
    CLOSING_MX,
    DIED_OUT_QX,
    KEYS,
    SQUARES,
    VARIABLES,
    epoch_label,
    from_rows,
)

_TABLE = KEYS[:-1]


def merge(records: pd.DataFrame, sheets: list[Sheet], initial: bool, may_be_open: bool) -> xr.Dataset:
    """The values of all the sources as one Dataset. Those that contradict each other are refused."""

    def place(record: pd.Series) -> str:
        return sheets[record.sheet].place(record.row, record.column)

    def refuse(cells: pd.DataFrame, quantity: str, cause: str) -> None:
        if len(cells):
            found = (
                cells.iloc[:1][KEYS]
                .merge(records)
                .sort_values("quantity", key=lambda q: q != quantity)
                .iloc[0]
            )
            raise InputError(f"{place(found)}: {_cell_name(found)}: {cause}")

    cell, first = _cells(records)
    _refuse_conflicts(records, cell, sheets, place)
    rows = records.iloc[first][KEYS].reset_index(drop=True)
    rows["width"] = records.width.groupby(cell).max().to_numpy(dtype=float)
    for name in ("qx", "mx", "ex", "deaths", "exposure", "deaths_amount", "exposure_amount", SQUARES):
        is_given = ((records.quantity == name) & records.value.notna()).to_numpy()
        column = np.full(len(rows), np.nan)
        column[cell[is_given][::-1]] = records.value.to_numpy()[is_given][::-1]
        rows[name] = column
    rows, by_amounts = _by_amounts(rows)
    present = [name for name in ("mx", "deaths", "exposure") if rows[name].notna().any()]
    rows["table"] = (rows[_TABLE] != rows[_TABLE].shift()).any(axis=1).cumsum()
    following = rows.groupby("table").age.shift(-1)
    refuse(rows[rows.age + rows.width > following], "qx", "the age group overlaps the next one")

    age = rows.age.to_numpy()
    width = rows.width.to_numpy()
    lives = rows.exposure.where(rows.exposure > 0)
    ratio = rows.deaths / lives
    male = male_share(rows.sex.cat.categories)[rows.sex.cat.codes]
    if initial:
        refuse(rows[ratio > 1], "deaths", "there are more deaths than lives in the initial exposure")
    elif ratio[age < 90].median() > 1:
        refuse(rows[ratio > 1], "deaths", "deaths exceed the exposure at most ages; are the two swapped?")
    by_counts = ratio.to_numpy() if initial else interval_qx(ratio.to_numpy(), age, width, male)
    for other in (by_counts, interval_qx(rows.mx.to_numpy(), age, width, male)):
        if rows.qx.isna().all() or np.isnan(other).all():
            rows["qx"] = rows.qx.fillna(pd.Series(other))
            continue
        apart = (rows.qx / pd.Series(other).where(other > 0) - 1).abs()
        disputed = rows[
            (apart.groupby(rows.table).transform("median") > DISAGREEMENT) & (apart > DISAGREEMENT)
        ]
        refuse(
            disputed,
            "qx",
            "qx conflicts with the mx or counts given for this table; choose with "
            f"{option('quantity', 'qx', 'mx', 'deaths')}",
        )
        rows["qx"] = rows.qx.fillna(pd.Series(other))
    is_closed = not may_be_open and bool(((rows.qx == 1) & (rows.width == 1)).any())
    if not is_closed:
        rows = _close(rows)
    if rows.qx.isna().all():
        lacking = {"deaths": "deaths but no exposures", "exposure": "exposures but no deaths"}
        cause = lacking.get(" ".join(present), "no cell with a rate, or with both deaths and an exposure")
        raise Refusal(
            f"{source_names(sheets)}: there are {cause}; read both together", cause=Cause.LONE_COUNTS
        )
    kept = [name for name in VARIABLES[1:] if name in rows and rows[name].notna().any()]
    data = from_rows(rows[[*KEYS, "width", "qx", *kept]].assign(split=_split_years(records, rows, sheets)))
    if is_closed:
        data["qx"].attrs[CLOSED] = "as given"
    if "exposure" in data:
        data["exposure"].attrs["kind"] = "initial" if initial else "central"
        data["exposure"].attrs |= {"weighted_by": "amounts"} if by_amounts else {}
    return data


def _split_years(records: pd.DataFrame, rows: pd.DataFrame, sheets: list[Sheet]) -> pd.Series:
    """2015/16, 2016/17, ... are twelve months each. With hyphens, only counts are taken so."""
    starts = set(records.year_start[records.split >= (1 if rows.deaths.notna().any() else 2)].unique())
    if not any(start + 1 in starts for start in starts):
        starts = set()
    elif (records.split == 1).any():
        sheets[-1].notes.append(f"{source_names(sheets)}: periods such as 2015-16 are read as twelve months.")
    return rows.year_start.isin(starts) & (rows.year_end == rows.year_start + 1)


def _cell_name(record: pd.Series) -> str:
    whose = ", ".join(filter(None, (record.population, record.sex)))
    return f"{whose}, {epoch_label(record.year_start, record.year_end)}, age {record.age}"


def _cells(records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A number for each record's cell, in the order of the keys, and a record of each cell."""
    code = np.zeros(len(records), dtype=np.int64)
    for key in KEYS:
        codes = records[key].cat.codes if records[key].dtype == "category" else records[key]
        code = code * (int(codes.max()) + 1) + codes.to_numpy()
    _, first, cell = np.unique(code, return_index=True, return_inverse=True)
    return cell, first


def _by_amounts(rows: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Amounts are the data where both deaths and exposure have them, and any counts of lives stand beside."""
    has = {name: rows[f"{name}_amount"].notna().any() for name in ("deaths", "exposure")}
    if not any(has.values()) or (not all(has.values()) and all(rows[name].notna().any() for name in has)):
        return rows, False
    for name in (name for name in has if has[name]):
        rows = rows.assign(**{f"{name}_by_lives": rows[name], name: rows[f"{name}_amount"]})
    return rows, True


def _refuse_conflicts(
    records: pd.DataFrame, cell: np.ndarray, sheets: list[Sheet], place: Callable[[pd.Series], str]
) -> None:
    known = np.flatnonzero(records.value.notna())
    by_quantity = cell * len(records.quantity.cat.categories) + records.quantity.cat.codes.to_numpy()
    for column, group in (("value", by_quantity[known]), ("width", cell[known])):
        values = records[column].to_numpy()
        first = np.zeros(group.max(initial=0) + 1, dtype=np.int32)
        first[group[::-1]] = known[::-1]
        if not (differs := ~np.isclose(values[known], values[first[group]], rtol=1e-9, atol=0)).any():
            continue
        later, earlier = (records.iloc[rows[differs.argmax()]] for rows in (known, first[group]))
        what = later.quantity if column == "value" else "the width of the age group"
        are_rivals = later.sheet == earlier.sheet and later.column != earlier.column
        raise Refusal(
            f"{place(later)}: {what} for {_cell_name(later)} is {later[column]:.12g}, which conflicts with "
            f"{earlier[column]:.12g} at {place(earlier)}; {_way_out(later, earlier, sheets)}",
            cause=Cause.RIVAL_COLUMNS if are_rivals else None,
        )


def _way_out(later: pd.Series, earlier: pd.Series, sheets: list[Sheet]) -> str:
    """Advice for two values that claim the same cell."""
    sheet = sheets[later.sheet]
    other = sheets[earlier.sheet]
    if sheet is not other and sheet.source == other.source:
        # Sheets that belong together often share a first word, such as a country.
        starts = [each.name.partition(" ")[0] for each in (other, sheet)]
        is_telling = not (starts[0].startswith(starts[1]) or starts[1].startswith(starts[0]))
        return f"choose sheets with {option('sheet', *(starts if is_telling else (other.name, sheet.name)))}"
    if sheet is other and later.column != earlier.column:
        return "two columns give the same thing, so name the one to read with the option columns (--column)"
    if sheet is other:
        pairs = enumerate(zip(sheet.rows[later.row], sheet.rows[earlier.row], strict=False))
        if told := [index + 1 for index, (a, b) in pairs if a != b and not is_number(a) and text(a)]:
            return f"the rows differ in column {told[0]}; if it names populations, head it population"
    return "remove one, or name their populations in a column headed population"


def _close(rows: pd.DataFrame) -> pd.DataFrame:
    """A qx of 1 with nothing lower after it becomes an open group. Deaths of all the lives are a rate."""
    tables = rows.table
    last_rate = rows.age.where(rows.qx < 1).groupby(tables).transform("max")
    is_one = (rows.qx == 1) & (rows.age > last_rate) & ~(rows.exposure > 0)
    first_closing = rows.age.where(is_one).groupby(tables).transform("min")
    died_out = rows.qx.groupby(tables).shift() >= DIED_OUT_QX
    closing = (rows.age == first_closing) & (rows.width == 1) & died_out
    is_open = np.isinf(rows.width) | (rows.age == first_closing)
    open_mx = rows.mx.fillna(1 / rows.ex.where(rows.ex > 0))
    rows = rows.assign(
        width=rows.width.mask(is_open, np.inf),
        qx=rows.qx.mask(is_open),
        mx=rows.mx.mask(is_open, open_mx.mask(closing & open_mx.isna(), CLOSING_MX)),
    )
    return rows[~(rows.age > first_closing)]
