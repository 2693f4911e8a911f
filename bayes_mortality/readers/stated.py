"""What the user says that a file's columns and labels mean. It overrules any guess."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import OMITTED, Sheet
from bayes_mortality.tables.grid import listed

type Meanings = Mapping[Any, Any] | None

DROPPED = "rows whose label you left out"
# The command sets this, so that an option is offered in the form that its user can paste.
ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class Cause(Enum):
    """What the meanings of the columns could settle."""

    UNKNOWN_COLUMNS = auto()
    RIVAL_COLUMNS = auto()
    LONE_COUNTS = auto()  # deaths with no exposure, or the reverse


class Refusal(InputError):
    """A refusal that knows which options would settle it. `choices` could fill the blank of just one."""

    def __init__(
        self,
        message: object = "",
        choices: Sequence[object] = (),
        cause: Cause | None = None,
        **options: object,
    ) -> None:
        super().__init__(str(message))
        self.choices = choices
        self.cause = cause
        self.options = options

    @classmethod
    def choosing(cls, message: object, name: str, choices: Sequence[object]) -> Self:
        return cls(message, choices, None, **{name: Blank(name)})


@dataclass(frozen=True)
class Blank:
    """A gap in advice, which the user must fill in. Pasted as it stands, it cannot run."""

    words: str

    def __repr__(self) -> str:
        return f"<{self.words.replace(' ', '-')}>"


BLANK = Blank("meaning")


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
            for key, meaning in value.items():
                if isinstance(meaning, Mapping):
                    flags += [f"--{name[:-1]}-in {_quoted(key)} {_pair(*pair)}" for pair in meaning.items()]
                else:
                    flags.append(f"--{name[:-1]} {_pair(key, meaning)}")
        elif name == "grouped" and isinstance(value, Blank):
            flags.append("--<grouped-or-no-grouped>")
        elif isinstance(value, bool):
            flags.append(f"--{'' if value else 'no-'}{flag}")
        elif isinstance(value, tuple):
            flags.append(f"--{flag} {value[0]}-{value[1]}")
        else:
            flags += [f"--{flag} {_quoted(each)}" for each in (value if isinstance(value, list) else [value])]
    return " ".join(flags)


def _quoted(value: object) -> str:
    return repr(value) if isinstance(value, Blank) else shlex.quote(str(value))


def _pair(key: object, meaning: object) -> str:
    if isinstance(key, Blank) or isinstance(meaning, Blank):
        return f"{_quoted(key)}={_quoted(meaning)}"
    return shlex.quote(f"{key}={meaning}")


def _plain(cell: object) -> str:
    return v.text(cell).casefold()


def _places(name: object, headings: list[list[str]]) -> list[int]:
    """The columns with this name. A heading outranks a letter."""
    headed = [index for index, layers in enumerate(headings) if _plain(name) in map(_plain, layers)]
    return headed or [index for index in range(len(headings)) if letter(index) == str(name)]


def _sources_named(name: object, sources: Sequence[object]) -> list[int]:
    """By a path as given, a file's own name, or a place among the sources."""
    paths = {place: Path(each) for place, each in enumerate(sources) if isinstance(each, str | os.PathLike)}
    found = [
        place for place, path in paths.items() if str(name) in (str(path), str(sources[place]), path.name)
    ]
    found += [name] if isinstance(name, int) and 0 <= name < len(sources) else []
    if not found:
        raise InputError(f"columns names the file {name!r}; the files are {listed(paths.values()) or 'none'}")
    return found


