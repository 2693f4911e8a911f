"""Account for every row that holds numbers and was not used."""

import numpy as np

from bayes_mortality.readers.files.sheet import Sheet
from bayes_mortality.readers.layout.blocks import UNDER_THE_TABLE
from bayes_mortality.readers.numbers import is_number
from bayes_mortality.tables.grid import listed

_MOST_SPANS = 8


def not_used(sheet: Sheet) -> list[str]:
    """A line for each reason."""
    if not sheet.used:
        return [f"{sheet.label}: no table was found."]
    by_reason = {reason: np.unique(np.concatenate(parts)) for reason, parts in sheet.set_aside.items()}
    is_known = np.zeros(len(sheet.rows), dtype=bool)
    is_known[np.concatenate([*sheet.used, *by_reason.values()])] = True
    others = [row for row in np.flatnonzero(~is_known).tolist() if _has_numbers(sheet, row)]
    if UNDER_THE_TABLE in by_reason:
        sheet.note(f"left out, being {UNDER_THE_TABLE}", by_reason[UNDER_THE_TABLE])
    by_reason["titles, notes or other tables"] = np.array(others, dtype=int)
    columns = listed(map(repr, sheet.unused_columns), 40)
    return [f"{sheet.label}: columns not used: {columns}."] * bool(columns) + [
        f"{sheet.label}: not used, being {reason}: {'line' if len(sheet.lines) else 'row'} "
        f"{_spans(sheet, rows)} ({len(rows)} in all)."
        for reason, rows in by_reason.items()
        if len(rows)
    ]


def _has_numbers(sheet: Sheet, row: int) -> bool:
    """A title split at its spaces has numbers too, among mostly words."""
    found = list(map(is_number, sheet.rows[row]))
    return any(found) and (sheet.separator != " " or 2 * sum(found) >= len(found))


def _spans(sheet: Sheet, rows: np.ndarray) -> str:
    numbers = np.asarray(sheet.lines)[rows] if len(sheet.lines) else rows + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(rows) > 1)[: 10 * _MOST_SPANS] + 1)
    return listed([str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs], _MOST_SPANS)
