"""What a setting may be: a test, and the words for it."""

from collections.abc import Callable
from typing import Any

type Rule = tuple[Callable[[Any], bool], str]

FLAG: Rule = (lambda value: isinstance(value, bool)), "true or false"


def choice(*choices: str) -> Rule:
    return (lambda value: value in choices), f"one of {', '.join(choices)}"


def number(low: float, high: float) -> Rule:
    def holds(value: object) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high

    return holds, f"a number from {low:g} to {high:g}"


def numbers(low: float, high: float) -> Rule:
    holds, _ = number(low, high)
    return (
        lambda values: isinstance(values, list | tuple | range) and all(map(holds, values)),
        f"a list of numbers from {low:g} to {high:g}",
    )
