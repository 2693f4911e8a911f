"""Made-up tables with known parameters. The law is written out again here, as an independent check."""

import re
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit

from bayes_mortality.errors import Limit, listening

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SHORT = {"draws": 150, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}
QUICK = {"method": "laplace", "draws": 200, "chains": 2, "random_seed": 1, "progressbar": False}
TRUTH = {"A": 8e-4, "B": 0.01, "C": 0.1, "D": 7e-4, "E": 11.0, "F": 21.0, "G": 3e-5, "H": 1.105}


@contextmanager
def noted(match):
    """As `pytest.warns`, for words that must be a note on the result and no warning."""
    said = []
    with listening(said.append):
        yield
    found = [words for words in said if re.search(match, words)]
    assert found and not any(isinstance(words, Limit) for words in found), said


def hp_qx(age, A, B, C, D, E, F, G, H):
    age = np.asarray(age, dtype=float)
    with np.errstate(divide="ignore"):
        odds = A ** ((age + B) ** C) + D * np.exp(-E * np.log(age / F) ** 2) + G * H**age
    return odds / (1 + odds)


def typical_slopes(ages):
    """Of the logit by the log of A to H, on (age, letter), at the values that the method names."""
    typical = dict(zip("ABCDEFGH", [4e-4, 0.01, 0.1, 4e-4, 6, 23, 2e-5, 1.105], strict=True))

    def nudged(letter, by):
        return logit(hp_qx(ages, **typical | {letter: typical[letter] * np.exp(by)}))

    return np.transpose([(nudged(letter, 1e-6) - nudged(letter, -1e-6)) / 2e-6 for letter in typical])


def parameters(year, sex):
    level = np.exp(-0.015 * (year - 2000)) * (0.6 if sex == "female" else 1.0)
    return TRUTH | {name: TRUTH[name] * level for name in "ADG"}


def rates(years=(2000, 2010), sexes=("female", "male"), ages=range(101)):
    return pd.concat(
        [
            pd.DataFrame({"year": year, "sex": sex, "age": ages, "qx": hp_qx(ages, **parameters(year, sex))})
            for year in years
            for sex in sexes
        ],
        ignore_index=True,
    )


def counts(births=1e5, seed=0, shocks=None, **grid):
    """Poisson deaths in a stationary population. `shocks` multiplies the rates of some years."""
    table = rates(**grid)
    alive = (1 - table.qx).groupby([table.year, table.sex]).cumprod()
    table["exposure"] = np.ceil(births * alive * (1 - table.qx / 2) / (1 - table.qx))
    mx = (
        table.qx
        / (1 - np.where(table.age == 0, 0.86, 0.5) * table.qx)
        * table.year.map(shocks or {}).fillna(1)
    )
    table["deaths"] = np.random.default_rng(seed).poisson(table.exposure * mx).astype(float)
    return table.drop(columns="qx")


def abridge(table, open_age=None):
    """Groups 0, 1-4, 5-9, ... of rates or of counts."""
    start = np.where(table.age < 5, np.minimum(table.age, 1), table.age // 5 * 5)
    table = table.assign(age=np.minimum(start, open_age or 999))
    groups = table.groupby(["year", "sex", "age"])
    if "qx" in table:
        return groups.qx.agg(lambda qx: 1 - (1 - qx).prod()).reset_index()
    return groups[["deaths", "exposure"]].sum().reset_index()


def soa_table(identity):
    """A table of the Society of Actuaries, as pymort holds it."""
    return Path(str(distribution("pymort").locate_file(f"pymort/table_xml/t{identity}.xml")))


CASES = Path(__file__).parent / "cases"
STORED = Path(__file__).parent / "stored"


def records(count, seed=0, ratios=(1.0, 1.5), first=2010, last=2019):
    """Gompertz lives who enter at 60 to 85 in the first five years. Each band has its own mortality."""
    rng = np.random.default_rng(seed)
    band = rng.integers(len(ratios), size=count)
    age = rng.uniform(60, 85, count)
    force = 0.02 * np.take(ratios, band) * np.exp(0.1 * (age - 70))
    lived = np.log1p(0.1 * rng.exponential(size=count) / force) / 0.1
    entry = np.datetime64(f"{first}-01-01") + rng.integers(1826, size=count).astype("timedelta64[D]")
    died = entry + (365.25 * lived).astype("timedelta64[D]")
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "sex": "M",
            "date of birth": entry - (365.25 * age).astype("timedelta64[D]"),
            "date of entry": entry,
            "date of death": np.where(
                died <= np.datetime64(f"{last}-12-31"), died, np.datetime64("NaT", "D")
            ),
            "band": np.take(list("ABCD"), band),
        }
    )
