"""Numbers as people write them: either decimal mark, thousands marks, and signs for a missing value."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Sheet, option
from bayes_mortality.readers.files.workbook import NO_STORED_VALUE
from bayes_mortality.readers.stated import Refusal
from bayes_mortality.readers.vocabulary import is_word, text, unmarked

_MISSING = {
    "",
    ".",
    "..",
    "...",
    "....",
    "-",
    "--",
    ":",
    "x",
    "/",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "<na>",
    "null",
    "none",
    "#n/a",
    "[x]",
    "[z]",
}
# Eurostat's and others' letters for provisional, estimated and the like.
_FLAGS = re.compile(r"(?<=[\d:]) [bcdefnprsuz]{1,3}$")
_PLAIN = re.compile(r"\d+(?:(\.)(?:\d{1,2}|\d{4,}))?", re.ASCII)
_SPACED_THOUSANDS = re.compile("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))")
# Accountants write a negative number so. A lone digit in brackets is a footnote.
_IN_BRACKETS = re.compile(r"^\((\d*[.,][\d.,]+|\d\d+|\d(?=%))(%?)\)$")
_UNITS = {"%": 100, "‰": 1000}


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:\{thousands}\d{{2,3}})*\{thousands}\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:\{decimal}\d*)?|\{decimal}\d+)(?:e[+-]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def is_number(cell: object) -> bool:
    return any(form.fullmatch(_bare(cell)[0]) for form in _FORMS.values())


def _bare(cell: object) -> tuple[str, int]:
    plain = _SPACED_THOUSANDS.sub("", _FLAGS.sub("", unmarked(text(cell)).lower()))
    plain = _IN_BRACKETS.sub(r"-\1\2", plain)
    return plain.rstrip("%‰ ") or plain, _UNITS.get(plain[-1:], 1)


def _value(written: str, mark: str) -> float:
    return float(written.replace("," if mark == "." else ".", "").replace(",", "."))


def parse_columns(
    sheet: Sheet,
    rows: np.ndarray,
    columns: Sequence[int],
    decimal: str | None,
    ignored: re.Pattern[str] | None = None,
) -> np.ndarray:
    """Values on (row, column). A cell such as 1,234 follows the cells whose mark is beyond doubt."""
    _report_faults(sheet, rows, columns)
    coded = [sheet.column(rows, column) for column in columns]
    values = [np.full(len(cells), np.nan) for _, cells in coded]
    marks: list[set[str]] = [set() for _ in columns]
    doubtful = []
    whole = 0

    def error(i: int, j: int, cause: str) -> InputError:
        return sheet.error(rows[np.argmax(coded[j][0] == i)], columns[j], cause)

    for j, (codes, cells) in enumerate(coded):
        for i, (cell, times) in enumerate(zip(cells, np.bincount(codes).tolist(), strict=True)):
            plain = _PLAIN.fullmatch(cell) if isinstance(cell, str) and decimal != "," else None
            if plain or type(cell) in (int, float):
                values[j][i] = float(cell)
                if plain and plain[1]:
                    marks[j].add(".")
                else:
                    whole += times
                continue
            written, unit = _bare(ignored.sub("", text(cell)) if ignored else cell)
            possible = [
                mark for mark, form in _FORMS.items() if form.fullmatch(written) and decimal in (None, mark)
            ]
            if not possible:
                if written in _MISSING or is_word(cell, "missing"):
                    continue
                raise error(i, j, f"{text(cell)!r} is not a number")
            if len(possible) == 1:
                marks[j].update(possible)
            elif "," in written or "." in written:
                doubtful.append((i, j, written, unit, times))
                continue
            values[j][i] = _value(written, possible[0]) / unit

    usual = set.union(set(), *marks) or _likely_mark(
        sheet, [doubt[2] for doubt in doubtful for _ in range(min(doubt[4], 5))], whole
    )
    for i, j, written, unit, _ in doubtful:
        if len(known := marks[j] or usual) != 1:
            cause = (
                f"{written!r} may have a decimal mark or a thousands mark; give the decimal mark that the "
                "file uses"
            )
            raise Refusal.choosing(
                error(i, j, f"{cause}, with {option('decimal', '.', ',')}"), "decimal", ".,"
            )
        values[j][i] = _value(written, next(iter(known))) / unit
    for j, numbers in enumerate(values):
        if np.isinf(numbers).any():
            raise error(int(np.isinf(numbers).argmax()), j, f"{math.inf} is not a usable number")
    return np.stack([column[codes] for column, (codes, _) in zip(values, coded, strict=True)], axis=1)


def _report_faults(sheet: Sheet, rows: np.ndarray, columns: Sequence[int]) -> None:
    wanted = set(rows.tolist()) if sheet.faults else set()
    found = {place: why for place, why in sheet.faults.items() if place[0] in wanted and place[1] in columns}
    for place, why in found.items():
        if why == NO_STORED_VALUE:
            raise sheet.error(*place, why)
    if found:
        place, why = next(iter(found.items()))
        sheet.notes.append(
            f"{sheet.place(*place)}: the Excel error {why} is read as missing ({len(found)} such in the "
            "table)."
        )


def _likely_mark(sheet: Sheet, doubtful: list[str], whole: int) -> set[str]:
    """When every marked number has just three digits after its mark."""
    seen = {mark for mark in ".," if any(mark in written for written in doubtful)}
    if len(seen) == 1 and len(doubtful) >= 5 and whole >= 3 and (seen == {","} or sheet.separator != ","):
        return {".", ","} - seen  # beside whole numbers, and never with one or two digits: thousands
    return {"."} if sheet.separator in (",", " ") and (seen == {"."} or whole) else set()
