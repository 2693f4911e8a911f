"""What the user says that a file's columns and labels mean. It overrules any guess."""

import re
import shlex
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import OMITTED, Sheet
from bayes_mortality.tables.grid import listed

type Meanings = Mapping[Any, Any] | None

DROPPED = "rows whose label you left out"
# The command sets this, so that an option is offered in the form that its user can paste.
ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class Refusal(InputError):
    """A refusal that knows which options would settle it."""

    def __init__(self, message: str = "", **options: Any) -> None:
        super().__init__(message)
        self.options = options


def letter(index: int) -> str:
    """A column's name in a spreadsheet."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def pasteable(**options: Any) -> str:
    """Options as the user would write them, in Python or on the command line."""
    if not ON_COMMAND_LINE.get():
        return ", ".join(f"{name}={value!r}" for name, value in options.items())
    flags = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, Mapping):
            flags += [f"--{name[:-1]} {shlex.quote(f'{key}={meaning}')}" for key, meaning in value.items()]
        elif isinstance(value, bool):
            flags.append(f"--{'' if value else 'no-'}{flag}")
        elif isinstance(value, tuple):
            flags.append(f"--{flag} {value[0]}-{value[1]}")
        else:
            flags += [
                f"--{flag} {shlex.quote(str(each))}"
                for each in (value if isinstance(value, list) else [value])
            ]
    return " ".join(flags)


def _plain(cell: object) -> str:
    return v.text(cell).casefold()


@dataclass
class Stated:
    """It remembers which of the user's names have matched, over all the sheets that it is shown."""

    columns: dict[Any, Any]
    labels: dict[Any, Any]
    _matched: set[tuple[str, Any]] = field(default_factory=set)
    _headings: dict[str, None] = field(default_factory=dict)

    @classmethod
    def checked(cls, columns: Meanings, labels: Meanings) -> "Stated":
        for name, given in (("columns", columns), ("labels", labels)):
            if not isinstance(given, Mapping | None):
                raise InputError(f"{name} must be a dictionary from what the file says to what it means")
        return cls(dict(columns or {}), dict(labels or {}))

    def names(self, cells: Iterable[object]) -> bool:
        """Whether any of these cells is a heading that the user named."""
        return not set(map(_plain, cells)).isdisjoint(map(_plain, self.columns))

    def of_columns(self, headings: list[list[str]]) -> dict[int, Any]:
        """The meanings by column, from each column's headings. A heading outranks a letter."""
        self._headings |= dict.fromkeys(layers[0] for layers in headings if layers and layers[0])
        letters = {letter(index): [index] for index in range(len(headings))}
        found = {}
        for name, meaning in self.columns.items():
            places = [index for index, layers in enumerate(headings) if _plain(name) in map(_plain, layers)]
            for index in places or letters.get(str(name), []):
                found[index] = meaning
                self._matched.add(("columns", name))
        return found

    def relabel(self, sheet: Sheet, first_row: int = 0) -> None:
        """Put each label's meaning in its place, from a row on, and blank the rows that are left out."""
        if not self.labels:
            return
        rows = np.arange(first_row, len(sheet.rows))
        by_text = {_plain(name): name for name in self.labels}
        dropped = np.zeros(len(rows), dtype=bool)
        for index in range(sheet.width):
            codes, cells = sheet.column(rows, index)
            for code, cell in enumerate(cells):
                if _plain(cell) in by_text:
                    name = by_text[_plain(cell)]
                    self._matched.add(("labels", name))
                    if self.labels[name] is None:
                        dropped |= codes == code
                    else:
                        sheet.put(rows[codes == code], index, self.labels[name])
        sheet.leave(rows[dropped], DROPPED)
        for index in range(sheet.width) if dropped.any() else ():
            sheet.put(rows[dropped], index, "")

    def relabel_headings(self, sheet: Sheet, body: int) -> None:
        """Labels may head columns, as ages across do. One that was found in the rows is left alone there."""
        for name, meaning in self.labels.items():
            if ("labels", name) in self._matched and ("headings", name) not in self._matched:
                continue
            for row in range(body):
                for index, cell in enumerate(sheet.rows[row]):
                    if _plain(cell) == _plain(name):
                        self._matched |= {("labels", name), ("headings", name)}
                        sheet.put(np.array([row]), index, OMITTED if meaning is None else meaning)

    def check_all_matched(self, source: str) -> None:
        for name in self.columns:
            if ("columns", name) not in self._matched:
                found = listed(map(repr, self._headings), 60) or "none"
                raise InputError(
                    f"{source}: no column is headed or lettered {name!r}; the headings found are {found}"
                )
        for name in self.labels:
            if ("labels", name) not in self._matched:
                raise InputError(f"{source}: no cell holds the label {name!r}")


def parse_pairs(pairs: list[str] | None) -> dict[str, str | None] | None:
    """From the command's KEY=MEANING. An empty meaning, or None, leaves the key out."""
    if not pairs:
        return None
    found = {}
    for pair in pairs:
        if not (match := re.fullmatch(r"(.+)=(.*)", pair, re.DOTALL)):
            raise InputError(f"expected KEY=MEANING, such as Jahr=year, and not {pair!r}")
        found[match[1]] = None if match[2].strip().lower() in ("", "none") else match[2]
    return found
