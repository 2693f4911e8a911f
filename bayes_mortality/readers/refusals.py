"""Lead from a refusal to the answer: what was understood of each column, and what could settle it."""

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.advice import Adviser
from bayes_mortality.readers.files.sheet import OMITTED, STATED, Sheet
from bayes_mortality.readers.layout.headers import Header, find_header
from bayes_mortality.readers.layout.profile import Profile, first_data_row, heading_above, profiles
from bayes_mortality.readers.options import QUANTITIES
from bayes_mortality.readers.stated import BLANK, Blank, Cause, Refusal, letter

_MOST_COLUMNS = 7


def explained(error: InputError, sheets: list[Sheet], adviser: Adviser) -> InputError:
    """The error, with what was made of each column and any advice that follows from its cause."""
    message = str(error)
    advice = adviser.of_refusal(error) if isinstance(error, Refusal) and error.options else []
    sheet = next((candidate for candidate in sheets if candidate.name and candidate.label in message), None)
    sheet = sheet or next(
        (candidate for candidate in sheets if candidate.source in message and len(candidate.rows)), None
    )
    body = first_data_row(sheet) if sheet else None
    if sheet is None or body is None:
        return InputError("\n".join([message, *advice]))
    try:
        header = find_header(sheet)
    except InputError:
        header = None
    body = header.body if header else body
    columns = [column for column in profiles(sheet, heading_above(sheet, body), body) if column.cells]
    meanings = _meanings(header, columns)
    lines = [message, f"What was understood of {sheet.label}:"]
    lines += [_line(sheet, column, meanings.get(column.index)) for column in columns[:_MOST_COLUMNS]]
    if rest := columns[_MOST_COLUMNS:]:
        lines.append(
            f"  and {len(rest)} more columns, up to{_line(sheet, rest[-1], meanings.get(rest[-1].index))[1:]}"
        )
    cause = error.cause if isinstance(error, Refusal) else None
    if cause is Cause.RIVAL_COLUMNS:
        advice = [adviser.line({"columns": {Blank("heading"): BLANK}})]
    elif cause:
        # A column may hold the sex or the year that seems to be missing.
        unknown, known = _unknown_and_known(sheet, header, columns, meanings, bool(advice))
        if cause is not Cause.LONE_COUNTS or known & {"deaths", "exposure"}:
            advice = adviser.of_columns(unknown, known) or advice
    return InputError("\n".join([*lines, *advice]))


def _heading(sheet: Sheet, column: Profile) -> str:
    given = sheet.given_headings
    heading = given[column.index] if column.index < len(given) else column.heading
    return "" if OMITTED in heading else heading


def _meanings(header: Header | None, columns: list[Profile]) -> dict[int, str]:
    """What each column was taken to mean, by its place."""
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


def _unknown_and_known(
    sheet: Sheet, header: Header | None, columns: list[Profile], meanings: dict[int, str], has_values: bool
) -> tuple[dict[str, Profile], set[str]]:
    """The columns that were not understood, by name, and the meanings of the others."""
    known = {word for meaning in meanings.values() for word in meaning.split()}
    known |= {"year"} if "year_start" in known or (header and header.columns[0].period) else set()
    known |= {"sex"} if known & {"female", "male", "total"} else set()
    known |= {"qx"} if has_values else set()
    headings = [_heading(sheet, column) for column in columns]
    unknown = {
        heading if heading and headings.count(heading) == 1 else letter(column.index): column
        for column, heading in zip(columns, headings, strict=True)
        if STATED not in column.heading
        and meanings.get(column.index, "") in ("", "female", "male", "total", "other", "rate")
    }
    return unknown, known
