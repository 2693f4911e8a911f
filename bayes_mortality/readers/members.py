"""A scheme's members. Every row is a member, or is named in an error or a warning."""

import datetime
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.numbers import is_number, parse_columns
from bayes_mortality.readers.sheet import Sheet, option, source_names
from bayes_mortality.readers.sources import Source, open_sheets

_SEARCHED_ROWS = 50
_RANGES = {"age": 120, "pension": np.inf, "retirement_age": 120, "spouse_share": 1, "spouse_age": 120}
_CURRENCY = re.compile(r"^[£$€] ?| ?[£$€]$")
DATE_ORDERS = ("dmy", "mdy")


def read_members(source: Source, year: int, date_order: str | None, decimal: str | None) -> pd.DataFrame:
    """Columns: those of `_RANGES`, sex, spouse_sex, `sheet` and `row`. Ages are on 1 January of `year`."""
    if date_order not in (None, *DATE_ORDERS) or decimal not in (None, ".", ","):
        raise InputError(
            f"date_order must be dmy or mdy, and decimal '.' or ','; got {date_order!r} and {decimal!r}"
        )
    sheets, tables = open_sheets(source, [], _heading), []
    for sheet in sheets:
        if heading := _heading(sheet):
            tables.append(_members(sheet, *heading, year, date_order, decimal))
        elif len(sheets) > 1 and len(sheet.rows):
            sheet.notes.append(f"{sheet.label}: has no heading of members, and is not read.")
    if not sum(map(len, tables)):
        raise InputError(
            f"{source_names(sheets)}: no members found; it needs the columns sex, pension, "
            "and age or date of birth"
        )
    for note in (note for sheet in sheets for note in sheet.notes):
        warnings.warn(note, MortalityWarning, stacklevel=3)
    return pd.concat(tables, ignore_index=True)


def _role(cell: object) -> str | None:
    # The longer names come last, and "age of retirement" also starts like an age.
    roles = [role for role in v.WORDS["member"] if v.is_word(v.unmarked(v.text(cell)), role, "member")]
    return roles[-1] if roles else "sex" if v.key_named(cell) == "sex" else None


def _heading(sheet: Sheet) -> tuple[int, dict[str, int]] | None:
    for row in range(min(len(sheet.rows), _SEARCHED_ROWS)):
        roles = [_role(cell) for cell in sheet.rows[row]]
        if {"sex", "pension"} <= set(roles) and {"age", "born"} & set(roles):
            if twice := [index for index, role in enumerate(roles) if role and role in roles[:index]]:
                raise sheet.error(
                    row, twice[0], f"a second column gives the {roles[twice[0]]}; remove or rename one"
                )
            return row, {role: index for index, role in enumerate(roles) if role}
    return None


def _members(
    sheet: Sheet,
    heading: int,
    columns: dict[str, int],
    year: int,
    date_order: str | None,
    decimal: str | None,
) -> pd.DataFrame:
    rows = _member_rows(sheet, heading, columns)
    numeric = [role for role in _RANGES if role in columns and not (role == "age" and "born" in columns)]
    values = parse_columns(sheet, rows, [columns[role] for role in numeric], decimal, ignored=_CURRENCY)
    table = pd.DataFrame(values, columns=numeric).reindex(columns=list(_RANGES))
    if "born" in columns:
        table["age"], columns = (
            _ages(sheet, rows, columns["born"], year, date_order),
            columns | {"age": columns["born"]},
        )
    for role, highest in _RANGES.items():
        wrong = ~table[role].between(0, highest) & (table[role].notna() | (role in ("age", "pension")))
        if wrong.any():
            cause = (
                "is missing" if np.isnan(table[role][wrong].iloc[0]) else f"must lie from 0 to {highest:g}"
            )
            raise sheet.error(rows[wrong][0], columns[role], f"the {role.replace('_', ' ')} {cause}")
    for role in ("sex", "spouse_sex"):
        table[role] = sheet.mapped(rows, columns[role], v.parse_sex, object) if role in columns else None
        is_given = role == "sex" or (
            role in columns and sheet.mapped(rows, columns[role], lambda cell: bool(v.text(cell)))
        )
        if (wrong := table[role].isna() & is_given).any():
            raise sheet.error(
                rows[wrong][0], columns[role], f"the {role.replace('_', ' ')} is not female or male"
            )
    if {"1", "2"} & set(map(v.text, sheet.column(rows, columns["sex"])[1])):
        sheet.notes.append(f"{sheet.label}: sex 1 is read as male and 2 as female.")
    return table.assign(sheet=[sheet] * len(rows), row=rows)


