"""Find a table's heading, and work out what each of its columns holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import OMITTED, STATED, Sheet
from bayes_mortality.readers.layout.profile import is_data, is_lone_year
from bayes_mortality.readers.numbers import is_number

_MOST_ROWS_BELOW = 3
_MOST_ROWS_ABOVE = 6
_SAMPLED_ROWS = 120
_SEARCHED_ROWS = 5000
# Several columns may have each of these roles, and none can make a heading on its own.
_LABELS = ("population", "edition", "cause", "cohort", "dataset", "multiplier", "grouped_by")


@dataclass(frozen=True)
class Column:
    """A column of values, with whatever its heading says about them."""

    index: int
    heading: str
    quantity: str | None = None
    sex: str | None = None
    period: v.Period | None = None
    age: tuple[int, float | None] | None = None
    population: str | None = None


@dataclass
class Header:
    row: int
    body: int
    keys: dict[str, int]
    columns: list[Column] = field(default_factory=list)
    titles_end: int = 0
    labels: dict[str, list[int]] = field(default_factory=dict)
    beside: list["Header"] = field(default_factory=list)  # tables to its right, with ages of their own
    doubt: str = ""

    @property
    def row_key(self) -> str:
        return "age" if "age" in self.keys else next(iter(self.keys))


def find_header(sheet: Sheet) -> Header | None:
    rows = range(min(len(sheet.rows), _SEARCHED_ROWS))
    return next(filter(None, (header_at(sheet, row, 0) for row in rows)), None)


def header_at(sheet: Sheet, row: int, start: int) -> Header | None:
    """The header that starts at this row, if one does."""
    cells = [v.text(cell) for cell in sheet.rows[row]]
    filled = [index for index, cell in enumerate(cells) if cell]
    if len(filled) < 2:
        return None
    keys = _keys(cells)
    if "quantity" in keys:
        keys["quantity"] = _named_quantities(sheet, row, cells)
    if "age" in keys:
        return _ages_down(sheet, row, start, keys | {"age": _whole_ages(sheet, row, cells, keys["age"])})
    rest = [index for index in filled if not v.key_named(cells[index])]
    corner = filled[0] - 1 if filled[0] > 0 and not keys and len(sheet.rows) > row + 1 else None
    if corner is not None and all(v.parse_period(cells[index]) for index in rest):
        return _ages_down(sheet, row, start, {"age": corner})
    ages = {index: age for index in rest if (age := v.parse_age(cells[index])) and age[0] < 200}
    if len(ages) >= 4 and all(a[0] < b[0] for a, b in pairwise(ages.values()) if b[0] != v.OPEN_END):
        if corner is not None and v.parse_period(sheet.cell(row + 1, corner)):
            keys["year"] = corner
        if keys:
            columns = [Column(i, cells[i], age=age) for i, age in ages.items()]
            return Header(row, row + 1, keys, columns, row, _labels(sheet, cells, row + 1))
    return _unheaded_ages(sheet, row, start, keys, cells)


def _keys(cells: list[str]) -> dict[str, int]:
    keys: dict[str, int] = {}
    # A column called x gives way to one called age: R and pandas write row numbers under such names.
    for index, cell in sorted(enumerate(cells), key=lambda pair: v.words(pair[1]) == "x"):
        if (key := v.key_named(cell)) and key not in _LABELS:
            keys.setdefault(key, index)
    return keys


def _whole_ages(sheet: Sheet, row: int, cells: list[str], first: int) -> int:
    """Of several columns of ages, the first that has whole ones. Another may have the mean age at death."""
    candidates = [first, *(index for index, cell in enumerate(cells) if v.key_named(cell) == "age")]

    def is_whole(index: int) -> bool:
        return not any(
            is_number(cell) and not v.parse_age(cell) for cell in _sample(sheet, row + 1, index)[:6]
        )

    return next(filter(is_whole, candidates), first) if len(set(candidates)) > 1 else first


def _named_quantities(sheet: Sheet, row: int, cells: list[str]) -> int:
    """Of several columns of quantities, the first that names any. Another may hold their codes."""
    candidates = [index for index, cell in enumerate(cells) if v.key_named(cell) == "quantity"]
    named = (index for index in candidates if any(map(v.quantity_named, _sample(sheet, row + 1, index))))
    return next(named, candidates[0])


def _sample(sheet: Sheet, body: int, column: int) -> list[str]:
    return [
        cell
        for row in range(body, min(body + _SAMPLED_ROWS, len(sheet.rows)))
        if (cell := v.text(sheet.cell(row, column)))
    ]


def _labels(sheet: Sheet, cells: list[str], body: int) -> dict[str, list[int]]:
    """A column of numbers headed Population is the exposure, and names nothing."""
    labels: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        if (key := v.key_named(cell)) in _LABELS:
            sample = _sample(sheet, body, index) if v.quantity_named(cell) else ["names"]
            if (
                key
                and sample
                and not any(map(is_number, sample))
                and any(len(text) > 2 or text.isalpha() for text in sample)
            ):
                labels.setdefault(key, []).append(index)
    return labels


def _unheaded_ages(
    sheet: Sheet, row: int, start: int, keys: dict[str, int], cells: list[str]
) -> Header | None:
    """Bare numbers under no heading might be row numbers, so they must start at 0 and have no rival."""
    if not any(v.sex_named(cell) or v.quantity_named(cell) for cell in cells if len(cell) < 80):
        return None
    next_rows = (
        [v.text(cell) for cell in sheet.rows[r]] for r in range(row + 1, min(row + 4, len(sheet.rows)))
    )
    if any("age" in _keys(row) and sum(map(bool, row)) > 1 for row in next_rows):
        return None
    for column in takewhile(lambda index: not cells[index] or index in keys.values(), range(len(cells))):
        if cells[column]:
            continue
        header = _ages_down(sheet, row, start, keys | {"age": column})
        sample = (
            [
                cell
                for cell in _sample(sheet, header.body, column)
                if v.parse_age(cell) and not v.parse_period(cell)
            ][:4]
            if header
            else []
        )
        starts = [age[0] for age in map(v.parse_age, sample) if age]
        if (
            not header
            or len(starts) < 3
            or starts != sorted(starts)
            or len(set(starts)) == 1
            or starts[0] > 120
        ):
            continue
        above = (sheet.cell(r, column) for r in range(max(start, row - 3), header.body))
        if not all(map(is_number, sample)) or "age" in map(v.key_named, above):
            return header
        if not keys and starts[0] != 1:
            return replace(header, doubt=f"column {column + 1} has no heading, and is read as the ages")
    return None


def _ages_down(sheet: Sheet, row: int, start: int, keys: dict[str, int]) -> Header | None:
    """The header of a table whose ages run down a column, if the rows below bear that out."""
    # Any number of totals may come before the first age.
    later = range(row + 1, min(row + _SEARCHED_ROWS, len(sheet.rows)))
    start_of_ages = next(
        (r for r in later if not (v.is_summary(sheet.cell(r, keys["age"])) and is_data(sheet, r))), row + 1
    )
    following = [
        r
        for r in range(start_of_ages, min(start_of_ages + 11, len(sheet.rows)))
        if _has_content(sheet.rows[r])
    ]
    first = next(
        (r for r in following if v.parse_age(sheet.cell(r, keys["age"])) and not is_lone_year(sheet, r)), None
    )
    if first is None:
        return None
    # Rows between are more heading if they hold no numbers but years; a lone label starts a section.
    below = []
    for r in following[: following.index(first)][:_MOST_ROWS_BELOW]:
        cells = [cell for cell in sheet.rows[r] if v.text(cell)]
        if any(is_number(cell) and not v.parse_period(cell) for cell in cells):
            break
        if len(cells) > 1 or v.quantity_named(cells[0]):
            below.append(r)
    above = (
        row
        if sheet.separator == " " and '"' not in str(sheet.rows[row - 1])
        else _top(sheet, row, start, keys["age"])
    )
    heading_rows = [
        r
        for r in (*range(above, row + 1), *below)
        if r == row or _has_content(sheet.rows[r][keys["age"] + 1 :])
    ]
    width = max(len(sheet.rows[r]) for r in heading_rows)
    layers = [[v.text(sheet.cell(r, c)) for c in range(width)] for r in heading_rows]
    body = max([row, *below]) + 1
    units = [""] * width
    if len(layers) > 1 and _are_units(layers[-1][keys["age"] + 1 :]):
        units = _spanned(layers.pop())
        keys = {role: index for role, index in keys.items() if index <= keys["age"]}
    named = [v.text(sheet.cell(row, c)) if c <= keys["age"] else "" for c in range(width)]
    keys = _keys(layers[-1]) | keys
    named = [heading or other for heading, other in zip(layers[-1], named, strict=True)]
    labels = _labels(sheet, named, body)
    stubs = [v.key_named(next(filter(None, layer), "")) for layer in layers]
    layers[:-1] = map(_spanned, layers[:-1])
    taken = {*keys.values(), *(index for indices in labels.values() for index in indices)}
    columns = [
        _column(c, stack[::-1], units[c], stubs[:-1])
        for c, stack in enumerate(zip(*layers, strict=True))
        if c not in taken
        and stack[-1]
        and (v.quantity_named(stack[-1]) or not v.key_named(stack[-1]))
        and not _holds_flags(sheet, body, c)
        and OMITTED not in "".join(stack)
    ]
    if not columns:
        return None
    return _side_by_side(
        sheet, Header(row, body, keys, _settle_symbols(_by_actuaries_letters(columns)), above, labels), named
    )


def _has_content(cells: list) -> bool:
    return any(v.words(cell) for cell in cells)


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and all(
        v.is_word(cell, "unit") or cell in "%‰" or v.is_word(cell, "thousands", "phrase") for cell in filled
    )


def _spanned(layer: list[str]) -> list[str]:
    """A merged cell names every column that it spans."""
    filled = list(layer)
    for c in range(1, len(filled)):
        filled[c] = filled[c] or ("" if v.key_named(filled[c - 1]) else filled[c - 1])
    return filled


def _top(sheet: Sheet, row: int, start: int, age_column: int) -> int:
    """The highest row above that groups the columns, with only heading between."""
    top = row
    for r in range(row - 1, max(start, row - _MOST_ROWS_ABOVE) - 1, -1):
        cells = [v.text(cell) for cell in sheet.rows[r]]
        is_heading = (
            all(v.key_named(cell) for cell in cells[: age_column + 1] if cell)
            and max(map(len, cells), default=0) < 70
        )
        if _groups_columns(cells) and (is_heading or r == row - 1):
            top = r
        elif not is_heading:
            break
    return top


def _groups_columns(cells: list[str]) -> bool:
    """Whether a row names several sexes, periods, quantities or populations, each over its own columns."""
    short = [cell for cell in cells if cell]
    if len(short) > 2 and v.key_named(short[0]) in ("population", "quantity"):
        return True
    by_quantity = all(v.quantity_named(cell) and len(v.words(cell).split()) <= 3 for cell in short)
    named = ({name(cell) for cell in short} - {None} for name in (v.sex_named, v.parse_period))
    return any(len(found) > 1 for found in named) or (by_quantity and len(short) > 1)


def _holds_flags(sheet: Sheet, body: int, column: int) -> bool:
    """Letters such as e for estimated, beside a column of values."""
    sample = _sample(sheet, body, column)
    return (
        bool(sample)
        and all(re.fullmatch(r"[a-z*()]{1,2}", cell) for cell in sample if len(cell) < 9)
        and min(map(len, sample)) < 3
    )


def _column(index: int, labels: tuple[str, ...], unit: str, stubs: list[str | None]) -> Column:
    """`labels` run from the lowest heading row up, and the lowest that speaks is believed."""
    population = labels[::-1][stubs.index("population")] if "population" in stubs else None
    labels = tuple(label for label in labels if label != population) or ("",)
    labels = tuple(sorted(labels, key=lambda label: STATED not in label))

    def first[Found](*readers: Callable[[str], Found | None]) -> Found | None:
        return next((found for label in labels for read in readers if (found := read(label))), None)

    lettered = re.fullmatch(r"([mf])|([mf]) (?!x$)\w{2,}|\w{2,} ([mf])", v.words(labels[0]))
    sex = first(v.sex_named) or (v.parse_sex(lettered[lettered.lastindex or 0]) if lettered else None)
    quantity = first(v.quantity_named) or v.quantity_named(unit)
    period = first(v.parse_period, v.period_named)
    return Column(index, " ".join(filter(None, (*labels, unit))), quantity, sex, period, None, population)


def _side_by_side(sheet: Sheet, header: Header, cells: list[str]) -> Header:
    """A column of values goes with the nearest labels on its left, where those are repeated."""
    roles = [
        (index, role)
        for index, cell in enumerate(cells)
        if (role := v.key_named(cell)) in header.keys and v.words(cell) != "x"
    ]
    roles += [
        (index, "age")
        for index, cell in enumerate(cells)
        if v.words(cell) == "x" == v.words(cells[header.keys["age"]])
    ]
    groups: dict[tuple, list[Column]] = {}
    for column in header.columns:
        keys = dict(header.keys)
        for index, role in sorted(roles):
            if index < column.index and any(
                keys[role] < other.index < index and (other.quantity or other.period or other.sex)
                for other in header.columns
            ):
                keys[role] = index
        groups.setdefault(tuple(keys.items()), []).append(column)
    used = {dict(keys)["age"] for keys in groups}
    for index in (index for index, role in roles if role == "age" and index not in used):
        for row in range(header.body, min(header.body + _SAMPLED_ROWS, len(sheet.rows))):
            ages = [v.parse_age(sheet.cell(row, column)) for column in (index, *used)]
            if ages[0] and all(ages) and ages[0][0] not in [age[0] for age in ages[1:] if age]:
                raise sheet.error(
                    row,
                    index,
                    "a second column of ages disagrees with the first; "
                    "leave one out with the option columns (--column)",
                )
    first, *others = (replace(header, keys=dict(keys), columns=columns) for keys, columns in groups.items())
    return replace(first, beside=others)


def _by_actuaries_letters(columns: list[Column]) -> list[Column]:
    """Actuaries write x for a man's age and y for a woman's, so qx beside qy is the men's."""
    symbols = [re.match(r"([ql]) ?([xy])\b", v.words(column.heading)) for column in columns]
    of_women = {symbol[1] for symbol in symbols if symbol and symbol[2] == "y"}
    return [
        replace(column, quantity=f"{symbol[1]}x", sex=column.sex or {"x": "male", "y": "female"}[symbol[2]])
        if symbol and symbol[1] in of_women and STATED not in column.heading
        else column
        for column, symbol in zip(columns, symbols, strict=True)
    ]


def _settle_symbols(columns: list[Column]) -> list[Column]:
    """Case tells lx from Lx, and the life table's dx and mx from the commutation columns Dx and Mx."""
    symbols = [re.sub(r"[()_ ]", "", column.heading)[:2] for column in columns]
    quantities = {column.quantity for column in columns}
    settled: list[Column] = []
    for column, symbol in zip(columns, symbols, strict=True):
        if STATED in column.heading:
            settled.append(column)
            continue
        quantity = column.quantity
        repeated = symbol.lower() in map(str.lower, symbols[: len(settled)]) and symbol.lower() == "lx"
        if (
            (symbol == "Lx" and "lx" in symbols)
            or (repeated and not column.sex and not column.period)
            or (quantity == "mx" and "qx" in quantities and "nx" in map(str.lower, symbols))
        ):
            quantity = "other"
        elif quantity in ("dx", "ex") and not {"qx", "mx", "lx"} & quantities:
            quantity = (
                {"dx": "deaths", "ex": "exposure"}[quantity] if symbol.lower() == quantity else quantity
            )
        settled.append(replace(column, quantity=quantity))
    return settled
