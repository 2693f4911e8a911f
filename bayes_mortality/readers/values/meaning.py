"""Tables that look like period death rates and are something else. A hint is given only where it is safe."""

import numpy as np
import pandas as pd

from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.stated import Refusal

COHORT_TABLE = (
    "is a cohort table, which follows each year of birth through life; the models need period tables, each "
    "of one calendar period"
)
# A rough curve of human mortality, and how far old people's rates may lie from it, in powers of ten.
_AT_70 = 0.03
_GROWTH = 0.09
_HUMAN_RANGE = -0.8, 0.55
_LEAST_COHORTS = 5


class UnusableTableError(Refusal):
    """A table by age that is not period mortality, or does not say what it is. A workbook's others may do."""


def is_cohort(labels: list[str]) -> bool:
    """The nearest label that says period or cohort, and not both, decides."""
    for label in labels:
        if v.mentions(label, "cohort") != v.mentions(label, "period"):
            return v.mentions(label, "cohort")
    return False


def falls_with_age(rates: pd.DataFrame) -> bool:
    """As expectancies, survivors and populations do, and death rates do not."""
    adult = rates[(rates.age >= 40) & (rates.value > 0)].groupby("age").value.median()
    if len(adult) < 6 or np.ptp(adult.index) < 20:
        return False
    third = len(adult) // 3
    return bool(adult.iloc[-third:].median() < 0.8 * adult.iloc[:third].median())


def falls_steadily(rates: pd.DataFrame) -> bool:
    """Rates in a famine or a massacre may fall with age too, but by fits and starts."""
    by_age = rates[rates.age >= 5].groupby("age").value.median()
    return bool((by_age.diff().dropna() <= 0).mean() > 0.9)


def possible_scales(rates: pd.DataFrame) -> list[int]:
    """The usual divisors that would make these human rates. A group's may be for all its years."""
    powers = range(2, 7)
    adult = rates[rates.age.between(55, 85) & (rates.value > 0)]
    if adult.age.nunique() < 2:
        return [10**power for power in powers]
    excess = np.log10(adult.value / (_AT_70 * np.exp(_GROWTH * (adult.age - 70)))).median()
    low, high = _HUMAN_RANGE
    high += np.log10(np.median(np.diff(np.unique(adult.age))))
    return [10**power for power in powers if low < excess - power < high]


def follows_cohorts(values: np.ndarray, ages: np.ndarray, periods: list[v.Period | None]) -> bool:
    """Columns by year of birth begin, or end, a year younger each year: in one calendar year."""
    years = np.array([period[0] for period in periods if period])
    is_filled = values > 0
    if len(years) < len(periods) or len(set(years)) < _LEAST_COHORTS or not is_filled.any(axis=0).all():
        return False
    for edge in (ages[is_filled.argmax(axis=0)], ages[::-1][is_filled[::-1].argmax(axis=0)]):
        on_diagonal = (np.diff(edge) == -np.diff(years)) & (np.diff(years) > 0)
        if on_diagonal.sum() >= max(_LEAST_COHORTS - 1, len(years) / 2):
            return True
    return False
