"""Dates as people and spreadsheets write them. A sheet's columns share one order of day and month."""

import datetime
import re
from contextlib import suppress

import numpy as np

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet, option

DATE_ORDERS = ("dmy", "mdy")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4})(?: \d\d?:\d\d.*)?")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_DAY_NUMBER = re.compile(r"(\d{1,5})(?:\.0+)?")
_DAY_ZERO = datetime.date(1899, 12, 30)
_FORMS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_BLANK = {"", "-", "na", "n/a", "nan", "nat", "<na>", "null", "none", "."}


def parse_dates(
    sheet: Sheet, rows: np.ndarray, columns: dict[str, int], order: str | None
) -> dict[str, np.ndarray]:
    """Days for each named column, with NaT where a cell is blank."""
    coded = {name: sheet.column(rows, index) for name, index in columns.items()}
    texts = {name: [_text(cell) for cell in cells] for name, (_, cells) in coded.items()}

    def first_row(name: str, code: int) -> int:
        return int(rows[np.argmax(coded[name][0] == code)])

    pairs = {
        (name, code): (int(match[1]), int(match[2]))
        for name, column in texts.items()
        for code, text in enumerate(column)
        if (match := _YEAR_LAST.fullmatch(text))
    }
    possible = [
        order
        for place, order in enumerate(DATE_ORDERS)
        if all(pair[1 - place] <= 12 for pair in pairs.values())
    ]
    doubtful = next((place for place, (first, second) in pairs.items() if first != second), None)
    if doubtful and not order and len(possible) > 1:
        cause = "no date shows whether the day or the month comes first; say which with "
        raise sheet.error(
            first_row(*doubtful), columns[doubtful[0]], cause + option("date-order", *DATE_ORDERS)
        )
    order = order or (possible or DATE_ORDERS)[0]

    found = {}
    for name, column in texts.items():
        # A number of four digits may be a year, so only longer ones show that a column holds day numbers.
        has_day_numbers = any(len(match[1]) == 5 for match in map(_DAY_NUMBER.fullmatch, column) if match)
        if has_day_numbers:
            sheet.notes.append(
                f"{sheet.label}: the {name} is read as a spreadsheet's day numbers, from 1900."
            )
        days = []
        for code, text in enumerate(column):
            try:
                days.append(_date(text, order, has_day_numbers))
            except ValueError:
                cause = f"the {name} has no century, or is not a date in the order of the others"
                raise sheet.error(
                    first_row(name, code), columns[name], f"{cause}; write it as 1950-12-31"
                ) from None
        found[name] = np.array(days, dtype="datetime64[D]")[coded[name][0]]
    return found


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return v.text(cell)


def _date(text: str, order: str, has_day_numbers: bool) -> datetime.date | None:
    if match := _ISO.fullmatch(text):
        return datetime.date(*map(int, match.groups()))
    if text.lower() in _BLANK:
        return None
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[2]) if order == "dmy" else (match[2], match[1])
        return datetime.date(int(match[3]), int(month), int(day))
    if has_day_numbers and (match := _DAY_NUMBER.fullmatch(text)):
        return _DAY_ZERO + datetime.timedelta(int(match[1]))
    plain = re.sub(r"[-/., ]+", " ", re.sub(r"[T ]\d\d:\d\d.*", "", text))
    for form in (*_FORMS, "%Y%m%d", "%d%b%Y") if len(plain) in (8, 9) else _FORMS:
        with suppress(ValueError):
            return datetime.datetime.strptime(plain, form).date()
    raise ValueError(text)


def decimal_year(days: np.ndarray) -> np.ndarray:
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
