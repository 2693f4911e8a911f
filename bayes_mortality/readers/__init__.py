"""Read mortality data as people have it."""

import warnings
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.readers.blocks import blocks
from bayes_mortality.readers.doubts import looks_open
from bayes_mortality.readers.merge import merge
from bayes_mortality.readers.options import Options, options_by_source
from bayes_mortality.readers.provenance import mark_bundled, replace_bundled, understood
from bayes_mortality.readers.records import UnnamedValuesError, records
from bayes_mortality.readers.selecting import select
from bayes_mortality.readers.sheet import Sheet, source_names
from bayes_mortality.readers.sources import Source, open_sheets
from bayes_mortality.support import limits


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
    open_last: bool | None = None,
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
    open_last : bool, optional
        Whether each table's last age, where it is a bare number, means "and over".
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
        len(sources), decimal, grouped, open_last, sex=sex, year=year, quantity=quantity, scale=scale
    )
    wanted = [] if sheet is None else [str(sheet)] if isinstance(sheet, str | int) else list(map(str, sheet))
    sheets: list[Sheet] = []
    found = [
        _source_records(source, own, wanted, sheets) for source, own in zip(sources, options, strict=True)
    ]
    table = select(replace_bundled(found, sources, sheets), sexes, years, ages, sheets)
    if len(table[["year_start", "year_end"]].drop_duplicates()) > limits.EPOCHS:
        raise InputError(f"{source_names(sheets)}: there are more periods than the limit of {limits.EPOCHS}")
    kinds = set(table.initial[table.quantity == "exposure"])
    if len(kinds) > 1:
        raise InputError(f"{source_names(sheets)}: central and initial exposures cannot be mixed")
    data = merge(table, sheets, initial=exposure == "initial" if exposure else True in kinds)
    if open_last is None:
        sheets[-1].notes += [f"{source_names(sheets)}: {doubt}" for doubt in looks_open(data)]
    for note in dict.fromkeys(note for own in sheets for note in own.notes):
        warnings.warn(note, MortalityWarning, stacklevel=2)
    attrs = {"source": source_names(sheets, "; "), "understood": understood(table, sheets)}
    return mark_bundled(data, table, sources).assign_attrs(attrs)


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
