"""Numbers as people write them: either decimal mark, thousands marks, and signs for a missing value."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bayes_mortality.readers.sheet import Sheet, option
from bayes_mortality.readers.vocabulary import text

_MISSING = {
    "",
    ".",
    "..",
    "...",
    "-",
    "--",
    ":",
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
_SPACED_THOUSANDS = re.compile("(?<=\\d)[ '\u2019](?=\\d{3}(?!\\d))")
_UNITS = {"%": 100, "‰": 1000}


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:\{thousands}\d{{2,3}})*\{thousands}\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:\{decimal}\d*)?|\{decimal}\d+)(?:e[+-]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def is_number(cell: object) -> bool:
    return any(form.fullmatch(_bare(cell)[0]) for form in _FORMS.values())


def _bare(cell: object) -> tuple[str, int]:
    plain = _SPACED_THOUSANDS.sub("", text(cell).lower())
    return plain.rstrip("%‰ ") or plain, _UNITS.get(plain[-1:], 1)


def _value(written: str, mark: str) -> float:
    return float(written.replace("," if mark == "." else ".", "").replace(",", "."))


def parse_columns(
    sheet: Sheet, rows: Sequence[int], columns: Sequence[int], decimal: str | None
) -> np.ndarray:
    """Values on (row, column). A cell such as 1,234 follows the cells whose mark is beyond doubt."""
    values = np.full((len(rows), len(columns)), np.nan)
    marks: list[set[str]] = [set() for _ in columns]
    doubtful, whole = [], 0
    for j, column in enumerate(columns):
        for i, row in enumerate(rows):
            cell = sheet.cell(row, column)
            if (isinstance(cell, str) and cell.isascii() and cell.isdigit()) or type(cell) in (int, float):
                values[i, j], whole = float(cell), whole + 1
                continue
            written, unit = _bare(cell)
            if written in _MISSING:
                continue
            possible = [
                mark for mark, form in _FORMS.items() if form.fullmatch(written) and decimal in (None, mark)
            ]
            if not possible:
                raise sheet.error(row, column, f"{text(cell)!r} is not a number")
            if len(possible) == 1:
                marks[j].update(possible)
            elif "," in written or "." in written:
                doubtful.append((i, j, written, unit))
                continue
            values[i, j] = _value(written, possible[0]) / unit

    usual = set.union(set(), *marks) or _likely_mark(sheet, [written for _, _, written, _ in doubtful], whole)
    for i, j, written, unit in doubtful:
        known = marks[j] or usual
        if len(known) != 1:
            cause = f"{written!r} may have a decimal mark or a thousands mark; give {option('decimal', ',')}"
            raise sheet.error(rows[i], columns[j], cause)
        values[i, j] = _value(written, next(iter(known))) / unit
    for i, j in np.argwhere(np.isinf(values)):
        raise sheet.error(rows[i], columns[j], f"{math.inf} is not a usable number")
    return values


def _likely_mark(sheet: Sheet, doubtful: list[str], whole: int) -> set[str]:
    """When every marked number has just three digits after its mark."""
    seen = {mark for mark in ".," if any(mark in written for written in doubtful)}
    if len(seen) == 1 and len(doubtful) >= 5 and whole >= 3 and (seen == {","} or sheet.separator != ","):
        return {".", ","} - seen  # beside whole numbers, and never with one or two digits: thousands
    return {"."} if sheet.separator in (",", " ") and (seen == {"."} or whole) else set()