def _member_rows(sheet: Sheet, heading: int, columns: dict[str, int]) -> np.ndarray:
    rows, width = np.arange(heading + 1, len(sheet.rows)), len(sheet.rows[heading])
    if sheet.separator and isinstance(sheet.rows, list):
        for row in (
            row for row in rows if len(sheet.rows[row]) > width and any(map(v.text, sheet.rows[row][width:]))
        ):
            raise sheet.error(
                int(row),
                None,
                f"has more cells than the heading's {width}; a comma inside a number needs quotes",
            )
    is_member = sheet.mapped(rows, columns["sex"], lambda cell: v.parse_sex(cell) in ("female", "male"))
    for index in np.flatnonzero(~is_member).tolist():
        cells = [cell for cell in sheet.rows[rows[index]] if v.text(cell)]
        is_sum = (
            cells
            and v.is_summary(cells[0])
            and not v.text(sheet.cell(int(rows[index]), columns.get("age", columns.get("born", 0)))).isdigit()
        )
        is_note = len(cells) == 1 and not is_number(cells[0]) and len(v.text(cells[0]).split()) > 1
        is_member[index] = bool(cells) and not (is_sum or is_note)
        if cells and not is_member[index]:
            sheet.notes.append(
                f"{sheet.place(rows[index])}: is taken as a total or a note, and not as a member."
            )
    return rows[is_member]


def _ages(sheet: Sheet, rows: np.ndarray, column: int, year: int, date_order: str | None) -> np.ndarray:
    codes, cells = sheet.column(rows, column)

    def refuse(index: int, cause: str) -> InputError:
        return sheet.error(rows[np.argmax(codes == index)], column, cause)

    written = [
        re.fullmatch(r"(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4})(?: 00:00.*)?", v.text(cell)) for cell in cells
    ]
    pairs = {index: (int(match[1]), int(match[2])) for index, match in enumerate(written) if match}
    possible = [
        order
        for place, order in enumerate(DATE_ORDERS)
        if all(pair[1 - place] <= 12 for pair in pairs.values())
    ]
    if (
        not date_order
        and len(possible) > 1
        and (doubtful := [index for index, (a, b) in pairs.items() if a != b])
    ):
        raise refuse(
            doubtful[0],
            "no date shows whether the day or the month comes first; "
            f"say which with {option('date-order', *DATE_ORDERS)}",
        )
    ages = np.empty(len(cells))
    for index, (cell, match) in enumerate(zip(cells, written, strict=True)):
        try:
            if match:
                day, month = pairs[index][
                    :: 1 if (date_order or (possible or DATE_ORDERS)[0]) == "dmy" else -1
                ]
                born = datetime.date(int(match[3]), month, day)
            else:
                born = _plain_date(cell)
        except ValueError:
            cause = (
                "the date of birth is missing, has no century, or is not a date in the order of the others"
            )
            raise refuse(index, f"{cause}; write it as 1950-12-31") from None
        opening = datetime.date(born.year, 1, 1)
        ages[index] = (
            year - born.year - (born - opening).days / (opening.replace(year=born.year + 1) - opening).days
        )
    return ages[codes]


def _plain_date(cell: object) -> datetime.date:
    """A date cell, the year first, or a month by its name."""
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    plain = re.sub(r"[-/., ]+", " ", re.sub(r"[T ]\d\d:\d\d.*", "", v.text(cell)))
    for form in (
        "%Y %m %d",
        "%d %b %Y",
        "%d %B %Y",
        "%b %d %Y",
        "%B %d %Y",
        "%Y%m%d" if len(plain) == 8 else "%Y %m %d",
    ):
        with suppress(ValueError):
            return datetime.datetime.strptime(plain, form).date()
    raise ValueError(cell)
