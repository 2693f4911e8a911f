"""Make deaths and exposures agree: in their dates, their age groups and their country."""

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.values.records import CENTRAL, CLOSING, OPENING
from bayes_mortality.tables.grid import KEYS, listed
from bayes_mortality.tables.intervals import common_starts, regrouped

_TABLE = KEYS[:-1]


def check_places(table: pd.DataFrame, sheets: list[Sheet]) -> None:
    """Make sure that the deaths and the exposures are of the same country, where titles name one."""
    by_sheet = table.groupby(["sheet", "quantity"], observed=True).size().index
    places = {
        quantity: {
            sheets[i].place_name: sheets[i]
            for i, held in by_sheet
            if held == quantity and sheets[i].place_name
        }
        for quantity in ("deaths", "exposure")
    }
    if all(places.values()) and not places["deaths"].keys() & places["exposure"].keys():
        (first, deaths), (second, exposure) = (next(iter(named.items())) for named in places.values())
        raise InputError(
            f"{deaths.label} has the deaths of {first}, and {exposure.label} the exposure of {second}; they "
            "do not belong together"
        )
    if len(named := dict.fromkeys(sheet.place_name for sheet in sheets if sheet.place_name)) > 1:
        sheets[-1].warn(
            f"{source_names(sheets)}: the territory changes. The tables of {', and of '.join(named)}, are "
            "read as one population."
        )


def averaged_over_years(table: pd.DataFrame, sheets: list[Sheet]) -> pd.DataFrame:
    """A year's exposure is the mean of the populations at its two ends."""
    if not (is_stock := table.basis.isin([OPENING, CLOSING])).any():
        return table
    stock = table[is_stock]
    keys = [*KEYS, "width", "quantity"]
    shift = (stock.basis == CLOSING).astype(np.int16)
    opening = stock.assign(
        year_start=stock.year_start + shift, year_end=stock.year_end + shift, basis=np.int8(CENTRAL)
    )
    # Where the territory changes, one count ends the year before and another starts the new one.
    ending = opening[opening.side <= 0]
    closing = ending.assign(year_start=ending.year_start - 1, year_end=ending.year_end - 1)[[*keys, "value"]]
    opening = opening[opening.side >= 0]
    both = opening.merge(closing.drop_duplicates(), on=keys, suffixes=("", "_closing"))
    sheet = sheets[stock.sheet.iloc[0]]
    day = "31 December" if shift.any() else "1 January"
    if both.empty:
        raise InputError(
            f"{sheet.label}: the population is that of {day}, and no two years adjoin to give an exposure. "
            "To use it as it is, give the option exposure (--exposure central)"
        )
    sheet.notes.append(
        f"{sheet.label}: the population is that of {day}, so each year's exposure is the mean of its two "
        "ends."
    )
    return pd.concat(
        [table[~is_stock], both.assign(value=(both.value + both.pop("value_closing")) / 2)], ignore_index=True
    )


def in_new_territory(table: pd.DataFrame, sheets: list[Sheet]) -> pd.DataFrame:
    """Of a year that is still given for both territories, the new one stands."""
    is_old = (table.side < 0) & table.year_start.isin(table.year_start[table.side > 0])
    for (sheet, year), rows in table[is_old].groupby(["sheet", "year_start"]).row:
        sheets[sheet].note(f"{year}- is left out in favour of the new territory")
        sheets[sheet].leave(rows.unique(), "a year's old territory")
    return table[~is_old] if is_old.any() else table


def with_totals(table: pd.DataFrame, sheets: list[Sheet]) -> pd.DataFrame:
    """Add up the sexes' counts, in any table that has no total of its own."""
    period = [key for key in _TABLE if key != "sex"]
    is_count = ~table.quantity.isin(["qx", "mx", "ex"])
    is_total = table.sex == "total"
    has_total = is_total.groupby([table[key] for key in [*period, "quantity"]], observed=True).transform(
        "any"
    )
    if not is_total.any() and not is_count.any():
        raise InputError(
            f"{source_names(sheets)}: there is no total, and rates cannot be added up. Read both sexes, and "
            "give the result to both_sexes"
        )
    cell = [*period, "age", "quantity"]
    counts = table[is_count & ~has_total].drop_duplicates([*cell, "sex", "value"])
    if counts.sex.nunique() < 2:
        return table
    sexes = counts.groupby(cell, observed=True)
    if (is_unfit := (sexes.width.transform("nunique") > 1) | counts.duplicated([*cell, "sex"])).any():
        first = counts[is_unfit].iloc[0]
        cause = f"the sexes cannot be added at age {first.age}: their groups differ, or one has two values"
        raise sheets[first.sheet].error(first.row, None, cause)
    is_whole = sexes.value.transform("count") == 2
    if (lone := sexes.value.transform("count") == 1).any():
        sheets[-1].notes.append(
            f"{source_names(sheets)}: one sex has no count at ages {listed(np.unique(counts.age[lone]))} in "
            "some tables, so the total is missing there."
        )
    totals = counts.assign(value=sexes.value.transform("sum").where(is_whole)).drop_duplicates(cell)
    totals["sex"] = pd.Series("total", totals.index, table.sex.dtype)
    return pd.concat([table, totals], ignore_index=True)


def in_common_groups(table: pd.DataFrame, sheets: list[Sheet]) -> pd.DataFrame:
    """Deaths and exposures that are grouped differently, added up into the groups that they share."""
    is_count = table.quantity.isin(["deaths", "exposure"]) & table.value.notna()
    layouts = table.loc[is_count, ["age", "width", "quantity"]].drop_duplicates()
    if layouts.quantity.nunique() < 2 or layouts.duplicated(["age", "width"], keep=False).all():
        return table
    counts = table[is_count]
    replaced = []
    pieces = []
    for _, of_table in counts.groupby(_TABLE, observed=True):
        parts = [part for _, part in of_table.groupby("quantity", observed=True)]
        edges = common_starts(
            [(part.age.to_numpy(dtype=float), part.width.to_numpy(dtype=float)) for part in parts]
        )
        if len(parts) < 2 or of_table.duplicated(["age", "quantity"]).any() or of_table.age.isin(edges).all():
            continue
        replaced.append(of_table.index)
        for part in parts:
            values, age, width = part[["value", "age", "width"]].to_numpy(dtype=float).T
            sums = regrouped(values, age, width, edges)
            firsts = part.iloc[np.searchsorted(part.age, edges[:-1]).clip(max=len(part) - 1)]
            pieces.append(firsts.assign(age=edges[:-1].astype(np.int16), width=np.diff(edges), value=sums))
    if not pieces:
        return table
    sheets[-1].notes.append(
        f"{source_names(sheets)}: deaths and exposures group ages differently, and are added up into common "
        "groups."
    )
    return pd.concat([table.drop(np.concatenate(replaced)), *pieces], ignore_index=True)
