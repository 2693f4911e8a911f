"""Read mortality data as people have it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality import limits
from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.readers.blocks import blocks
from bayes_mortality.readers.merge import merge
from bayes_mortality.readers.options import Options, checked_sex, options_by_source
from bayes_mortality.readers.records import UnnamedValuesError, records
from bayes_mortality.readers.sheet import Sheet
from bayes_mortality.readers.sources import Source, open_sheets
from bayes_mortality.tables import KEYS, epoch_label


def read(
    *sources: Source,
    sex: str | list[str | None] | None = None,
    year: int | str | list[int | str | None] | None = None,
    quantity: str | list[str | None] | None = None,
    scale: float | list[float | None] | None = None,
    sheet: str | int | Sequence[str] | None = None,
    exposure: str | None = None,
    decimal: str | None = None,
    grouped: bool | None = None,
    sexes: str | Sequence[str] | None = None,
    years: Sequence[int | None] | None = None,
    ages: Sequence[int | None] | None = None,
) -> xr.Dataset:
    """Read and merge files, DataFrames and Datasets. Formats are recognised from their content.

    Parameters
    ----------
    *sources : str, path, pandas.DataFrame or xarray.Dataset
        Pass ``load_elt()`` among them to extend the bundled tables. A source that has the same period
        as a bundled table replaces it; any other conflicting duplicate is an error.
    sex, year, quantity, scale : optional
        What a source leaves unsaid: its sex; its year or period; whether its values are ``qx``, ``mx``,
        ``lx``, ``deaths`` or ``exposure``; and what its rates must be divided by. Each is one value, or
        a list with one for each source. Where a source has several sexes or quantities, these choose.
    sheet : str or list of str, optional
        Sheets to read, by name, by the start of the name, or by a pattern with ``*``. For a Society of
        Actuaries file, the table's number.
    exposure : {"central", "initial"}, optional
        Central (person-years, or the mid-year population) unless a heading says "initial".
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it in doubt.
    grouped : bool, optional
        Whether ages such as 50, 55, 60 start groups, where that is in doubt.
    sexes : str or list of str, optional
        Keep only these.
    years, ages : (first, last), optional
        Keep only periods, or age intervals, within these bounds. Either bound may be None.

    Returns
    -------
    xarray.Dataset
        ``qx`` on ``(sex, epoch, age)``, with ``mx``, ``deaths`` and ``exposure`` where they are known.
        If any ages are grouped or open, the coordinate ``width`` gives each interval's length.

    Raises
    ------
    InputError
        With the file, the place, the cause, and any option that settles it.

    Examples
    --------
    >>> frame = pd.DataFrame({"Age": [60, 61], "Deaths": [10, 12], "Population": [995, 994]})
    >>> read(frame, sex="F", year="2000-02").qx.values.round(3)
    array([[[0.01 , 0.012]]])
    """
    if not sources:
        raise InputError("read needs at least one file; load_elt() gives the bundled tables")
    if exposure not in (None, "central", "initial"):
        raise InputError(f"exposure must be central or initial, not {exposure!r}")
    options = options_by_source(
        len(sources), decimal, grouped, sex=sex, year=year, quantity=quantity, scale=scale
    )
    wanted = [] if sheet is None else [str(sheet)] if isinstance(sheet, str | int) else list(map(str, sheet))
    sheets: list[Sheet] = []
    found = [
        _source_records(source, own, wanted, sheets) for source, own in zip(sources, options, strict=True)
    ]
    table = _select(_replace_bundled(found, sources, sheets), sexes, years, ages, sheets)
    if len(table[["year_start", "year_end"]].drop_duplicates()) > limits.EPOCHS:
        raise InputError(f"{_names(sheets)}: there are more periods than the limit of {limits.EPOCHS}")
    kinds = set(table.initial[table.quantity == "exposure"])
    if len(kinds) > 1:
        raise InputError(f"{_names(sheets)}: central and initial exposures cannot be mixed")
    data = merge(table, sheets, initial=exposure == "initial" if exposure else True in kinds)
    for note in dict.fromkeys(note for own in sheets for note in own.notes):
        warnings.warn(note, MortalityWarning, stacklevel=2)
    return _with_provenance(data, table, sources, sheets)


def _names(sheets: list[Sheet]) -> str:
    return ", ".join(dict.fromkeys(sheet.source for sheet in sheets))


def _source_records(source: Source, options: Options, wanted: list[str], sheets: list[Sheet]) -> pd.DataFrame:
    """Also appends the source's sheets to `sheets`, which each record points into."""
    opened, pieces, unnamed = open_sheets(source, wanted), [], []
    for sheet in opened:
        if isinstance(source, xr.Dataset) and "source" in source.attrs:
            sheet.source = source.attrs["source"]
        try:
            own = [records(block, options).assign(sheet=len(sheets)) for block in blocks(sheet)]
        except UnnamedValuesError as error:
            unnamed.append(error)
            continue
        pieces += own
        sheets += [sheet] if own else []
    if unnamed and not pieces:
        raise InputError(str(unnamed[0]))
    for skipped in unnamed:
        sheets[-1].notes.append(f"Skipped {skipped}")
    name = opened[0].source if opened else str(source)
    table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame({"value": []})
    if table.value.isna().all():
        raise InputError(
            f"{name}: no table found; it needs a heading with an age column and rows of numbers under it, "
            "such as year,sex,age,qx"
        )
    if options.sex and not (table := table[table.sex == options.sex]).size:
        raise InputError(f"{name}: has no rows for the sex {options.sex}")
    return table