@dataclass
class Stated:
    """It remembers which of the user's names have matched, over all the sheets that it is shown."""

    columns: dict[Any, Any]
    labels: dict[Any, Any]
    _matched: set[tuple] = field(default_factory=set)
    _headings: dict[str, None] = field(default_factory=dict)

    @classmethod
    def checked(cls, columns: Meanings, labels: Meanings) -> "Stated":
        for name, given in (("columns", columns), ("labels", labels)):
            if not isinstance(given, Mapping | None):
                raise InputError(f"{name} must be a dictionary from what the file says to what it means")
        return cls(dict(columns or {}), dict(labels or {}))

    def of_source(self, place: int, sources: Sequence[object]) -> "Stated":
        """Meanings of columns may stand under a file's name or place, and then hold for it alone."""
        columns = {
            name: meaning for name, meaning in self.columns.items() if not isinstance(meaning, Mapping)
        }
        for name, meanings in self.columns.items():
            if isinstance(meanings, Mapping) and place in _sources_named(name, sources):
                columns |= meanings
        return Stated(columns, self.labels, self._matched, self._headings)

    def _for_any_column(self) -> dict:
        return {name: meaning for name, meaning in self.labels.items() if not isinstance(meaning, Mapping)}

    def _by_column(self) -> dict:
        return {name: meanings for name, meanings in self.labels.items() if isinstance(meanings, Mapping)}

    def names(self, cells: Iterable[object]) -> bool:
        """Whether any of these cells is a heading that the user named."""
        return not set(map(_plain, cells)).isdisjoint(map(_plain, self.columns))

    def of_columns(self, headings: list[list[str]]) -> dict[int, Any]:
        """The meanings by column, from each column's headings."""
        self._headings |= dict.fromkeys(layers[0] for layers in headings if layers and layers[0])
        found = {}
        for name, meaning in self.columns.items():
            for index in _places(name, headings):
                found[index] = meaning
                self._matched.add(("columns", name))
        return found

    def relabel(self, sheet: Sheet, first_row: int, headings: list[list[str]]) -> None:
        """Put each label's meaning in its place, from a row on, and blank the rows that are left out.

        `headings` holds the names of each column. A column's own labels outrank those for any column.
        """
        if not self.labels:
            return
        rows = np.arange(first_row, len(sheet.rows))
        self._headings |= dict.fromkeys(layers[0] for layers in headings if layers and layers[0])
        by_column: list[dict[str, tuple]] = [{} for _ in range(sheet.width)]
        for name, meaning in self._for_any_column().items():
            for labels in by_column:
                labels[_plain(name)] = ("labels", name), meaning
        for column, meanings in self._by_column().items():
            for index in _places(column, headings):
                self._matched.add(("labelled", column))
                by_column[index] |= {
                    _plain(name): (("labels", column, name), meanings[name]) for name in meanings
                }
        dropped = np.zeros(len(rows), dtype=bool)
        hit: dict[tuple, set[int]] = {}
        for index, labels in enumerate(by_column):
            codes, cells = sheet.column(rows, index) if labels else (rows, ())
            for code, cell in enumerate(cells):
                if _plain(cell) in labels:
                    match, meaning = labels[_plain(cell)]
                    self._matched.add(match)
                    hit.setdefault(match, set()).add(index)
                    if meaning is None:
                        dropped |= codes == code
                    else:
                        sheet.put(rows[codes == code], index, meaning)
        for match, indices in hit.items():
            if len(match) == 2 and len(indices) > 1:
                option = pasteable(labels={Blank("column"): {match[1]: self.labels[match[1]]}})
                sheet.warn(
                    f"{sheet.label}: the label {match[1]!r} was applied in the columns "
                    f"{listed(map(letter, sorted(indices)))}. To confine it to one, give {option}"
                )
        sheet.leave(rows[dropped], DROPPED)
        for index in range(sheet.width) if dropped.any() else ():
            sheet.put(rows[dropped], index, "")

    def relabel_headings(self, sheet: Sheet, body: int) -> None:
        """Labels may head columns, as ages across do. One that was found in the rows is left alone there."""
        for name, meaning in self._for_any_column().items():
            if ("labels", name) in self._matched and ("headings", name) not in self._matched:
                continue
            for row in range(body):
                for index, cell in enumerate(sheet.rows[row]):
                    if _plain(cell) == _plain(name):
                        self._matched |= {("labels", name), ("headings", name)}
                        sheet.put(np.array([row]), index, OMITTED if meaning is None else meaning)

    def check_all_matched(self, source: str) -> None:
        named = [
            *(
                ("columns", name)
                for key, meaning in self.columns.items()
                for name in (meaning if isinstance(meaning, Mapping) else [key])
            ),
            *(("labelled", name) for name in self._by_column()),
        ]
        for kind, name in named:
            if (kind, name) not in self._matched:
                found = listed(map(repr, self._headings), 20) or "none"
                raise InputError(
                    f"{source}: no column is headed or lettered {name!r}; the headings found are {found}"
                )
        for name in self._for_any_column():
            if ("labels", name) not in self._matched:
                raise InputError(f"{source}: no cell holds the label {name!r}")
        # A column's labels may be a whole list of codes, of which one file uses only some.
        for column, meanings in self._by_column().items():
            if not any(("labels", column, name) in self._matched for name in meanings):
                raise InputError(
                    f"{source}: the column {column!r} holds none of {listed(map(repr, meanings))}"
                )


def parse_pairs(pairs: list[str] | None) -> dict[str, str | None] | None:
    """From the command's KEY=MEANING. An empty meaning, or None, leaves the key out."""
    if not pairs:
        return None
    found = {}
    for pair in pairs:
        if not (match := re.fullmatch(r"(.+)=(.*)", pair, re.DOTALL)):
            raise InputError(f"expected KEY=MEANING, such as Jahr=year, and not {pair!r}")
        if any(re.fullmatch(r"<[a-z\d-]+>", part) for part in match.groups()):
            raise InputError(f"fill in the blank in {pair!r}")
        found[match[1]] = None if match[2].strip().lower() in ("", "none") else match[2]
    return found
