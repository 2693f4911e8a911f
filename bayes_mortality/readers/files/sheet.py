"""A grid of cells from any source, which knows where each cell came from."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError, Limit, placed
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import listed

# Marks in a heading that the user gave: it holds the values, or it is left out. No word contains them.
STATED = "\u25c6"
OMITTED = "\u25c7"


class Columns:
    """The rows of a large file, held as a code for each cell and the distinct values of each column."""

    def __init__(self, columns: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0][0])

    def __getitem__(self, row: int) -> list[Any]:
        return [values[codes[row]] for codes, values in self.columns]

    def __iter__(self) -> Iterator[list[Any]]:
        return map(self.__getitem__, range(len(self)))


@dataclass
class Sheet:
    source: str
    rows: "list[list[Any]] | Columns"
    name: str = ""
    separator: str = ""  # empty unless the source is text
    lines: Sequence[int] = ()  # of text, where rows and lines differ
    ends_cleanly: bool = True
    places: Callable[[int], str] | None = None  # for sources that have no rows of their own
    notes: list[str] = field(default_factory=list)
    faults: dict[tuple[int, int], str] = field(
        default_factory=dict
    )  # a workbook's cells that have no value, and why
    name_is_a_date: bool = True  # false where the titles give longer periods than the sheets' names
    remarks: str = ""  # what the file says of itself, outside its cells
    place_name: str | None = None  # the country in its titles
    used: list[np.ndarray] = field(default_factory=list)  # rows that were read, or are headings
    given_headings: list[str] = field(default_factory=list)  # before the user's meanings took their place
    is_numbered: bool = False  # as the tables of a Society of Actuaries file are
    is_life_table: bool = False  # it has a column of survivors or expectancies
    options_used: set[str] = field(default_factory=set)
    has_added_headings: bool = False  # over columns that the file left with none
    unused_columns: dict[str, None] = field(default_factory=dict)
    set_aside: dict[str, list[np.ndarray]] = field(default_factory=dict)  # other rows, by the reason

    @property
    def label(self) -> str:
        return f"{self.source}, sheet {self.name!r}" if self.name else self.source

    @property
    def width(self) -> int:
        return (
            len(self.rows.columns) if isinstance(self.rows, Columns) else max(map(len, self.rows), default=0)
        )

    def place(self, row: int, column: int | None = None) -> str:
        if self.places:
            return f"{self.label}, {self.places(row)}"
        where = f"line {self.lines[row]}" if len(self.lines) else f"row {row + 1}"
        return f"{self.label}, {where}" + ("" if column is None else f", column {column + 1}")

    def places_of(self, rows: np.ndarray) -> str:
        """Several rows, by the numbers that the user sees."""
        if self.places:
            return f"{self.label}, {listed(map(self.places, rows[:50].tolist()), 8)} ({len(rows)} in all)"
        numbers = [self.lines[row] if len(self.lines) else row + 1 for row in rows.tolist()]
        kind = "line" if len(self.lines) else "row"
        return f"{self.label}, {kind}{'s' * (len(rows) > 1)} {listed(numbers, 12)}"

    def note(self, words: str, rows: np.ndarray | None = None) -> None:
        """Of the whole sheet, or of some rows if there are any."""
        if rows is None or len(rows):
            self.notes.append(placed(self.label if rows is None else self.places_of(rows), words))

    def warn(self, words: str) -> None:
        self.notes.append(Limit(words))

    def error(self, row: int, column: int | None, cause: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def cell(self, row: int, column: int) -> Any:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def column(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """A code for each of these rows' cells, and the distinct cells in order of first appearance."""
        if isinstance(self.rows, Columns):
            codes, values = self.rows.columns[column]
            positions, distinct = pd.factorize(codes[rows])
            return positions, values[distinct]
        cells = np.empty(len(rows), dtype=object)
        cells[:] = [self.cell(row, column) for row in rows.tolist()]
        try:
            return pd.factorize(cells, use_na_sentinel=False)
        except TypeError:
            raise InputError(
                f"{self.label}, column {column + 1}: holds lists or the like, and not single values"
            ) from None

    def mapped(
        self, rows: np.ndarray, column: int, read: Callable[[Any], object], dtype: type = bool
    ) -> np.ndarray:
        codes, values = self.column(rows, column)
        return np.array([read(value) for value in values], dtype=dtype)[codes]

    def put(self, rows: np.ndarray, column: int, value: object) -> None:
        if isinstance(self.rows, Columns):
            codes, values = self.rows.columns[column]
            codes = codes.astype(np.int32)
            codes[rows] = len(values)
            self.rows.columns[column] = codes, np.append(values, np.array([value], dtype=object))
            return
        for row in rows.tolist():
            cells = self.rows[row]
            if value != "" or column < len(cells):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value

    def leave(self, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            self.set_aside.setdefault(reason, []).append(np.asarray(rows))


def option(name: str, *examples: str) -> str:
    """Name an option as both Python and the command line spell it."""
    flags = " or ".join(f"--{name} {shlex.quote(example)}" for example in examples) or f"--{name}"
    return f"the option {name.replace('-', '_')} ({flags})"


def source_names(sheets: list[Sheet], between: str = ", ") -> str:
    return between.join(dict.fromkeys(sheet.source for sheet in sheets))


def check_cells(count: int, source: str) -> None:
    if count > limits.SHEET_CELLS:
        raise InputError(f"{source}: has more cells than the limit of {limits.SHEET_CELLS:,}")
