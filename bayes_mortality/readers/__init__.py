"""Read mortality data as people have it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from bayes_mortality.errors import InputError, note
from bayes_mortality.readers.advice import Adviser
from bayes_mortality.readers.files.sheet import source_names
from bayes_mortality.readers.files.sources import Source, sheet_names
from bayes_mortality.readers.layout.accounting import not_used
from bayes_mortality.readers.options import FOR_EACH_SOURCE, Options, options_by_source
from bayes_mortality.readers.reading import Reading
from bayes_mortality.readers.refusals import explained
from bayes_mortality.readers.stated import Meanings, Refusal, Stated
from bayes_mortality.readers.values.counts import (
    averaged_over_years,
    check_places,
    in_common_groups,
    in_new_territory,
)
from bayes_mortality.readers.values.doubts import in_the_future, with_open_ends
from bayes_mortality.readers.values.marks import mark_open_groups, mark_weighting, refuse_idle
from bayes_mortality.readers.values.merge import merge
from bayes_mortality.readers.values.provenance import mark_bundled, replace_bundled, understood
from bayes_mortality.readers.values.records import INITIAL
from bayes_mortality.readers.values.selecting import oldest_wanted, select
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import GROUPED_BY, PLACE, POPULATION
from bayes_mortality.tables.labels import labelling

# A refused file is read again with each choice, unless it is larger than this.
_MOST_ROWS_TRIED = 50_000
_STAND_INS = {"sex": "total", "year": 2000}


@labelling()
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
    open_group: str | None = None,
    typical_pension: float | None = None,
    weighted_by: str | None = None,
    populations: str | Sequence[str] | None = None,
    sexes: str | Sequence[str] | None = None,
    years: Sequence[int | None] | None = None,
    ages: Sequence[int | None] | None = None,
    columns: Meanings = None,
    labels: Meanings = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read and merge files, DataFrames and Datasets. Formats are recognised from their content.

    Parameters
    ----------
    *sources : str, path, pandas.DataFrame or xarray.Dataset
        Pass ``load_elt()`` among them to extend the bundled tables. A source that has the same period
        as a bundled table replaces it; any other conflicting duplicate is an error.
    sex, year, quantity, scale : optional
        What a source leaves unsaid: its sex; its year or period; whether its values are ``qx``, ``mx``,
        ``lx``, ``deaths``, ``exposure``, ``population_january``, ``population_december`` or
        ``population_midyear``; and what its rates must be divided by.
        Each is one value, or a list with one for each source. Where a source has several sexes or
        quantities, these choose.
    sheet : str or list of str, optional
        Sheets to read, by name, by the start of the name, or by a pattern with ``*``. For a Society of
        Actuaries file, the table's number.
    exposure : {"central", "initial"}, optional
        Central (person-years, or the mid-year population) unless a heading says "initial". Stating it
        also keeps a population on 1 January from being averaged over adjacent years.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it in doubt.
    grouped : bool, optional
        Whether ages such as 50, 55, 60 start groups, where that is in doubt.
    open_last : bool, optional
        Whether each table's last age, where it is a bare number, means "and over". Counts show that by
        themselves.
    open_group : {"stationary"}, optional
        Says that an open group's rate is a life table's, 1 / ex, and not a growing population's own.
    typical_pension : float, optional
        Says that deaths and exposures are weighted by amounts, and how large a usual one is.
    weighted_by : {"lives", "amounts"}, optional
        What deaths and exposures count. Otherwise they are lives, unless a heading says amounts, or single
        ages scatter far more than lives could.
    populations : str or list of str, optional
        Keep only these, of the names in a column such as ``region`` or ``country``.
    sexes : str or list of str, optional
        Keep only these. Where a source has no ``"total"``, it is the sum of the sexes' counts.
    years, ages : (first, last), optional
        Keep only periods, or age intervals, within these bounds. Either bound may be None.
    columns : dict, optional
        From a heading, or a column's letter, to its meaning: a key (``year``, ``sex``, ``age`` or
        ``population``), a quantity, or a quantity of one sex such as ``"male lx"``. None leaves the column
        out. A heading that stands under both sexes means both. Once a column is named as the values, no other
        is taken for them. To confine meanings to one file, give them under its name, as in
        ``{"deaths.csv": {"D": "sex"}}``.
    labels : dict, optional
        From a label in a cell to its meaning. None drops its rows. To confine labels to one column, give them
        under its heading or letter, as in ``{"sex": {"0": "male", "1": "female"}}``.
    encoding : str, optional
        Of text files, such as ``"cp1251"`` or ``"gb18030"``. Unicode and Western Windows text need none.

    Returns
    -------
    xarray.Dataset
        ``qx`` on ``(sex, epoch, age)``, with ``mx``, ``deaths`` and ``exposure`` where they are known.
        If any ages are grouped or open, the coordinate ``width`` gives each interval's length.
        Several populations come first, on the dimension ``population``. The attribute
        ``understood`` says what was read and what was not, and ``notes`` what was assumed.

    Raises
    ------
    InputError
        With the file, the place, the cause, what was understood of each column, and what would settle it.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Age": [60, 61], "Deaths": [10, 12], "Population": [995, 994]})
    >>> read(frame, sex="F", year="2000-02").qx.values.round(3)
    array([[[0.01 , 0.012]]])
    """
    given = {name: value for name, value in locals().items() if name != "sources"}
    if not sources:
        raise InputError("read needs at least one file; load_elt() gives the bundled tables")
    if exposure not in (None, "central", "initial"):
        raise InputError(f"exposure must be central or initial, not {exposure!r}")
    if weighted_by not in (None, "lives", "amounts"):
        raise InputError(f"weighted_by must be lives or amounts, not {weighted_by!r}")
    if open_group not in (None, "stationary"):
        raise InputError(f"open_group must be stationary or left out, not {open_group!r}")
    reading, options = _prepared(len(sources), given)
    try:
        data = _merged(reading, sources, options, given)
    except InputError as error:
        place = None if reading.current is None else (reading.current, len(sources))
        is_small = sum(len(sheet.rows) for sheet in reading.opened) <= _MOST_ROWS_TRIED
        again = partial(_tried, sources, given) if is_small else None
        raise explained(error, reading.opened, Adviser(again, given, place)) from None
    for words in dict.fromkeys(words for sheet in reading.opened for words in sheet.notes):
        note(words)
    return data


