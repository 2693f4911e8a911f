"""Open a source, and give its sheets plain headings: the user's, and those that their layout implies."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import OMITTED, STATED, Columns, Sheet
from bayes_mortality.readers.files.sources import Source, open_sheets
from bayes_mortality.readers.layout.blocks import Block, blocks
from bayes_mortality.readers.layout.headers import find_header
from bayes_mortality.readers.layout.profile import Profile, first_data_row, heading_above, profiles
from bayes_mortality.readers.layout.units import without_units
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.readers.options import POPULATION_DAYS, QUANTITIES
from bayes_mortality.readers.stated import Stated, letter
from bayes_mortality.tables.grid import epoch_label

_KEYS = ("age", "year", "year_start", "year_end", "sex", "population", "width", "quantity")
_RUN_ROWS = 12


def open_prepared(
    source: Source, wanted: Sequence[str], stated: Stated, is_scale: bool = False, encoding: str | None = None
) -> list[Sheet]:
    def has_heading(sheet: Sheet) -> bool:
        return bool(find_header(prepared(sheet, Stated(stated.columns, stated.labels), is_scale)))

    sheets = open_sheets(source, wanted, has_heading, is_scale, encoding)
    is_ours = isinstance(source, xr.Dataset) and "epoch" in source.coords
    return sheets if is_ours else [prepared(sheet, stated, is_scale) for sheet in sheets]


def stated_blocks(sheets: list[Sheet]) -> dict[int, list[Block]]:
    """By each sheet's id. Where the user named the rates in some sheets, the others are not read."""

    def names_rates(sheet: Sheet) -> bool:
        headings = (cell for row in range(first_data_row(sheet) or 0) for cell in sheet.rows[row])
        return any(
            STATED in str(cell) and not {"deaths", "exposure"} & set(cell.split()) for cell in headings
        )

    named = [sheet for sheet in sheets if sheet.given_headings and names_rates(sheet)]
    chosen = {id(sheet) for sheet in named or sheets}
    return {id(sheet): list(blocks(sheet)) if id(sheet) in chosen else [] for sheet in sheets}


def prepared(sheet: Sheet, stated: Stated, is_scale: bool = False) -> Sheet:
    body = first_data_row(sheet)
    if body is not None:
        _split_corners(sheet, body)
    if stated.columns or stated.labels:
        body = _apply(sheet, stated, is_scale)
    if body is not None and body < len(sheet.rows):
        without_units(sheet, body)
    if (
        body is not None
        and isinstance(sheet.rows, list)
        and (heading := heading_above(sheet, body)) is not None
    ):
        _name_unheaded_labels(sheet, heading, body)
        _repeat_labels(sheet, heading, body)
    return sheet


def _split_corners(sheet: Sheet, body: int) -> None:
    """In GEO/AGE, the first names the column below, and the second the headings beside it."""
    for row in range(body + 1):
        for index, cell in enumerate(sheet.rows[row][:6]):
            parts = re.split(r"[/\\]", v.text(cell))
            if len(parts) == 2 and v.key_named(parts[0]) and v.key_named(parts[1]) and not v.key_named(cell):
                sheet.put(np.array([row]), index, parts[0])


def _apply(sheet: Sheet, stated: Stated, is_scale: bool) -> int | None:
    """Write the user's meanings over the headings and labels, and give the first row of data."""
    body = first_data_row(sheet)
    header = find_header(sheet)
    if header and (body is None or header.body <= body + 1 or header.columns[0].age):
        body = header.body
    elif body is not None and stated.names(cell for cell in sheet.rows[body] if not is_number(cell)):
        body += 1  # a heading with ages across looks like data
    if body is None:
        return None
    if stated.columns and heading_above(sheet, body) is None and isinstance(sheet.rows, list):
        _add_heading(sheet, body)
        body += 1
    stated.relabel(sheet, body, _column_names(sheet, body, with_roles=True))
    stated.relabel_headings(sheet, body)
    zone = [[v.text(cell) for cell in sheet.rows[row]] for row in range(body)]
    heading = heading_above(sheet, body)
    if heading is None:
        return body
    columns = _column_names(sheet, body)
    texts = {profile.index: profile.cells for profile in profiles(sheet, heading, body)}
    meanings = {
        index: _heading_for(meaning, texts.get(index, []), is_scale)
        for index, meaning in stated.of_columns(columns).items()
    }
    claimed = {v.key_named(meaning) for meaning in meanings.values() if STATED not in meaning} - {None}
    sheet.given_headings = zone[heading]
    repeats = _repeats(sheet, zone, body)
    for index, meaning in meanings.items():
        named = (row for row, cells in enumerate(zone) if stated.names(cells[index : index + 1]))
        row = max(named, default=heading)
        sheet.put(repeats[row], index, _with_what_it_said(meaning, v.text(sheet.cell(row, index)), is_scale))
    for row, cells in enumerate(zone):
        for index, cell in enumerate(cells):
            is_rival = v.key_named(cell) in claimed and not v.quantity_named(cell)
            if is_rival and index not in meanings and sum(map(bool, cells)) > 1:
                sheet.put(repeats[row], index, OMITTED)
    return body


def _with_what_it_said(meaning: str, heading: str, is_scale: bool) -> str:
    """A heading's own year, sex and scale still hold, unless its meaning names others."""
    if STATED not in meaning:
        return meaning
    period = None if is_scale else v.period_named(heading)  # a scale's name may hold its base table's year
    scale = v.scale_named(heading)
    kept = [
        epoch_label(period[0], period[1], period[2] == 2) if period and not v.period_named(meaning) else "",
        v.sex_named(heading) if not v.sex_named(meaning) else "",
        f"per {scale:.0f}" if scale and not v.scale_named(meaning) else "",
    ]
    return " ".join(filter(None, [meaning, *kept]))


