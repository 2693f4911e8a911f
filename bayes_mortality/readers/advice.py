"""What could settle a refusal. One line is offered only where the file shows it to be right.

Otherwise the choices are listed, each with the life expectancy that it gives, and the line has a blank.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import permutations

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.table import quiet_life_table
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.layout.profile import Profile
from bayes_mortality.readers.options import FOR_EACH_SOURCE
from bayes_mortality.readers.stated import BLANK, Blank, Refusal, pasteable

type Options = dict[str, object]

_MOST_CANDIDATES = 4
_FEWEST_ROWS_OF_A_TABLE = 15
_OLD_AGE = 60
# Every known population's expectancy at 60 lies within these.
_HUMAN_AT_60 = 8, 36


@dataclass(frozen=True)
class Adviser:
    """`read_again` takes more options. `place` is the source that was refused, and the number of sources."""

    read_again: Callable[[Options], xr.Dataset] | None
    given: Mapping[str, object]
    place: tuple[int, int] | None

    def of_refusal(self, refusal: Refusal) -> list[str]:
        if not refusal.choices:
            return [self.line(refusal.options)]
        (name,) = refusal.options
        choices: list[Options] = [{name: choice} for choice in refusal.choices]
        outcomes = [self._tried(choice)[0] if name != "sex" else "" for choice in choices]
        return [*_listed(choices, outcomes), self.line(refusal.options)]

    def of_columns(self, unknown: dict[str, Profile], known: set[str]) -> list[str]:
        """`unknown` holds the columns that were not understood, by name, and `known` the others' meanings."""
        keys: Options = {}
        for key in {"age", "year", "sex"} - known:
            fitting = [name for name, column in unknown.items() if _could_be(column, key)]
            is_shown = len(fitting) == 1 and _shows(unknown[fitting[0]], key, "deaths" in known)
            keys |= dict.fromkeys(fitting[:_MOST_CANDIDATES], key if is_shown else BLANK)
        keys = {name: keys[name] for name in unknown if name in keys}
        has_values = known & {"qx", "mx", "lx"} or known >= {"deaths", "exposure"}
        numeric = [name for name, column in unknown.items() if column.numbers.size and name not in keys]
        doubts = [
            f"{name!r} means year if it gives the years of the deaths, and not of birth or of publication."
            for name in keys
            if keys[name] is BLANK and unknown[name].key == "year"
        ]
        if has_values or not numeric:
            outcome, is_human = self._tried({"columns": keys})
            if outcome and not is_human:  # as when rows that are numbered from 0 pass for ages
                doubts.append(f"Read by their look, these columns would give {outcome}.")
                keys = dict.fromkeys(keys, BLANK)
            return [*doubts, self.line({"columns": keys})] if keys else []
        candidates = numeric[:_MOST_CANDIDATES]
        if lacking := ({"deaths", "exposure"} - known if known & {"deaths", "exposure"} else None):
            ways = [dict.fromkeys([name], *lacking) for name in candidates]
        else:
            ways = [{name: meaning} for name in candidates for meaning in _rates_among(unknown[name])]
            ways += [{first: "deaths", second: "exposure"} for first, second in permutations(candidates, 2)]
        choices: list[Options] = [{"columns": way} for way in ways]
        presumed = keys | {name: "year" for name in keys if unknown[name].key == "year"}
        tried = [self._tried({"columns": presumed | way}) for way in ways]
        kept = [index for index, (_, is_human) in enumerate(tried) if is_human][:_MOST_CANDIDATES]
        return [
            *_listed([choices[index] for index in kept], [tried[index][0] for index in kept]),
            *doubts,
            "A column may mean age, year, sex, population, qx, mx, lx, deaths or exposure; None leaves it "
            "out.",
            self.line({"columns": keys | dict.fromkeys(candidates, BLANK)}),
        ]

    def line(self, options: Options) -> str:
        whole = self._whole(options)
        opening = "Fill in each blank" if _has_blank(whole) else "Check this against the file"
        return f"{opening}, and add it: {pasteable(**whole)}"

    def _whole(self, options: Options) -> Options:
        """With what the user gave before, which pasting would otherwise replace."""
        whole: Options = {}
        for name, value in options.items():
            earlier = self.given.get(name)
            if isinstance(value, Mapping):
                whole[name] = _merged(earlier if isinstance(earlier, Mapping) else {}, value)
            elif name in FOR_EACH_SOURCE and self.place and self.place[1] > 1:
                each = earlier if isinstance(earlier, list) else [earlier]
                each = each * (self.place[1] // len(each))
                whole[name] = [value if index == self.place[0] else other for index, other in enumerate(each)]
            else:
                whole[name] = value
        return whole

    def _tried(self, options: Options) -> tuple[str, bool]:
        """What the options would give, and whether that could be a human population's."""
        if self.read_again is None or _has_blank(options):
            return "", False
        try:
            data = self.read_again(self._whole(options))
            table = data.isel(population=0, epoch=0, sex=-1, missing_dims="ignore")
            expectancy = quiet_life_table(table).ex.dropna("age")
        except InputError:
            return "", False
        if not expectancy.size:
            return "", False
        at_60 = np.interp(60, expectancy.age, expectancy, left=np.nan)
        words = (
            f"a life expectancy at {expectancy.age.item(0)} of {expectancy.item(0):.1f}, in the first table"
        )
        return words, bool(_HUMAN_AT_60[0] < at_60 < _HUMAN_AT_60[1]) or np.isnan(at_60)


def _listed(choices: list[Options], outcomes: list[str]) -> list[str]:
    """In words, so that none can be pasted in place of the line."""

    def words(choice: Options) -> str:
        ((name, value),) = choice.items()
        if isinstance(value, Mapping):
            return " and ".join(f"{heading!r} as {meaning}" for heading, meaning in value.items())
        return f"{name} {value}"

    if not any(outcomes):
        return []
    return [
        "The file does not settle it. The choices are:",
        *(
            f"  {words(choice)}{', which gives ' * bool(outcome)}{outcome}"
            for choice, outcome in zip(choices, outcomes, strict=True)
        ),
    ]


def _has_blank(value: object) -> bool:
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    return any(map(_has_blank, value)) if isinstance(value, list) else isinstance(value, Blank)


def _merged(earlier: Mapping, later: Mapping) -> dict:
    inner = {key: _merged(earlier[key], later[key]) for key in later if isinstance(earlier.get(key), Mapping)}
    return {**earlier, **later, **inner}


def _could_be(column: Profile, key: str) -> bool:
    is_two_words = column.key == "population" and len(set(column.cells)) in (2, 3)
    return column.key == key or (key == "sex" and is_two_words)


def _shows(column: Profile, key: str, has_deaths: bool) -> bool:
    """Numbers from 1 may count the rows, two words may be any two things, and years may be of birth."""
    if key == "year":
        return has_deaths and _are_years_of_death(column)
    if key == "age":
        return min(age[0] for age in map(v.parse_age, column.cells) if age) <= 0 or not column.numbers.size
    return column.key == key


def _are_years_of_death(column: Profile) -> bool:
    """Several recent years, each with a whole table. Those born so lately have not yet died at all ages."""
    years = {period[0] for period in map(v.parse_period, set(column.cells)) if period}
    is_recent = max(years) > date.today().year - _OLD_AGE
    return is_recent and 1 < len(years) <= len(column.cells) / _FEWEST_ROWS_OF_A_TABLE


def _rates_among(column: Profile) -> list[str]:
    is_falling = column.numbers[0] == column.numbers.max()
    return ["qx", "mx"] * bool(np.median(column.numbers) < 1) + ["lx"] * bool(is_falling)
