"""From records of lives to deaths and central exposure."""

import calendar
import datetime
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import pdtr

from bayes_mortality.errors import InputError, Limit, note
from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.readers.files.sheet import option
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.dates import day_numbers, written
from bayes_mortality.readers.people.lives import MIDDAY, Lives
from bayes_mortality.readers.people.pensions import of_frozen_pensions, revalued
from bayes_mortality.readers.people.reading import column_named, read_lives
from bayes_mortality.readers.people.spells import roll_forward, roll_forward_words, whole_spells
from bayes_mortality.readers.people.table import BIRTHS, DEATHS, PENSIONS, Hints
from bayes_mortality.readers.stated import Blank, Meanings, pasteable
from bayes_mortality.support import limits
from bayes_mortality.support.limits import DAYS_IN_YEAR
from bayes_mortality.tables.grid import GROUPED_BY, POPULATION, SQUARES, from_rows
from bayes_mortality.tables.labels import labelling

_AGES = limits.OLDEST_AGE + 1
_LAST_DAYS = 182, 91, 30
_DAYS_OF_NO_ACCOUNT = 31
_TOO_FEW = 0.85
_BEYOND_CHANCE = 0.005

type Day = str | datetime.date | np.datetime64 | None


@labelling()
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
    encoding: str | None = None,
    born_by: int | None = None,
    revalue: float | None = None,
) -> xr.Dataset:
    """Count deaths and central exposure by year, sex and age, from records of lives.

    Days are counted exactly, from the day of entry up to the day before exit or death, and a year is 365.25
    of them. A death counts at the age on its day, if it falls from `start` to `end` and ends a spell.

    Parameters
    ----------
    records : path or pandas.DataFrame
        With a sex and a date of birth. It is read as `value` reads it, and exposure is the time in force. A
        pensioner is exposed from the pension's start, if that is given.
    start, end : str or date, optional
        The first and last days observed, such as ``"2015-01-01"``. By default the records' own.
    by : str, optional
        A column whose values name populations. A fit remembers it, for `value`.
    date_order, decimal, columns, labels, sheet, encoding, born_by : optional
        As for `value`.
    revalue : float, optional
        The yearly rise that pensions in payment have had. Those that have ended get it too, on each 1 January
        up to the end of the records. It must be given, if only as 0, where they look frozen.

    Returns
    -------
    xarray.Dataset
        As `read` gives. With pensions, ``deaths`` and ``exposure`` are amounts, beside ``deaths_by_lives``,
        ``exposure_by_lives``, and ``exposure_by_squares``, which gives their variance. The attribute
        ``understood`` reconciles the lives and pensions in force. It holds no row of any person.

    Raises
    ------
    InputError
        If a death could be lost or count for too little: one that matches nobody, a column of dates that is
        not understood, or pensions at death that are 0, or look frozen with no `revalue`.

    Warns
    -----
    MortalityWarning
        If the last months have too few deaths, or the period is not whole years.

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
    hints = Hints(date_order, decimal, columns, labels, sheet, born_by, encoding)
    finder = (lambda people: people.find_column(POPULATION)) if by is None else column_named(by, "by")
    lives = read_lives(records, hints, [("sex",), BIRTHS], "records", {POPULATION: finder})
    has_pensions = lives.has(*PENSIONS)
    if revalue is not None and not has_pensions:
        raise InputError(f"{lives.source}: revalue goes with pensions, and the records have none")
    rows = _observable(lives, has_pensions)
    notes: list[str] = []
    first, last = _window(rows, start, end, lives.source, notes)
    is_seen = (rows.begin <= last) & (rows.stop > np.maximum(rows.begin, first))
    is_too_old = (
        np.minimum(rows.stop, last) - day_numbers(rows.born.to_numpy()) > limits.OLDEST_AGE * DAYS_IN_YEAR
    )
    lives.refuse(
        is_seen & is_too_old, f"would be over {limits.OLDEST_AGE}; is a date of exit or death missing?"
    )
    spells = whole_spells(rows[is_seen], [name for name in (POPULATION, "sex", "born") if name in rows])
    days = pd.DataFrame(
        {
            "begin": np.maximum(spells.begin, first).astype(np.int64),
            "stop": np.floor(spells.stop.clip(upper=last + 1)).astype(np.int64),
            "died": (spells.stop - MIDDAY).where((spells.stop <= last + 1) & (spells.stop % 1 == MIDDAY)),
        }
    )
    if not (days.stop > days.begin).any():
        raise InputError(f"{lives.source}: nobody is observed from {written(first)} to {written(last)}")
    if has_pensions:
        _refuse_lost_pensions(lives, rows[is_seen])
        if revalue is not None:
            spells["pension"] = revalued(spells, revalue, last)
        if (frozen := of_frozen_pensions(spells, last)) and revalue is None:
            raise InputError(
                f"{lives.source}: {frozen}. If only the living's have been raised, deaths by amounts are too "
                f"low. Give the scheme's yearly rise, or 0, as {option('revalue')}"
            )
        notes += [f"{lives.source}: with that revalue, {frozen}."] * bool(frozen)
    data = _dataset(spells, days, range(_year(first), _year(last) + 1), has_pensions)
    notes = [*lives.notes, *notes, *_of_late_reports(days, first, last)]
    for words in notes:
        note(words)
    lines = [
        f"{lives.source}: {len(rows):,} rows, of which {(~is_seen).sum():,} have no day or death from "
        f"{written(first)} to {written(last)}.",
        roll_forward_words(roll_forward(rows, first, last + 1), has_pensions),
        *(
            []
            if revalue is None
            else [f"Pensions that have ended are then raised by {revalue:.2%} each 1 January."]
        ),
    ]
    about = {"source": f"records in {lives.source}", "understood": "\n".join([*lines, *notes])}
    return data.assign_attrs(about | ({GROUPED_BY: by} if by is not None and POPULATION in data.dims else {}))


def _observable(lives: Lives, has_pensions: bool) -> pd.DataFrame:
    """The rows, checked for what exposure needs. A pensioner's death is not seen before they retire."""
    rows = lives.rows
    lives.refuse(rows.born.isna(), "the date of birth is missing")
    lives.refuse(rows.sex.isna(), "the sex is missing", "sex")
    lives.refuse(rows.stop.isna() & (rows.fate == "dead"), "a death has no date")
    lives.refuse(rows.stop.isna(), "a leaver has no date of exit")
    if POPULATION in rows:
        lives.refuse(rows.population.isna(), "this sheet has no column for the population, and another has")
    if has_pensions:
        lives.refuse(rows.pension.isna(), f"the pension is missing. Fill it in; {_or_by_lives(lives)}")
    if not lives.has(*DEATHS) and rows.status.isna().all():
        meaning = pasteable(columns={Blank("heading"): "date of death"})
        raise InputError(f"{lives.source}: no column says who died, or when. Add one, or name it: {meaning}")
    started = pd.Series(day_numbers(rows.retirement_date.to_numpy()), rows.index).where(rows.has_actual_start)
    if rows.status.isin(["deferred", "active"]).any():
        lives.note(
            (started > rows.begin) & (started < rows.stop),
            "is exposed only from the pension's start, while members who have not retired are exposed "
            "throughout",
        )
        started = started.where(started < rows.stop)
    lives.note(
        (started >= rows.stop) & (rows.fate == "dead"), "died before the pension's start, and is not counted"
    )
    return rows.assign(begin=np.fmax(rows.begin, started), entry=np.fmax(rows.entry, started))