def _column_names(sheet: Sheet, body: int, with_roles: bool = False) -> list[list[str]]:
    """Each column's headings, from the lowest up. A role, such as sex, names it whatever the language."""
    above = range(body - 1, -1, -1)
    columns = [
        [text for row in above if (text := v.text(sheet.cell(row, index)))] for index in range(sheet.width)
    ]
    return [[*names, *filter(None, map(v.key_named, names[:1] * with_roles))] for names in columns]


def _add_heading(sheet: Sheet, body: int) -> None:
    assert isinstance(sheet.rows, list)
    sheet.lines = [*sheet.lines] or list(range(1, len(sheet.rows) + 1))
    sheet.lines.insert(body, sheet.lines[body])
    sheet.rows.insert(body, [f"{OMITTED} {letter(index)}" for index in range(len(sheet.rows[body]))])


def _repeats(sheet: Sheet, zone: list[list[str]], body: int) -> list[np.ndarray]:
    """Each heading row, with its copies over any later tables."""
    later = {}
    if not isinstance(sheet.rows, Columns):
        later = {row: [v.text(cell) for cell in sheet.rows[row]] for row in range(body, len(sheet.rows))}
    return [
        np.array([row, *(other for other in later if later[other] == cells)])
        for row, cells in enumerate(zone)
    ]


def _heading_for(meaning: object, cells: Iterable[str], is_scale: bool) -> str:
    if meaning is None:
        return OMITTED
    plain = v.words(meaning)
    key = plain.replace(" ", "_") if plain.replace(" ", "_") in _KEYS else None
    if key == "population":
        distinct = set(cells)
        # Many different numbers are a count of people, and not the codes of regions.
        is_count = all(map(is_number, distinct)) and len(distinct) > len(list(cells)) / 2
        return f"exposure {STATED}" if is_count else "region"
    if key:
        return key
    for name, words in POPULATION_DAYS.items():
        plain = plain.replace(name.replace("_", " "), words)
    if is_scale and ("improv" in plain or v.parse_period(meaning)):
        return f"{meaning} {STATED}"
    if not is_scale and v.quantity_named(plain) in QUANTITIES:
        return f"{plain} {STATED}"
    values = (
        "improvement, or a year"
        if is_scale
        else ", ".join([*QUANTITIES, "initial exposure", *POPULATION_DAYS])
    )
    raise InputError(
        f"a column cannot mean {meaning!r}; choose a key ({', '.join(_KEYS)}), a quantity ({values}), "
        "a quantity of one sex, or None to leave it out"
    )


def _name_unheaded_labels(sheet: Sheet, heading: int, body: int) -> None:
    """As PxWeb writes them: several columns of labels, with no heading over any."""
    cells = [v.text(cell) for cell in sheet.rows[heading]]
    count = next(index for index, cell in enumerate(cells) if cell)
    above = (sheet.cell(row, index) for row in range(max(heading - 3, 0), body) for index in range(count))
    if count < 2 or any(map(v.key_named, above)):
        return
    labels = [profile for profile in profiles(sheet, heading, body)[:count] if profile.cells]
    codes = [code for code, label in pairwise(labels) if _is_code_of(code, label)]
    labels = [profile for profile in labels if profile not in codes]
    keys = [profile.key for profile in labels]
    is_distinct = all(keys.count(key) == 1 for key in keys if key != "population")
    if (
        len(labels) < 2
        or None in keys
        or not is_distinct
        or ("age" not in keys and not v.parse_age(cells[count]))
    ):
        return
    sheet.has_added_headings = True
    for profile in labels:
        sheet.put(
            np.array([heading]), profile.index, "region" if profile.key == "population" else profile.key
        )
    named = ", ".join(f"{letter(profile.index)} as the {profile.key}" for profile in labels)
    sheet.note(f"columns with no heading are read by their labels: {named}")


def _is_code_of(code: Profile, label: Profile) -> bool:
    """PxWeb may give each key twice: as a code, and then as a label."""
    if len(code.cells) != len(label.cells) or code.key not in (None, "population", label.key):
        return False
    is_short = max(map(len, code.cells)) <= max(map(len, label.cells)) or code.key is None
    pairs = set(zip(code.cells, label.cells, strict=True))
    is_constant_name = len(pairs) == 1 and code.key == "population" and label.key != "population"
    return is_short and not is_constant_name and len(pairs) == len(set(code.cells)) == len(set(label.cells))


def _repeat_labels(sheet: Sheet, heading: int, body: int) -> None:
    """A label given once holds for the run of rows under it, in which a label to its right changes."""
    keys = [
        index
        for index, cell in enumerate(sheet.rows[heading])
        if v.key_named(cell) and not v.quantity_named(cell)
    ]
    if len(keys) < 2:
        return
    between = (v.text(sheet.cell(heading, index)) for index in range(keys[0], keys[-1]) if index not in keys)
    if any(text and OMITTED not in text for text in between):
        return
    early = [
        row
        for row in range(body, min(body + _RUN_ROWS, len(sheet.rows)))
        if v.text(sheet.cell(row, keys[-1]))
    ]
    outer = [
        index
        for index in keys[:-1]
        if 2 * sum(not v.text(sheet.cell(row, index)) for row in early) >= len(early)
    ]
    for row in range(body + 1, len(sheet.rows)) if outer else ():
        if v.text(sheet.cell(row, keys[-1])) and any(map(is_number, sheet.rows[row][keys[-1] + 1 :])):
            for index in outer:
                if not v.text(sheet.cell(row, index)):
                    sheet.put(np.array([row]), index, sheet.cell(row - 1, index))
