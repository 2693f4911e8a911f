"""Ages with a unit in any language, such as 5-9 лет. A unit is known by its place, and not by its word."""

import re

import numpy as np

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet
from bayes_mortality.support import limits

_LABEL = re.compile(r"(\d{1,3})(?:[^\W\d]* ?[-~\u301c] ?(\d{1,3}))? ?(\D+)")
_SAMPLED_ROWS = 12
_FEWEST_AGES = 4
_MOST_FORMS = 3


def without_units(sheet: Sheet, body: int) -> None:
    """In any column of such ages, and in a heading that has them across."""
    rows = np.arange(body, len(sheet.rows))
    for index in range(min(sheet.width, len(sheet.rows[body]))):
        early = [v.text(sheet.cell(row, index)) for row in rows[:_SAMPLED_ROWS]]
        if any(_LABEL.fullmatch(text) and not v.parse_age(text) for text in early):
            codes, cells = sheet.column(rows, index)
            for code, age in _plain_ages(sheet, [v.text(cell) for cell in cells]).items():
                sheet.put(rows[codes == code], index, age)
    for row in range(max(body - 3, 0), body):
        for index, age in _plain_ages(sheet, [v.text(cell) for cell in sheet.rows[row]]).items():
            sheet.put(np.array([row]), index, age)


def _plain_ages(sheet: Sheet, texts: list[str]) -> dict[int, str]:
    """By each label's place. The first and last may have more words, which can only mean under and over."""
    labels = {place: match for place, text in enumerate(texts) if (match := _LABEL.fullmatch(text))}
    starts = [int(match[1]) for match in labels.values()]
    if (
        len(set(starts)) < _FEWEST_AGES
        or max(starts) > limits.OLDEST_AGE
        or all(map(v.parse_age, map(texts.__getitem__, labels)))
    ):
        return {}
    units = {match[3] for match in labels.values() if min(starts) < int(match[1]) < max(starts)}
    # A unit has few forms. Many different words are names, such as those of regions after their codes.
    if len(units) > min(_MOST_FORMS, len(labels) / 2) or any(
        v.mentions(unit, "part_of_a_year") for unit in units
    ):
        return {}
    ages = {}
    for place, (first, last, unit) in ((place, match.groups()) for place, match in labels.items()):
        if v.parse_age(texts[place]):
            continue
        if last or (unit in units and " " not in unit):
            ages[place] = f"{first}-{last}" if last else first
        elif int(first) == max(starts):
            ages[place] = f"{first}+"
        elif int(first) == min(starts):
            is_under = starts.count(int(first)) > 1 and int(first) > 0
            ages[place] = f"under {first}" if is_under else first
        else:
            continue
        if not ages[place][-1].isdigit() or not ages[place][0].isdigit():
            sheet.note(f"the age {texts[place]!r} is read as {ages[place]}")
    # Days or months beside the years would give one age twice.
    return ages if len(set(ages.values())) == len(ages) else {}
