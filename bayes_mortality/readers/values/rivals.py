"""Columns that were not understood, and whose numbers look like those that were read."""

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import STATED
from bayes_mortality.readers.layout.blocks import Block
from bayes_mortality.readers.layout.headers import Column
from bayes_mortality.readers.numbers import parse_columns
from bayes_mortality.readers.options import Options
from bayes_mortality.readers.stated import Cause
from bayes_mortality.readers.values import quantities
from bayes_mortality.readers.values.meaning import UnusableTableError

_COMPARED_ROWS = 150
_FEWEST_ROWS = 4
# In logs. The sexes' rates differ by more than the first, and no two tables of one file by the second.
_SAME_TABLE = 0.1
_FARTHEST = 1.5
_LEAST_CORRELATION = 0.9


def check_other_rates(block: Block, used: list[Column], values: np.ndarray, options: Options) -> None:
    """Name each such column. If it could as well be the one that is wanted, refuse to choose."""
    indices = {column.index for column in used}
    others = [c for c in block.header.columns if c.index not in indices and c.quantity in (None, "rate")]
    for other in others:
        try:
            own = parse_columns(block.sheet, block.rows[:_COMPARED_ROWS], [other.index], options.decimal)
        except InputError:  # it holds words
            continue
        gaps = [_gap(own[:, 0], of_column) for of_column in values[:_COMPARED_ROWS].T]
        if not np.isfinite(gaps).any() or np.nanmin(gaps) < _SAME_TABLE:
            continue
        like = used[int(np.nanargmin(gaps))]
        place = block.sheet.place(block.header.row, other.index)
        if STATED in like.heading:
            block.sheet.notes.append(f"{place}: the column {other.heading!r} is not used.")
        elif like.sex or "sex" in block.header.keys or any(map(v.sex_named, quantities.labels(block))):
            block.sheet.warn(
                f"{place}: the column {other.heading!r} is not understood, and is not used, though it looks "
                f"like {like.heading!r}. Give its meaning, or None, with the option columns (--column)."
            )
        else:
            raise UnusableTableError(
                f"{place}: {like.heading!r} and {other.heading!r} could each be the table; say which, or "
                "whose each is, with the option columns (--column)",
                cause=Cause.RIVAL_COLUMNS,
            )


def _gap(own: np.ndarray, used: np.ndarray) -> float:
    """The usual distance between two columns' logs, or NaN unless they have one shape and a like size."""
    pairs = np.array([own, used])
    logs = np.log(pairs[:, (pairs > 0).all(axis=0)])
    if logs.shape[1] < _FEWEST_ROWS or not logs.std(axis=1).all():
        return np.nan
    gap = float(np.median(np.abs(logs[0] - logs[1])))
    return gap if gap < _FARTHEST and np.corrcoef(logs)[0, 1] > _LEAST_CORRELATION else np.nan
