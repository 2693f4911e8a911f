"""Lead from a refusal to the answer: what was understood of each column, and an option to paste."""

import re
import shlex
from typing import Any

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import OMITTED, STATED, Sheet
from bayes_mortality.readers.layout.headers import Header, find_header
from bayes_mortality.readers.layout.profile import Profile, first_data_row, heading_above, profiles
from bayes_mortality.readers.options import QUANTITIES
from bayes_mortality.readers.stated import Refusal, Stated, letter, pasteable

_MOST_COLUMNS = 40
_FOR_EACH_SOURCE = ("sex", "year", "quantity", "scale")
# Refusals that the meanings of the columns could settle.
_OF_COLUMNS = re.compile(
    "no table found|none of the columns|nothing gives the|two columns give|several columns|read both together"
)


def explained(
    error: InputError, sheets: list[Sheet], stated: Stated, place: tuple[int, int] | None
) -> InputError:
    """`place` is the source that was being read, and the number of sources."""
    message = str(error)
    sheet = next((candidate for candidate in sheets if candidate.name and candidate.label in message), None)
    sheet = sheet or next(
        (candidate for candidate in sheets if candidate.source in message and len(candidate.rows)), None
    )
    body = first_data_row(sheet) if sheet else None
    if sheet is None or body is None:
        return error
    try:
        header = find_header(sheet)
    except InputError:
        header = None
    body = header.body if header else body
    columns = [column for column in profiles(sheet, heading_above(sheet, body), body) if column.cells]
    meanings = _meanings(header, columns)
    lines = [message, f"What was understood of {sheet.label}:"]
    lines += [_line(sheet, column, meanings.get(column.index)) for column in columns[:_MOST_COLUMNS]]
    if len(columns) > _MOST_COLUMNS:
        lines.append(f"  and {len(columns) - _MOST_COLUMNS} more columns")
    options = error.options if isinstance(error, Refusal) else {}
    if not options and _OF_COLUMNS.search(message):
        options = _guessed_columns(sheet, header, columns, meanings)
    options = options or _option_named(message, place)
    if options:
        earlier = {"columns": stated.columns, "labels": stated.labels}
        options = {
            name: earlier[name] | value if name in earlier else value for name, value in options.items()
        }
        lines.append(f"Check this against the file, mend it if need be, and add it: {pasteable(**options)}")
    return InputError("\n".join(lines))


def _heading(sheet: Sheet, column: Profile) -> str:
    given = sheet.given_headings
    heading = given[column.index] if column.index < len(given) else column.heading
    return "" if OMITTED in heading else heading


def _meanings(header: Header | None, columns: list[Profile]) -> dict[int, str]:
    found = {
        column.index: v.key_named(column.heading) or v.quantity_named(column.heading) or ""
        for column in columns
    }
    if header:
        found = {index: role for role, index in header.keys.items()}
        found |= {index: role for role, indices in header.labels.items() for index in indices}
        for named in (column for each in (header, *header.beside) for column in each.columns):
            quantity = named.quantity if named.quantity in (*QUANTITIES, "ex") else None
            parts = (
                named.sex,
                quantity,
                named.period and named.period[0],
                named.age and f"at age {named.age[0]}",
            )
            found[named.index] = " ".join(str(part) for part in parts if part)
    return found | {column.index: "left out" for column in columns if column.heading == OMITTED}


def _line(sheet: Sheet, column: Profile, meaning: str | None) -> str:
    values = ", ".join(cell[:20] for cell in list(dict.fromkeys(column.cells))[:2])
    return (
        f"  {letter(column.index)} {_heading(sheet, column)[:40]!r}: {meaning or 'not understood'} ({values})"
    )


def _guessed_columns(
    sheet: Sheet, header: Header | None, columns: list[Profile], meanings: dict[int, str]
) -> dict:
    known = {word for meaning in meanings.values() for word in meaning.split()}
    known |= {"year"} if known & {"year_start"} or (header and header.columns[0].period) else set()
    known |= {"sex"} if known & {"female", "male", "total"} else set()
    guesses = {}
    values = []
    for column in columns:
        if STATED in column.heading or meanings.get(column.index, "") not in (
            "",
            "female",
            "male",
            "total",
            "other",
        ):
            continue
        is_two_words = column.key == "population" and len(set(column.cells)) == 2
        key = "sex" if is_two_words and "sex" not in known else column.key
        if key in ("age", "year", "sex") and key not in known:
            guesses[column.index] = key
            known.add(key)
        elif column.numbers.size and column.key != "year":
            values.append(column)
    if not known & {"qx", "mx", "lx"} and not known >= {"deaths", "exposure"}:
        guesses |= _guessed_values(values, known, header)
    headings = [_heading(sheet, column) for column in columns]
    by_index = {column.index: heading for column, heading in zip(columns, headings, strict=True)}
    named = {by_index[index] or letter(index): meaning for index, meaning in guesses.items()}
    return {"columns": named} if named else {}


def _guessed_values(values: list[Profile], known: set[str], header: Header | None) -> dict[int, str]:
    """By their sizes. Of several that would do, the first."""
    sexes = (
        {column.index: column.sex for each in (header, *header.beside) for column in each.columns}
        if header
        else {}
    )
    guesses: dict[int, str] = {}
    for sex in dict.fromkeys(sexes.get(column.index) for column in values):
        if sex is None and any(sexes.values()):
            continue
        alike = [column for column in values if sexes.get(column.index) == sex]
        rates = [column for column in alike if column.numbers.max() <= 1]
        survivors = [
            column
            for column in alike
            if column.numbers[0] == column.numbers.max() and np.log10(column.numbers[0]) % 1 == 0
        ]
        counts = sorted(alike, key=lambda column: column.numbers.mean())
        if known & {"deaths", "exposure"} and not rates:
            guesses |= {counts[0].index: "deaths"} if "exposure" in known else {counts[-1].index: "exposure"}
        elif rates or survivors:
            guesses[(rates or survivors)[0].index] = "qx" if rates else "lx"
        elif len(counts) > 1:
            guesses |= {counts[0].index: "deaths", counts[-1].index: "exposure"}
    return guesses


def _option_named(message: str, place: tuple[int, int] | None) -> dict[str, Any]:
    """The first choice that the message offers."""
    match = re.search(r"the option (\w+) \((--.*?)(?: or --.*)?\)(?:[ .;]|$)", message)
    if not match or match[1] in ("columns", "years"):
        return {}
    name = match[1]
    given = shlex.split(match[2])[1:]
    value: Any = given[0] if given else True
    if name == "year":  # a year in the file's name is a better guess than none
        value = int(next(iter(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", message.partition(",")[0])), 2020))
    elif name == "scale":
        value = int(value) if given else 1000
    elif name == "ages":
        value = tuple(map(int, value.split("-")))
    if name in _FOR_EACH_SOURCE and place and place[1] > 1:
        value = [value if index == place[0] else None for index in range(place[1])]
    return {name: value}