def _or_by_lives(lives: Lives) -> str:
    headings = [people.heading.key(index) for people in lives.sheets for index in people.amount_columns]
    return f"or to count lives alone, give {pasteable(columns=dict.fromkeys(headings))}"


def _refuse_lost_pensions(lives: Lives, rows: pd.DataFrame) -> None:
    """Some systems clear a pension at death. Zeros are believed if the living have them about as often."""
    has_none = rows.pension == 0
    is_dead = rows.fate == "dead"
    expected = is_dead.sum() * has_none[~is_dead].mean() if (~is_dead).any() else 0
    if pdtr((has_none & is_dead).sum() - 1, expected) > 1 - _BEYOND_CHANCE:
        cause = "died with a pension of 0, so would count for nothing by amounts. Give the pension at death"
        lives.refuse(has_none & is_dead, f"{cause}; {_or_by_lives(lives)}")


def _year(day: int) -> int:
    return int(written(day)[:4])


def _day(name: str, given: Day) -> int:
    try:
        return int(np.datetime64(datetime.date.fromisoformat(str(given)[:10]), "D").astype(int))
    except ValueError:
        raise InputError(f"{name} must be a day such as 2015-01-01, not {given!r}") from None


def _window(rows: pd.DataFrame, start: Day, end: Day, source: str, notes: list[str]) -> tuple[int, int]:
    """The first and last days observed, as given or as the records show."""
    is_open = np.isinf(rows.stop)
    if start is None and rows.entry.isna().any():
        raise InputError(
            f"{source}: some records have no date of entry, so give start, the first day observed"
        )
    if end is None and is_open.all():
        raise InputError(
            f"{source}: no record has a date of exit or death, so give end, the last day observed"
        )
    first = int(rows.entry.min()) if start is None else _day("start", start)
    last = int(np.floor(rows.stop[~is_open].max())) if end is None else _day("end", end)
    if last < first:
        raise InputError(f"end, {written(last)}, is before start, {written(first)}")
    if end is None and is_open.any():
        notes.append(f"{source}: records with no exit are observed to the last date of one, {written(last)}.")
    lacking = first - _day("", f"{_year(first):04}-01-01") + _day("", f"{_year(last):04}-12-31") - last
    if lacking:
        words = (
            f"{source}: {written(first)} to {written(last)} is not whole years, so the first or last year's "
            "rates are those of a season."
        )
        notes.append(Limit(words) if lacking > _DAYS_OF_NO_ACCOUNT else words)
    return first, last


def _dataset(spells: pd.DataFrame, days: pd.DataFrame, years: range, has_pensions: bool) -> xr.Dataset:
    """Deaths and exposure by year, sex and age, summed from the spells."""
    keys = [key for key in (POPULATION, "sex") if key in spells]
    grouped = spells.groupby(keys, sort=True, observed=True)
    groups = grouped.size().index.to_frame(index=False).astype(object)
    lives = spells["count"].to_numpy()
    weights = {"": lives}
    if has_pensions:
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
            found = (
                f"The last {span} days have {deaths:.0f} deaths, where earlier years suggest {expected:.0f}."
            )
            return [Limit(f"{found} Deaths may be reported late; if so, give an earlier end.")]
    return []