def _prepared(count: int, given: dict[str, Any]) -> tuple[Reading, list[Options]]:
    """The checked options of `read`: those for all the sources, and those for each."""
    names = "decimal", "grouped", "open_last", *FOR_EACH_SOURCE
    options = options_by_source(count, **{name: given[name] for name in names})
    options = [replace(option, oldest=oldest_wanted(given["ages"])) for option in options]
    wanted = given["populations"]
    chosen = [] if wanted is None else [wanted] if isinstance(wanted, str | int) else wanted
    stated = Stated.checked(given["columns"], given["labels"])
    return Reading(sheet_names(given["sheet"]), tuple(map(str, chosen)), stated, given["encoding"]), options


def _tried(sources: Sequence[Source], given: dict[str, Any], more: dict[str, object]) -> xr.Dataset:
    """To see what some options would give. Any sex and year will do for that, if the file has none."""
    given = given | more
    while True:
        reading, options = _prepared(len(sources), given)
        try:
            return _merged(reading, sources, options, given)
        except Refusal as refusal:
            lacking = {
                name: value
                for name, value in _STAND_INS.items()
                if name in refusal.options and not given[name]
            }
            if not lacking:
                raise
            given = given | lacking


def _merged(
    reading: Reading, sources: Sequence[Source], options: list[Options], given: dict[str, Any]
) -> xr.Dataset:
    """Read every source, and join what is wanted of them in one Dataset."""
    exposure, sexes, years, ages = (given[name] for name in ("exposure", "sexes", "years", "ages"))
    open_last = options[0].open_last
    found = reading.all_records(sources, options)
    sheets = reading.sheets
    table = reading.named(replace_bundled(found, sources, sheets))
    del found
    check_places(table, sheets)
    table = select(
        in_common_groups(
            in_new_territory(table if exposure else averaged_over_years(table, sheets), sheets), sheets
        ),
        sexes,
        years,
        ages,
        sheets,
    )
    if table.empty:
        raise InputError(
            f"{source_names(sheets)}: no cell is left; check that its ages and years fit together"
        )
    if len(table[["year_start", "year_end"]].drop_duplicates()) > limits.EPOCHS:
        raise InputError(f"{source_names(sheets)}: there are more periods than the limit of {limits.EPOCHS}")
    kinds = set((table.basis[table.quantity.isin(["exposure", "exposure_amount"])] == INITIAL).unique())
    if len(kinds) > 1:
        raise InputError(f"{source_names(sheets)}: central and initial exposures cannot be mixed")
    data = merge(
        table,
        sheets,
        initial=exposure == "initial" if exposure else True in kinds,
        may_be_open=open_last is not False,
    )
    mark_weighting(data, given["weighted_by"], given["typical_pension"], sources)
    if open_last is None:
        data = with_open_ends(data, source_names(sheets))
    mark_open_groups(data, given["open_group"], sources, sheets)
    refuse_idle(data, given, sheets)
    sheets[-1].notes += in_the_future(data, source_names(sheets))
    if len(places := {sheet.place_name for sheet in sheets}) == 1 and None not in places:
        data.attrs[PLACE] = places.pop()
    lines = [understood(table, sheets), *(line for sheet in reading.opened for line in not_used(sheet))]
    if reading.grouped_by and POPULATION in data.dims:
        data.attrs[GROUPED_BY] = reading.grouped_by
    return mark_bundled(data, table, sources).assign_attrs(
        source=source_names(sheets, "; "), understood="\n".join(lines)
    )
