"""Dates as people and spreadsheets write them. A sheet's columns share one order of day and month."""

import calendar
import datetime
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet, option
from bayes_mortality.readers.stated import Blank, pasteable

DATE_ORDERS = ("dmy", "mdy")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d\d)(?: \d\d?:\d\d.*)?")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_DAY_NUMBER = re.compile(r"(\d{1,5})(?:\.0+)?")
_YEAR = re.compile(r"(1[5-9]\d\d|2[0-4]\d\d)([.,]\d+)?")
_SHORT_YEAR = re.compile(r"(\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ])(\d\d)(?: \d\d?:\d\d.*)?")
# Databases write these for no date.
_NO_DATE = re.compile(
    r"0[-0/.: ]*|9999-12-31.*|(31.12|12.31).9999|99991231|-|na|n/a|nan|nat|<na>|null|none|\.|", re.I
)
_DAY_ZERO = datetime.date(1899, 12, 30)
_FORMS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_SAMPLED = 50
_OLDEST_LIKELY = 115


def parse_dates(
    sheet: Sheet, rows: np.ndarray, columns: dict[str, int], order: str | None, born_by: int | None
) -> dict[str, np.ndarray]:
    """Days for each role's column, with NaT where a cell is blank."""
    coded = {role: sheet.column(rows, index) for role, index in columns.items()}
    texts = {role: [_text(cell) for cell in cells] for role, (_, cells) in coded.items()}

    def error(role: str, code: int, cause: str) -> InputError:
        return sheet.error(int(rows[np.argmax(coded[role][0] == code)]), columns[role], cause)

    order = order or _order_shown(texts, error)
    has_decimal_years = any(
        match[2] for column in texts.values() for match in map(_YEAR.fullmatch, column) if match
    )
    found = {}
    lacks_century = {}
    for role, column in texts.items():
        name = role.replace("_", " ")
        # A number of four digits may be a year, so only longer ones show that a column holds day numbers.
        has_day_numbers = any(len(match[1]) == 5 for match in map(_DAY_NUMBER.fullmatch, column) if match)
        if has_day_numbers:
            sheet.note(f"the {name} is read as a spreadsheet's day numbers, from 1900")
        elif any(map(_YEAR.fullmatch, column)):
            reading = (
                "in decimal years, so 2015.0 is 1 January" if has_decimal_years else "a year, taken as 1 July"
            )
            sheet.note(f"the {name} is {reading}")
        days = []
        for code, text in enumerate(column):
            short = _SHORT_YEAR.fullmatch(text)
            in_full = f"{short[1]}20{short[2]}" if short else text
            try:
                days.append(_date(in_full, order, has_day_numbers, has_decimal_years))
            except ValueError:
                cause = f"the {name} is not a date in the order of the others; write it as 1950-12-31"
                raise error(role, code, cause) from None
        found[role] = np.array(days, dtype="datetime64[D]")[coded[role][0]]
        is_short = np.array([bool(_SHORT_YEAR.fullmatch(text)) for text in column], dtype=bool)
        lacks_century[role] = is_short[coded[role][0]] & ~np.isnat(found[role])
    if any(map(np.any, lacks_century.values())):
        found, is_unsure = _with_centuries(found, lacks_century, born_by)
        if is_unsure.any():
            cause = (
                "the date of birth has no century, and the other dates do not settle it. Fill in the latest "
                "year"
            )
            option = pasteable(born_by=Blank("year"))
            raise sheet.error(
                int(rows[is_unsure][0]), columns.get("date_of_birth"), f"{cause} of birth: {option}"
            )
        sheet.notes.append(
            f"{sheet.label}: some years have two digits. Entries, exits and deaths are taken as in the last "
            "hundred years, and the other dates are fitted to them."
        )
    return found


def _order_shown(texts: dict[str, list[str]], error: Callable[[str, int, str], InputError]) -> str:
    pairs = {
        (role, code): (int(match[1]), int(match[2]))
        for role, column in texts.items()
        for code, text in enumerate(column)
        if (match := _YEAR_LAST.fullmatch(text)) and not _NO_DATE.fullmatch(text)
    }
    possible = [
        order
        for place, order in enumerate(DATE_ORDERS)
        if all(pair[1 - place] <= 12 for pair in pairs.values())
    ]
    doubtful = next((place for place, (first, second) in pairs.items() if first != second), None)
    if doubtful and len(possible) > 1:
        cause = "no date shows whether the day or the month comes first; say which with "
        raise error(*doubtful, cause + option("date-order", *DATE_ORDERS))
    return (possible or DATE_ORDERS)[0]


