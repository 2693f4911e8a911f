"""What each column of a file of people holds. A heading is matched whole."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet
from bayes_mortality.readers.stated import Blank, Stated, letter, pasteable

_WORDS = tomllib.loads((files(__package__) / "words.toml").read_text("utf-8"))
_SEARCHED_ROWS = 50
_ROLES = [*_WORDS["column"], "sex", "population"]
# Several columns with one of these roles are added up.
_ADDED = ("pension_tranche",)
STATUSES = list(_WORDS["status"])


@cache
def _pattern(section: str, name: str) -> re.Pattern[str]:
    return re.compile(
        "|".join(f"(?:{pattern})" for pattern in _WORDS[section][name]).format(**_WORDS["part"])
    )


def _words(cell: object) -> str:
    return v.words(re.sub(r"\bn\.r\.a\b", "nra", v.text(cell).replace("%", " percent "), flags=re.IGNORECASE))


def role_named(heading: object) -> str | None:
    plain = _words(heading)
    without_units = re.sub(rf"( {_WORDS['part']['unit']})+$", "", plain)
    for wording in (plain, without_units, _words(v.unmarked(v.text(heading)))):
        for role in _WORDS["column"]:
            if _pattern("column", role).fullmatch(wording):
                return role
        if v.key_named(wording.removeprefix("member ")) == "sex":
            return "sex"
    return "population" if plain == "population" else _role_run_together(without_units)


def _role_run_together(plain: str) -> str | None:
    """As in DATEOFBIRTH. A tranche's name may be any word, so PARTNERPENSION would pass for one."""
    roles = (role for role in _WORDS["column"] if role not in _ADDED)
    return next((role for role in roles if _without_spaces(role).fullmatch(plain)), None)


@cache
def _without_spaces(role: str) -> re.Pattern[str]:
    return re.compile(re.sub(r" \??", "", _pattern("column", role).pattern))


def status_named(cell: object) -> str | None:
    return next((name for name in STATUSES if _pattern("status", name).fullmatch(v.words(cell))), None)


def speaks_of_death(label: object) -> bool:
    return bool(re.search(rf"\b{_WORDS['part']['death']}", v.words(label)))


def payments_named(label: object) -> int | None:
    """The payments in a year that a heading or a cell names. "Four weekly" outranks "weekly"."""
    for count in sorted(_WORDS["payments"], key=lambda number: number not in ("13", "2")):
        if re.search(rf"\b(?:{_pattern('payments', count).pattern})\b", v.words(label)):
            return int(count)
    return None


@dataclass
class Heading:
    """`stated` holds the user's own words for a column, which may say more than its role does."""

    row: int
    texts: list[str]
    columns: dict[str, list[int]]
    stated: dict[int, str | None]

    def words_for(self, index: int) -> str:
        said = self.stated.get(index) or ""
        return said if payments_named(said) else f"{self.texts[index]} {said}"

    def role(self, index: int) -> str:
        return next(
            (role.replace("_", " ") for role, indices in self.columns.items() if index in indices), ""
        )

    def key(self, index: int) -> str:
        """What the user would call a column."""
        text = self.texts[index]
        return text if text and self.texts.count(text) == 1 else letter(index)


def _stated_role(meaning: object) -> str | None:
    if meaning is None:
        return None
    spelt = v.words(meaning).replace(" ", "_")
    role = spelt if spelt in _ROLES else role_named(meaning)
    if role is None:
        choices = ", ".join(role.replace("_", " ") for role in _ROLES)
        raise InputError(f"a column cannot mean {meaning!r}; choose from {choices}, or None to leave it out")
    return role


def heading_at(sheet: Sheet, row: int, stated: Stated) -> Heading:
    texts = [v.text(cell) for cell in sheet.rows[row]]
    said = stated.of_columns([[text] for text in texts])
    roles = {index: _stated_role(meaning) for index, meaning in said.items()}
    claimed = set(roles.values())
    if claimed & {"pension", "total_pension"}:
        claimed |= {"pension", "total_pension", "pension_tranche"}
    if "age" in claimed:
        claimed |= {"date_of_birth", "year_of_birth"}
    if list(roles.values()).count("pension") > 1:
        roles = {index: "pension_tranche" if role == "pension" else role for index, role in roles.items()}
    columns: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        guess = role_named(text)
        role = roles.get(index, None if guess in claimed else guess)
        if role:
            columns.setdefault(role, []).append(index)
    return Heading(row, texts, columns, said)


def find_heading(sheet: Sheet, stated: Stated) -> Heading | None:
    """The first row that names most roles by itself, if it names two with the user's help."""
    rows = range(min(len(sheet.rows), _SEARCHED_ROWS))

    def strength(row: int) -> tuple[int, bool]:
        cells = sheet.rows[row]
        named = {
            role_named(cell) or v.text(cell) for cell in cells if role_named(cell) or stated.names([cell])
        }
        return len(named) if len(named) > 1 else 0, sum(map(bool, map(v.text, cells))) > 1

    if not rows:
        return None
    row = max(rows, key=strength)
    heading = heading_at(sheet, row, stated)
    return heading if len(heading.columns) > 1 else None


def check_single(sheet: Sheet, heading: Heading, wanted: set[str]) -> None:
    for role, indices in heading.columns.items():
        if len(indices) > 1 and role in wanted and role not in _ADDED:
            names = " and ".join(repr(heading.key(index)) for index in indices)
            option = pasteable(columns={Blank("heading"): role.replace("_", " ")})
            cause = (
                f"a second column gives the {role.replace('_', ' ')}. Fill in which of {names} to use: "
                f"{option}"
            )
            raise sheet.error(heading.row, indices[1], cause)
