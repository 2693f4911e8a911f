"""Join the records of all sources into one Dataset."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.readers.sheet import Sheet, option, source_names
from bayes_mortality.tables.grid import CLOSING_MX, DIED_OUT_QX, KEYS, epoch_label, from_rows

_TABLE = KEYS[:-1]
# Conventions for turning mx into qx differ by much less than this at a typical age.
_DISAGREEMENT = 0.03


def merge(records: pd.DataFrame, sheets: list[Sheet], initial: bool) -> xr.Dataset:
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

    _refuse_conflicts(records, sheets, place)
    known = records.dropna(subset="value").drop_duplicates([*KEYS, "quantity"])
    rows = known.pivot(index=KEYS, columns="quantity", values="value")
    rows = records.groupby(KEYS).width.max().to_frame().join(rows).reset_index()
    present = [name for name in ("mx", "deaths", "exposure") if name in rows]
    rows = rows.reindex(columns=[*KEYS, "width", "qx", "mx", "ex", "deaths", "exposure"])
    following = rows.groupby(_TABLE).age.shift(-1)
    refuse(rows[rows.age + rows.width > following], "qx", "the age group overlaps the next one")

    age, width, lives = rows.age.to_numpy(), rows.width.to_numpy(), rows.exposure.where(rows.exposure > 0)
    ratio, male = rows.deaths / lives, male_share(rows.sex)
    if initial:
        refuse(rows[ratio > 1], "deaths", "there are more deaths than lives in the initial exposure")
    elif ratio[age < 90].median() > 1:
        refuse(rows[ratio > 1], "deaths", "deaths exceed the exposure at most ages; are the two swapped?")
    by_counts = ratio.to_numpy() if initial else interval_qx(ratio.to_numpy(), age, width, male)
    for other in (by_counts, interval_qx(rows.mx.to_numpy(), age, width, male)):
        apart = (rows.qx / pd.Series(other).where(other > 0) - 1).abs()
        disputed = rows[
            (apart.groupby([rows[key] for key in _TABLE]).transform("median") > _DISAGREEMENT)
            & (apart > _DISAGREEMENT)
        ]
        refuse(
            disputed,
            "qx",
            "qx conflicts with the mx or counts given for this "
            f"table; choose with {option('quantity', 'qx')}",
        )
        rows["qx"] = rows.qx.fillna(pd.Series(other))
    rows = _close(rows)
    if rows.qx.isna().all():
        lacking = {"deaths": "deaths but no exposures", "exposure": "exposures but no deaths"}
        cause = lacking.get(" ".join(present), "no cell with a rate, or with both deaths and an exposure")
        raise InputError(f"{source_names(sheets)}: there are {cause}; read both together")
    kept = [name for name in ("mx", "deaths", "exposure") if rows[name].notna().any()]
    data = from_rows(rows[[*KEYS, "width", "qx", *kept]].assign(split=_split_years(records, rows, sheets)))
    if "exposure" in data:
        data["exposure"].attrs["kind"] = "initial" if initial else "central"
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
    return f"{record.sex}, {epoch_label(record.year_start, record.year_end)}, age {record.age}"


def _refuse_conflicts(records: pd.DataFrame, sheets: list[Sheet], place: Callable[[pd.Series], str]) -> None:
    known = records.dropna(subset="value").sort_values(["sheet", "row"], kind="stable")
    for column, keys in (("value", [*KEYS, "quantity"]), ("width", KEYS)):
        repeated = known[known.duplicated(keys, keep=False)]
        first = repeated.groupby(keys)[column].transform("first")
        differing = repeated[~np.isclose(repeated[column], first, rtol=1e-9, atol=0)]
        if len(differing):
            later = differing.iloc[0]
            earlier = differing.iloc[:1][keys].merge(repeated).iloc[0]
            what = later.quantity if column == "value" else "the width of the age group"
            hint = "remove one, or read the two populations separately"
            if later.sheet != earlier.sheet and sheets[later.sheet].source == sheets[earlier.sheet].source:
                hint = f"choose sheets with {option('sheet', sheets[later.sheet].name.partition(' ')[0])}"
            raise InputError(
                f"{place(later)}: {what} for {_cell_name(later)} is {later[column]:g}, which conflicts with "
                f"{earlier[column]:g} at {place(earlier)}; {hint}"
            )


def _close(rows: pd.DataFrame) -> pd.DataFrame:
    """A qx of 1 with nothing lower after it becomes an open group. Deaths of all the lives are a rate."""
    tables = [rows[key] for key in _TABLE]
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
