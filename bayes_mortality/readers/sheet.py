"""A grid of cells from any source, which knows where each cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bayes_mortality.errors import InputError


@dataclass
class Sheet:
    source: str
    rows: list[list[Any]]
    name: str = ""
    separator: str = ""  # empty unless the source is text
    lines: Sequence[int] = ()  # of text, where rows and lines differ
    ends_cleanly: bool = True
    places: Sequence[str] = ()  # for sources that have no rows of their own
    notes: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.source}, sheet {self.name!r}" if self.name else self.source

    def place(self, row: int, column: int | None = None) -> str:
        if self.places:
            return f"{self.label}, {self.places[row]}"
        where = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        return f"{self.label}, {where}" + ("" if column is None else f", column {column + 1}")

    def error(self, row: int, column: int | None, cause: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def cell(self, row: int, column: int) -> Any:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""


def option(name: str, example: str = "") -> str:
    """Name an option as both Python and the command line spell it."""
    return f"the option {name.replace('-', '_')} (--{name}{' ' if example else ''}{example})"


def source_names(sheets: list[Sheet], between: str = ", ") -> str:
    return between.join(dict.fromkeys(sheet.source for sheet in sheets))
