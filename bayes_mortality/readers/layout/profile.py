"""What a sheet's columns hold, judged by their cells alone. It needs no heading that is understood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.support import limits

_SEARCHED_ROWS = 60
_SAMPLED_ROWS = 400


def first_data_row(sheet: Sheet) -> int | None:
    """The first of two rows running that have a number other than a year, among several cells."""
    filled = [row for row in range(min(len(sheet.rows), _SEARCHED_ROWS)) if any(map(v.text, sheet.rows[row]))]
    for row, following in zip(filled, [*filled[1:], *filled[-1:]], strict=True):
        if is_data(sheet, row) and is_data(sheet, following):
            return row
    return None


def is_data(sheet: Sheet, row: int) -> bool:
    cells = [cell for cell in sheet.rows[row] if v.text(cell)]
    return len(cells) > 1 and any(is_number(cell) and not v.parse_period(cell) for cell in cells)


def is_lone_year(sheet: Sheet, row: int) -> bool:
    """It starts a section, and is no age."""
    cells = [cell for cell in sheet.rows[row] if v.text(cell)]
    return len(cells) == 1 and bool(v.parse_period(cells[0]))


def heading_above(sheet: Sheet, body: int) -> int | None:
    """The nearest row with several cells, or else with any."""
    above = [row for row in range(body - 1, max(body - 6, -1), -1) if not is_lone_year(sheet, row)][:4]
    counts = {row: sum(map(bool, map(v.text, sheet.rows[row]))) for row in above}
    return next((row for least in (2, 1) for row, count in counts.items() if count >= least), None)


@dataclass(frozen=True)
class Profile:
    index: int
    heading: str
    cells: list[str]  # some of those that are filled

    @cached_property
    def numbers(self) -> np.ndarray:
        """Roughly, with a comma taken as a decimal mark. Empty unless most cells are numbers."""
        plain = [cell.replace(",", "." if "." not in cell else "") for cell in self.cells]
        found = [float(cell) for cell in plain if cell.replace(".", "", 1).removeprefix("-").isdecimal()]
        return np.array(found if len(found) > len(self.cells) / 2 else [])

    @cached_property
    def key(self) -> str | None:
        """The role that it could have as a label of the rows."""
        distinct = set(self.cells)
        if not distinct:
            return None
        if all(map(v.parse_period, distinct)):
            return "year"
        if all(v.parse_sex(cell) for cell in distinct) and not any(map(is_number, distinct)):
            return "sex" if any(v.parse_sex(cell) != "total" for cell in distinct) else "population"
        ages = [age[0] for age in map(v.parse_age, distinct) if age]
        if len(ages) > max(2, 0.8 * len(distinct)) and max(ages) <= limits.OLDEST_AGE:
            return "age"
        return None if self.numbers.size else "population"


def profiles(sheet: Sheet, heading: int | None, body: int) -> list[Profile]:
    """Each column's heading, with a sample of its cells."""
    rows = [
        sheet.rows[row]
        for row in range(body, min(body + _SAMPLED_ROWS, len(sheet.rows)))
        if is_data(sheet, row)
    ]
    width = max(map(len, rows), default=0)
    return [
        Profile(
            index,
            "" if heading is None else v.text(sheet.cell(heading, index)),
            [text for row in rows if index < len(row) and (text := v.text(row[index]))],
        )
        for index in range(width)
    ]