def _is_bundled(source: Source) -> bool:
    return isinstance(source, xr.Dataset) and "table" in source.coords


def _replace_bundled(
    found: list[pd.DataFrame], sources: Sequence[Source], sheets: list[Sheet]
) -> pd.DataFrame:
    """Official series repeat the periods of ELT 14-16 with ungraduated rates, and one must give way."""
    table = pd.concat(
        [own.assign(bundled=_is_bundled(s)) for own, s in zip(found, sources, strict=True)], ignore_index=True
    )
    if table.bundled.nunique() < 2:
        return table
    replaced = table.bundled & ~table.groupby(KEYS[:-1]).bundled.transform("all")
    if periods := sorted(set(zip(table.year_start[replaced], table.year_end[replaced], strict=True))):
        labels = ", ".join(epoch_label(*period) for period in periods)
        sheets[0].notes.append(f"Your tables for {labels} replace the bundled ones for the same periods.")
    return table[~replaced]


def _select(table: pd.DataFrame, sexes: Any, years: Any, ages: Any, sheets: list[Sheet]) -> pd.DataFrame:
    keep = {}
    if sexes is not None:
        keep[f"sexes={sexes}"] = table.sex.isin(
            map(checked_sex, [sexes] if isinstance(sexes, str) else sexes)
        )
    last_age = (table.age + table.width - 1).where(np.isfinite(table.width), table.age)
    for name, bounds, first, last in (
        ("years", years, table.year_start, table.year_end),
        ("ages", ages, table.age, last_age),
    ):
        if bounds is None:
            continue
        if isinstance(bounds, range) and bounds and bounds.step == 1:
            bounds = bounds[0], bounds[-1]
        if np.ndim(bounds) != 1 or len(bounds) != 2 or any(isinstance(bound, str) for bound in bounds):
            raise InputError(f"{name} must be a pair (first, last), not {bounds!r}")
        low, high = (
            default if bound is None else bound for bound, default in zip(bounds, (0, np.inf), strict=True)
        )
        keep[f"{name}={tuple(bounds)}"] = (first >= low) & (last <= high)
    if keep and not (table := table[np.logical_and.reduce(list(keep.values()))]).size:
        raise InputError(f"{_names(sheets)}: nothing is left after selecting {', '.join(keep)}")
    return table


def _with_provenance(
    data: xr.Dataset, table: pd.DataFrame, sources: Sequence[Source], sheets: list[Sheet]
) -> xr.Dataset:
    for source in sources:
        if isinstance(source, xr.Dataset) and _is_bundled(source):
            own = table[table.bundled]
            kept = data.epoch.isin(
                [epoch_label(*period) for period in set(zip(own.year_start, own.year_end, strict=True))]
            )
            for name, blank in (("table", ""), ("noisy", False)):
                by_epoch = dict(zip(np.atleast_1d(source.epoch), np.atleast_1d(source[name]), strict=True))
                values = [
                    by_epoch.get(epoch, blank) if keep else blank
                    for epoch, keep in zip(data.epoch.values, kept.values, strict=True)
                ]
                data = data.assign_coords({name: ("epoch", np.array(values, dtype=source[name].dtype))})
    understood = []
    for name, own in table.groupby(table.sheet.map(dict(enumerate(s.source for s in sheets))), sort=False):
        named = [sheets[index].name for index in own.sheet.unique() if sheets[index].name]
        where = (
            f" from {len(named)} sheet{'s' * (len(named) > 1)}, "
            f"{' to '.join(dict.fromkeys([named[0], named[-1]]))}"
            if named
            else ""
        )
        quantities = ", ".join(quantity for quantity in sorted(own.written.unique()) if quantity != "ex")
        understood.append(f"{name}: {quantities} for {', '.join(sorted(own.sex.unique()))}{where}")
    return data.assign_attrs(
        source="; ".join(dict.fromkeys(s.source for s in sheets)), understood="\n".join(understood)
    )
