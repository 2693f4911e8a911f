"""From records of lives to deaths and central exposure."""

import calendar
import datetime
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import pdtr

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.readers.files.sheet import source_names
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.spells import Faults, read_spells
from bayes_mortality.readers.people.table import Hints, open_people
from bayes_mortality.readers.stated import Meanings
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import POPULATION, SQUARES, from_rows

DAYS_IN_YEAR = 365.25
_AGES = limits.OLDEST_AGE + 1
_LAST_DAYS = 182, 91, 30
_TOO_FEW = 0.85
_BEYOND_CHANCE = 0.005

type Day = str | datetime.date | np.datetime64 | None


def exposures(
    records: Source,
    start: Day = None,
    end: Day = None,
    by: str | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    columns: Meanings = None,
    labels: Meanings = None,
    sheet: str | int | Sequence[str] | None = None,
) -> xr.Dataset:
    """Count deaths and central exposure by year, sex and age, from a row for each spell of a life.

    Days are counted exactly, from the day of entry up to the day before exit or death, and a year is 365.25
    of them. A death counts at the age on its day, if it falls from `start` to `end` and ends a spell.

    Parameters
    ----------
    records : path or pandas.DataFrame
        With a sex and a date of birth. It may have dates of entry, exit and death, a status, a pension, a
        count of lives and an identifier. With the status ``dead``, the exit is the death.
    start, end : str or date, optional
        The first and last days observed, such as ``"2015-01-01"``. By default the records' own.
    by : str, optional
        A column whose values name populations.
    date_order, decimal, columns, labels, sheet : optional
        As for `value`.

    Returns
    -------
    xarray.Dataset
        As `read` gives. With pensions, ``deaths`` and ``exposure`` are amounts, beside ``deaths_by_lives``,
        ``exposure_by_lives``, and ``exposure_by_squares``, which gives their variance. It holds no row of
        any person.

    Warns
    -----
    MortalityWarning
        Naming each column and row that was not used, and if the last months have too few deaths.

    Examples
    --------
    >>> import pandas as pd
    >>> one = pd.DataFrame({"sex": ["F"], "date of birth": "1950-07-01", "date of death": "2020-07-11"})
    >>> (365.25 * exposures(one, "2020-01-01", "2020-12-31").exposure).values.round()
    array([[[182.,  10.]]])

    References
    ----------
    Macdonald, Richards and Currie (2018), Modelling Mortality with Actuarial Applications.
    """
    hints = Hints(date_order, decimal, columns, labels, sheet)
    found, sheets = open_people(records, hints, [("sex",), ("date_of_birth",)], "records")
    spells = read_spells(found, by)
    source = source_names(sheets)
    notes = [note for sheet in sheets for note in sheet.notes]
    first, last = _window(spells, start, end, source, notes)
    days = pd.DataFrame(
        {
            "begin": np.fmax(np.fmax(_days(spells.entry), _days(spells.born)), first).astype(np.int64),
            "stop": np.fmin(_days(spells.exit), last + 1).astype(np.int64),
            "died": _days(spells.died),
        }
    )
    days["died"] = days.died.where(days.died.between(first, last))
    is_seen = (days.stop > days.begin) | days.died.notna()
    if not (days.stop > days.begin).any():
        raise InputError(f"{source}: nobody is observed from {_written(first)} to {_written(last)}")
    too_old = is_seen & (days.stop - _days(spells.born) > limits.OLDEST_AGE * DAYS_IN_YEAR)
    Faults(spells, found).refuse(
        too_old, f"would be over {limits.OLDEST_AGE}; is a date of exit or death missing?"
    )
    data = _dataset(spells[is_seen], days[is_seen], range(_year(first), _year(last) + 1))
    notes += _of_late_reports(days[is_seen], first, last)
    for note in dict.fromkeys(notes):
        warnings.warn(note, MortalityWarning, stacklevel=2)
    summary = (
        f"{source}: {len(spells):,} spells, of which {(~is_seen).sum():,} have no day or death from "
        f"{_written(first)} to {_written(last)}."
    )
    return data.assign_attrs(
        source=f"records in {source}", understood="\n".join([summary, *dict.fromkeys(notes)])
    )


