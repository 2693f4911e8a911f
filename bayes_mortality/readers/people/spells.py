"""Each person's time in force, with their tranches added up, and the roll-forward that follows from it."""

import numpy as np
import pandas as pd

from bayes_mortality.readers.people.dates import written
from bayes_mortality.readers.people.lives import MIDDAY

# A total over fewer lives than this would give one of them away.
FEWEST_SHOWN = 3


def whole_spells(rows: pd.DataFrame, carried: list[str]) -> pd.DataFrame:
    """Spells that do not overlap, each with one pension. The `carried` columns keep a person's apart."""
    rows = rows.loc[rows.stop > rows.begin, ["person", *carried, "begin", "stop", "count", "pension"]]
    has_several = rows.person.duplicated(keep=False)
    if not has_several.any():
        return rows
    several = rows[has_several]
    key = several.groupby(["person", *carried], dropna=False, observed=True).ngroup()
    added = pd.DataFrame({"rows": 1, "count": several["count"], "money": several["count"] * several.pension})
    changes = pd.concat(
        [added.assign(key=key, day=several.begin), (-added).assign(key=key, day=several.stop)]
    )
    held = changes.groupby(["key", "day"]).sum().groupby("key").cumsum().reset_index()
    held = held.assign(stop=held.day.shift(-1))[held.rows > 0]
    count = held["count"] / held.rows
    cut = several.groupby(key).first().loc[held.key, ["person", *carried]]
    cut = cut.assign(
        begin=held.day.to_numpy(),
        stop=held.stop.to_numpy(),
        count=count.to_numpy(),
        pension=(held.money / count.where(count > 0, 1)).clip(lower=0).to_numpy(),
    )
    return pd.concat([rows[~has_several], cut], ignore_index=True)


def roll_forward(rows: pd.DataFrame, opening: float, closing: float) -> pd.DataFrame:
    """Lives and pensions, from the start of one day to the start of another. The lines add up to the last."""
    spells = whole_spells(rows.assign(stop=rows.stop.mask(rows.is_censored, np.inf)), [])
    following = spells.shift(-1)
    goes_on = (following.person == spells.person) & (following.begin == spells.stop)
    went_on = goes_on.shift(fill_value=False)
    begins = (spells.begin > opening) & (spells.begin <= closing)
    stops = (spells.stop > opening) & (spells.stop <= closing)
    dies = spells.stop % 1 == MIDDAY
    amounts = np.c_[spells["count"], spells["count"] * spells.pension.fillna(0)]

    def in_force(day: float) -> np.ndarray:
        return ((spells.begin <= day) & (day < spells.stop)).to_numpy() @ amounts

    start = f"on {written(opening)}" if np.isfinite(opening) else "as the records begin"
    lines = {
        f"In force {start}": in_force(opening),
        "Entrants": (begins & ~went_on).to_numpy() @ amounts,
        "Changes between spells": (1.0 * (begins & went_on) - (stops & goes_on)).to_numpy() @ amounts,
        "Deaths": -1.0 * (stops & dies).to_numpy() @ amounts,
        "Other exits": -1.0 * (stops & ~dies & ~goes_on).to_numpy() @ amounts,
        f"In force on {written(closing)}": in_force(closing),
    }
    return pd.DataFrame(lines, ["lives", "pensions"]).T


def roll_forward_words(table: pd.DataFrame, has_pensions: bool) -> str:
    def figure(value: float) -> str:
        return f"{round(value):,}"

    is_telling = table.lives.abs().between(0.5, FEWEST_SHOWN - 0.5)
    is_telling["Changes between spells"] = (
        table.lives.abs().max() < FEWEST_SHOWN and table.pensions.iloc[2] != 0
    )
    shown = pd.DataFrame({"lives": table.lives.map(figure)})
    if has_pensions:
        shown["pensions a year"] = table.pensions.map(figure).mask(is_telling, "too few to show")
    return shown.to_string()
