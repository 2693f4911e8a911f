"""Whether the pensions of the dead can be set against those of the living."""

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers.people.dates import day_numbers
from bayes_mortality.readers.people.lives import MIDDAY
from bayes_mortality.support.checks import number

_FEWEST_DEATHS = 30
_LEAST_RISE = 0.005
_BEYOND_CHANCE = 3.0


def _rises_missed(spells: pd.DataFrame, last_day: float) -> np.ndarray:
    """One each 1 January, up to the records' last date, which may follow the last day used."""
    stop = np.floor(spells.stop.to_numpy())
    end = np.max(stop, where=np.isfinite(stop), initial=last_day)
    years = (
        np.r_[np.minimum(stop, end), end]
        .astype(np.int64)
        .astype("datetime64[D]")
        .astype("datetime64[Y]")
        .astype(int)
    )
    return years[-1] - years[:-1]


def revalued(spells: pd.DataFrame, rise: float, last_day: float) -> pd.Series:
    if not abs(number("revalue", rise)) < 1:
        raise InputError(f"revalue is a yearly fraction, such as 0.03 for 3%, not {rise}")
    return spells.pension * (1 + rise) ** _rises_missed(spells, last_day)


def of_frozen_pensions(spells: pd.DataFrame, last_day: float) -> str:
    """The log pension is regressed on the time since death, beside sex, birth, entry and being dead."""
    is_dead = spells.stop % 1 == MIDDAY
    # Where spells give each person's rises, the living and the dead are alike.
    has_history = (
        spells.pension.groupby(spells.person).nunique().gt(1).mean() > 0.5
        if spells.person.duplicated().any()
        else False
    )
    used = ((is_dead | (spells.stop > last_day)) & (spells.pension > 0)).to_numpy()
    if is_dead[used].sum() < _FEWEST_DEATHS or has_history:
        return ""
    born = day_numbers(spells.born.to_numpy())
    columns = [_rises_missed(spells, last_day) * is_dead, is_dead, spells.sex == "male"]
    design = np.column_stack([*columns, born / 1e4, spells.begin / 1e4, np.ones(len(spells))])[used].astype(
        float
    )
    logs = np.log(spells.pension.to_numpy()[used])
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    slopes = inverse @ (logs @ design)
    error = np.sqrt((logs - design @ slopes).var() * inverse[0, 0])
    if not -slopes[0] > max(_BEYOND_CHANCE * error, _LEAST_RISE):
        return ""
    return (
        f"the pensions of the dead are {-slopes[0]:.1%} (standard error {error:.1%}) smaller for each year "
        "since their death"
    )
