"""Cut a sheet into tables: a heading, the rows under it, and the titles that describe them."""

from collections.abc import Iterator
from dataclasses import dataclass

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.headers import Header, find_header, header_at
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.readers.sheet import Sheet

_ROW_READERS = {"age": v.parse_age, "sex": v.parse_sex, "quantity": v.quantity_named}


@dataclass(frozen=True)
class Block:
    sheet: Sheet
    header: Header
    rows: list[int]
    titles: list[str]  # the nearest first


def blocks(sheet: Sheet) -> Iterator[Block]:
    header = find_header(sheet, 0)
    if header is None:
        return
    opening = _titles(sheet, 0, header.titles_end)
    titles, rows, prose_from = opening, list[int](), header.body
    is_key, known = _ROW_READERS.get(header.row_key, v.parse_period), dict[object, bool]()
    foreign = False
    for row in range(header.body, len(sheet.rows)):
        if row < header.body:
            continue
        key = sheet.cell(row, header.keys[header.row_key])
        if key not in known:
            known[key] = bool(is_key(key))
        if _is_sum(sheet, header, row, known[key]):
            prose_from = row + 1
        elif (
            known[key]
            and (len(sheet.rows[row]) > 1 or row == len(sheet.rows) - 1)
            and not _is_note(sheet, header, row)
        ):
            between = _titles(sheet, prose_from, row)
            if any(v.sex_named(title) or v.period_named(title) for title in between):  # a new section
                if rows:
                    yield Block(sheet, header, rows, titles)
                titles, rows = between + titles, []
            _check_length(sheet, header, row)
            rows.append(row)
            prose_from, foreign = row + 1, False
        elif following := header_at(sheet, row, prose_from):
            if rows:
                yield Block(sheet, header, rows, titles)
            header, rows = following, []
            titles = _titles(sheet, prose_from, header.titles_end) + titles
            prose_from, known = header.body, {}
            is_key = _ROW_READERS.get(header.row_key, v.parse_period)
        elif v.key_named(key):  # the heading of something else, such as sums by sex
            prose_from, foreign = row + 1, True
        elif not foreign and _holds_values(sheet, header, row):
            raise sheet.error(row, header.keys[header.row_key], unreadable(key, header.row_key))
        elif row == len(sheet.rows) - 1 and not sheet.ends_cleanly and is_number(sheet.cell(row, 0)):
            raise sheet.error(row, None, "the last row is incomplete, so the file is cut short")
    if rows:
        yield Block(sheet, header, rows, titles)


def unreadable(cell: object, role: str) -> str:
    if hasattr(cell, "month"):
        return f"the {role} is the date {cell}; a spreadsheet may have converted it, so store it as text"
    expected = {
        "age": "a whole age, or a group such as 5-9 or 85+",
        "sex": "female, male or total",
        "quantity": "the name of a quantity",
    }.get(role, "a year, or a period such as 2000-02")
    return f"{v.text(cell)!r} is not {expected}"


def _titles(sheet: Sheet, start: int, end: int) -> list[str]:
    lines = (" ".join(filter(None, map(v.text, sheet.rows[row]))) for row in range(end - 1, start - 1, -1))
    return [line for line in lines if line]


def _is_sum(sheet: Sheet, header: Header, row: int, has_key: bool) -> bool:
    """In the column of sexes, "total" is a sex, unless the row has no age."""
    key = sheet.cell(row, header.keys[header.row_key])
    if has_key:
        return "year" in header.keys and v.is_summary(sheet.cell(row, header.keys["year"]))
    labels = [key] if v.text(key) else sheet.rows[row][: header.columns[0].index]
    return any(map(v.is_summary, labels)) and sum(map(bool, map(v.text, sheet.rows[row]))) > 1


def _is_note(sheet: Sheet, header: Header, row: int) -> bool:
    """A numbered footnote, or a commented-out row, can look like a row of data."""
    first = sheet.cell(row, 0)
    if isinstance(first, str) and first.startswith("#"):
        return True
    value = sheet.cell(row, header.columns[0].index)
    return isinstance(value, str) and len(value) > 20 and len(value.split()) > 3


def _holds_values(sheet: Sheet, header: Header, row: int) -> bool:
    """Whether a row without a readable key is data, and not a title, a footnote or a sum."""
    numbers = [is_number(sheet.cell(row, column.index)) for column in header.columns]
    first = next(filter(None, map(v.text, sheet.rows[row])), "")
    if first.startswith("#") or (":" in first and not first[0].isdigit()) or len(first.split()) > 4:
        return False
    if sheet.separator == " " and len(sheet.rows[row]) != len(sheet.rows[header.row]):
        return False
    if not v.text(sheet.cell(row, header.keys[header.row_key])):  # unlabelled: a gap, unless past the end
        after = (sheet.cell(r, header.keys[header.row_key]) for r in range(row + 1, len(sheet.rows)))
        others = (sheet.cell(row, column) for column in header.keys.values())
        return any(numbers) and (any(map(v.text, others)) or any(map(v.parse_age, after)))
    return any(numbers)


def _check_length(sheet: Sheet, header: Header, row: int) -> None:
    if not sheet.separator:
        return
    cells, expected = sheet.rows[row], max(len(sheet.rows[r]) for r in range(header.row, header.body))
    if len(cells) > expected and any(map(v.text, cells[expected:])):
        hint = "; a comma inside a number needs quotes" if sheet.separator == "," else ""
        raise sheet.error(row, None, f"has {len(cells)} cells under a heading of {expected}{hint}")
    # Some programs drop empty cells from the end of a row, so only the last row is sure to be cut.
    is_last = row == len(sheet.rows) - 1 and not sheet.ends_cleanly
    if len(cells) <= header.columns[-1].index and (sheet.separator == " " or is_last):
        raise sheet.error(
            row, None, f"has {len(cells)} cells under a heading of {expected}, so it is cut short"
        )
