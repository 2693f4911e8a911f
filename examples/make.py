"""Write the guides' files. All are simulated from ELT 16, with rates that fall by 1.5% a year from 2001."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mortality as bm

ALL_AGES = bm.life_table(bm.load_elt().sel(epoch="2000-2002")).sel(age=slice(99))
TABLE = ALL_AGES.sel(age=slice(50, None))
REGIONS = {"North": (1.2, 0.3), "South": (0.9, 0.5), "East": (1.0, 0.15), "Isles": (1.0, 0.01)}
SCHEME_RATIO = 0.8
PANDEMIC = {2020: 1.12, 2021: 1.08, 2022: 1.05}


def improvement(year):
    return 0.985 ** (year - 2001)


def counts(rng, years, ratio=1.0, size=2.0, table=TABLE):
    cells = table[["mx", "Lx"]].expand_dims(year=years).to_dataframe().reset_index()
    exposure = (size * cells.Lx).round().astype(int)
    deaths = rng.poisson(exposure * cells.mx * ratio * improvement(cells.year))
    return cells[["year", "sex", "age"]].assign(deaths=deaths, exposure=exposure)


def records(rng, count=2500):
    """Pensioners on 1 January 2010, who are followed for ten years."""
    sex = rng.choice(["female", "male"], count)
    age = rng.uniform(60, 85, count)
    lived = np.full(count, np.nan)
    rates = TABLE.mx.to_series()
    for month in np.arange(120) / 12:
        rate = rates.loc[list(zip(sex, (age + month).astype(int), strict=True))].to_numpy()
        dies = rng.random(count) < -np.expm1(-SCHEME_RATIO * rate * improvement(2009.5 + month) / 12)
        lived = np.fmin(lived, np.where(dies, month + rng.random(count) / 12, np.nan))

    def dates(years):
        return (pd.Timestamp("2010-01-01") + pd.to_timedelta(years * 365.2, "D")).date

    pension = rng.lognormal(8.8, 0.6, count).round(-1).astype(int)
    return pd.DataFrame(
        {"sex": sex, "date of birth": dates(-age), "date of death": dates(lived), "pension": pension}
    )


def main(folder):
    rng = np.random.default_rng(1)
    nation = counts(rng, np.arange(2005, 2020))
    nation.to_csv(folder / "nation.csv", index=False)
    regions = [counts(rng, np.arange(2015, 2020), *own).assign(region=name) for name, own in REGIONS.items()]
    pd.concat(regions).to_csv(folder / "regions.csv", index=False)
    records(rng).to_csv(folder / "records.csv", index=False)
    odd = nation[nation.year == 2019].replace({"sex": {"female": "Grp-A", "male": "Grp-B"}})
    odd.set_axis(["year", "sex", "age", "N_EVT", "PY_RISK"], axis=1).to_csv(folder / "odd.csv", index=False)
    years = [counts(rng, [year], PANDEMIC.get(year, 1), table=ALL_AGES) for year in range(2010, 2023)]
    pd.concat(years).to_csv(folder / "pandemic.csv", index=False)


if __name__ == "__main__":
    main(Path(__file__).parent)