def _days(dates: pd.Series) -> np.ndarray:
    """From 1970, and NaN where there is no date."""
    return (dates.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def _written(day: int) -> str:
    return str(np.datetime64(day, "D"))


def _year(day: int) -> int:
    return int(_written(day)[:4])


def _day(name: str, given: Day) -> int:
    try:
        return int(np.datetime64(datetime.date.fromisoformat(str(given)[:10]), "D").astype(int))
    except ValueError:
        raise InputError(f"{name} must be a day such as 2015-01-01, not {given!r}") from None


def _window(spells: pd.DataFrame, start: Day, end: Day, source: str, notes: list[str]) -> tuple[int, int]:
    if start is None and spells.entry.isna().any():
        raise InputError(
            f"{source}: some records have no date of entry, so give start, the first day observed"
        )
    if end is None and spells.exit.isna().all():
        raise InputError(
            f"{source}: no record has a date of exit or death, so give end, the last day observed"
        )
    first = _day("start", spells.entry.min() if start is None else start)
    last = _day("end", spells.exit.max() if end is None else end)
    if last < first:
        raise InputError(f"end, {_written(last)}, is before start, {_written(first)}")
    if end is None and spells.exit.isna().any():
        notes.append(
            f"{source}: records with no exit are observed to the last date of one, {_written(last)}."
        )
    if not (_written(first).endswith("01-01") and _written(last).endswith("12-31")):
        notes.append(
            f"{source}: {_written(first)} to {_written(last)} is not whole years, "
            "so the first or last year's "
            "rates are those of a season."
        )
    return first, last


def _dataset(spells: pd.DataFrame, days: pd.DataFrame, years: range) -> xr.Dataset:
    keys = [key for key in (POPULATION, "sex") if key in spells]
    grouped = spells.groupby(keys, sort=True)
    groups = grouped.size().index.to_frame(index=False)
    lives = spells["count"].fillna(1).to_numpy() if "count" in spells else np.ones(len(spells))
    weights = {"": lives}
    if "pension" in spells:
        pension = spells.pension.to_numpy()
        weights = {"": lives * pension, "_by_lives": lives, "_by_squares": lives * pension**2}
    place = grouped.ngroup().to_numpy() * _AGES
    tables = []
    for year, cell, lived, died in _by_year(spells.born, days, years):
        table = groups.loc[groups.index.repeat(_AGES)].assign(age=np.tile(np.arange(_AGES), len(groups)))
        for suffix, weight in weights.items():
            for name, counts in (("exposure", lived / DAYS_IN_YEAR), ("deaths", died)):
                table[name + suffix] = np.bincount(
                    (place + cell).ravel(), (weight * counts).ravel(), len(table)
                )
        tables.append(table.assign(year_start=year, year_end=year))
    rows = pd.concat(tables, ignore_index=True)
    seen = rows[(rows.exposure > 0) | (rows.deaths > 0)]
    rows = rows[rows.age.between(seen.age.min(), seen.age.max()) & rows.year_start.isin(seen.year_start)]
    rate = (rows.deaths / rows.exposure.where(rows.exposure > 0)).to_numpy()
    data = from_rows(rows.assign(qx=interval_qx(rate, rows.age.to_numpy(), 1.0, male_share(rows.sex))))
    data["exposure"].attrs = {"kind": "central"} | ({"weighted_by": "amounts"} if SQUARES in data else {})
    return data


def _by_year(
    born: pd.Series, days: pd.DataFrame, years: range
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Each spell's age, days and deaths, on (before or from the birthday, spell)."""
    is_after_february = (born.dt.month > 2).to_numpy()
    # Counted as in an ordinary year, 29 February falls on 1 March.
    into_year = born.dt.day_of_year.to_numpy() - 1 - (is_after_february & born.dt.is_leap_year.to_numpy())
    birth_year = born.dt.year.to_numpy()
    begin, stop, died = (days[name].to_numpy() for name in ("begin", "stop", "died"))
    for year in years:
        opening = _day("", f"{year:04}-01-01")
        birthday = opening + into_year + (is_after_february & calendar.isleap(year))
        edges = np.array(np.broadcast_arrays(opening, birthday, opening + 365 + calendar.isleap(year)))
        lived = np.maximum(np.minimum(edges[1:], stop) - np.maximum(edges[:-1], begin), 0)
        age = np.clip(year - birth_year + np.array([[-1], [0]]), 0, _AGES - 1)
        yield year, age, lived, (edges[:-1] <= died) & (died < edges[1:])


def _of_late_reports(days: pd.DataFrame, first: int, last: int) -> list[str]:
    """The last months are set against the same months of the three years before, or else all earlier days."""

    def counts(opening: float, closing: float) -> np.ndarray:
        lived = np.maximum(np.minimum(days.stop, closing) - np.maximum(days.begin, opening), 0).sum()
        return np.array([((days.died >= opening) & (days.died < closing)).sum(), lived])

    for span in _LAST_DAYS:
        opening = last + 1 - span
        seasons = [
            counts(opening - 365 * back, last + 1 - 365 * back)
            for back in (1, 2, 3)
            if opening - 365 * back >= first
        ]
        earlier_deaths, earlier_days = sum(seasons) if seasons else counts(first, opening)  # type: ignore[misc]
        deaths, lived = counts(opening, last + 1)
        expected = lived * earlier_deaths / max(earlier_days, 1)
        if deaths < _TOO_FEW * expected and pdtr(deaths, expected) < _BEYOND_CHANCE:
            return [
                f"The last {span} days have {deaths:.0f} deaths, where earlier years suggest {expected:.0f}. "
                "Deaths may be reported late; if so, give an earlier end."
            ]
    return []
