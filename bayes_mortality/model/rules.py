"""What a setting may be: a test, and the words for it."""

from collections.abc import Callable
from typing import Any

from bayes_mortality.tables.grid import SEXES

type Rule = tuple[Callable[[Any], bool], str]

FLAG: Rule = (lambda value: isinstance(value, bool)), "true or false"


def choice(*choices: str) -> Rule:
    return (lambda value: value in choices), f"one of {', '.join(choices)}"


def number(low: float, high: float) -> Rule:
    def holds(value: object) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high

    return holds, f"a number from {low:g} to {high:g}"


def numbers(low: float, high: float, count: int | None = None) -> Rule:
    """The rule for a list of numbers within bounds, of a given length if `count` is."""
    is_number, _ = number(low, high)

    def holds(values: Any) -> bool:
        is_list = isinstance(values, list | tuple | range)
        return is_list and all(map(is_number, values)) and count in (None, len(values))

    return holds, f"a list of {f'{count} ' if count else ''}numbers from {low:g} to {high:g}"


def either(word: str, rule: Rule) -> Rule:
    holds, expected = rule
    return (lambda value: value == word or holds(value)), f"{word}, or {expected}"


def by_sex(rule: Rule) -> Rule:
    holds, expected = rule

    def holds_for_each(value: Any) -> bool:
        if not isinstance(value, dict):
            return holds(value)
        return bool(value) and set(value) <= set(SEXES) and all(map(holds, value.values()))

    return holds_for_each, f"{expected}, or a table of one for each sex"


def pair(low: float, high: float) -> Rule:
    are_numbers, _ = numbers(low, high, count=2)
    return (
        lambda ages: are_numbers(ages) and ages[0] < ages[1],
        f"a lower and a higher age, from {low:g} to {high:g}",
    )