def _with_centuries(
    dates: dict[str, np.ndarray], is_short: dict[str, np.ndarray], born_by: int | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each short year gets the latest century that fits. Also gives the rows whose birth stays in doubt."""
    dates = dict(dates)

    def put_by(role: str, latest: np.ndarray | float) -> None:
        if role in dates:
            year = decimal_year(dates[role])
            moved = np.nan_to_num(np.floor(year) + 100 * np.floor((latest - year) / 100), nan=1970)
            dates[role] = np.where(is_short[role], birthday(dates[role], moved.astype(np.int64)), dates[role])

    today = decimal_year(np.array(datetime.date.today(), "datetime64[D]")).item()
    events = [role for role in ("date_of_entry", "date_of_exit", "date_of_death") if role in dates]
    for role in events:
        put_by(role, today)
    nothing = np.full(len(next(iter(dates.values()))), np.nan)
    years = np.array([nothing, *(decimal_year(dates[role]) for role in events)])
    earliest = np.fmin.reduce(years)
    # Someone with no date of their own was born before the file's last.
    latest = np.fmax.reduce(years)
    end = np.fmax.reduce(latest)
    put_by(
        "date_of_birth",
        np.fmin(np.fmin(earliest, np.nan_to_num(end, nan=today)), (born_by or np.inf) + 0.999),
    )
    born = decimal_year(dates["date_of_birth"]) if "date_of_birth" in dates else nothing
    is_settled = np.where(np.isnan(latest), end, latest) - (born - 100) > _OLDEST_LIKELY
    is_unsure = is_short.get("date_of_birth", False) & ~is_settled & (born_by is None)
    put_by("retirement_date", np.nan_to_num(born + 100, nan=today + 50))
    put_by("spouse_date_of_birth", np.fmin(born + 50, today))
    return dates, is_unsure


def holds_dates(cells: np.ndarray) -> bool:
    """Whether most of a column's first values are dates, in either order."""

    def is_date(text: str) -> bool:
        for order in DATE_ORDERS:
            with suppress(ValueError):
                return bool(_SHORT_YEAR.fullmatch(text) or _date(text, order, False, False))
        return False

    texts = [text for text in map(_text, cells[:_SAMPLED]) if not _NO_DATE.fullmatch(text)]
    return sum(map(is_date, texts)) > len(texts) / 2


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return v.text(cell)


def _date(text: str, order: str, has_day_numbers: bool, has_decimal_years: bool) -> datetime.date | None:
    if _NO_DATE.fullmatch(text):
        return None
    if match := _ISO.fullmatch(text):
        return datetime.date(*map(int, match.groups()))
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[2]) if order == "dmy" else (match[2], match[1])
        return datetime.date(int(match[3]), int(month), int(day))
    if has_day_numbers and (match := _DAY_NUMBER.fullmatch(text)):
        return _DAY_ZERO + datetime.timedelta(int(match[1]))
    if match := _YEAR.fullmatch(text):
        year = int(match[1])
        if not has_decimal_years:
            return datetime.date(year, 7, 1)
        days = float(text.replace(",", ".")) % 1 * (365 + calendar.isleap(year))
        return datetime.date(year, 1, 1) + datetime.timedelta(round(days))
    plain = re.sub(r"[-/., ]+", " ", re.sub(r"[T ]\d\d:\d\d.*", "", text))
    for form in (*_FORMS, "%Y%m%d", "%d%b%Y") if len(plain) in (8, 9) else _FORMS:
        with suppress(ValueError):
            return datetime.datetime.strptime(plain, form).date()
    raise ValueError(text)


def day_numbers(dates: np.ndarray) -> np.ndarray:
    """From 1970, and NaN where there is no date."""
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def written(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def decimal_year(days: np.ndarray) -> np.ndarray:
    days = days.astype("datetime64[D]")
    year = days.astype("datetime64[Y]")
    opening = year.astype(days.dtype)
    share = (days - opening) / ((year + np.timedelta64(1, "Y")).astype(days.dtype) - opening)
    return np.where(np.isnat(days), np.nan, year.astype(np.int64) + 1970 + share)


def birthday(born: np.ndarray, year: np.ndarray | int) -> np.ndarray:
    """In a calendar year. Someone born on 29 February has theirs on 1 March in other years."""
    month = born.astype("datetime64[M]")
    moved = month + (12 * (year - 1970 - born.astype("datetime64[Y]").astype(np.int64))).astype(
        "timedelta64[M]"
    )
    return moved.astype(born.dtype) + (born - month.astype(born.dtype))


def age_on(born: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A birthday gives a whole age."""
    year = np.where(
        np.isnat(days) | np.isnat(born), 1970, days.astype("datetime64[Y]").astype(np.int64) + 1970
    )
    since = (days - birthday(born, year)) / np.timedelta64(1, "D")
    return year - np.floor(decimal_year(born)) + since / 365.25
