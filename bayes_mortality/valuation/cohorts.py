"""Which rates each member and spouse will meet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.survival import cohort_rates, survivors, turning_share
from bayes_mortality.readers.people.members import Members
from bayes_mortality.tables.grid import LAST_AGE, POPULATION
from bayes_mortality.valuation.scheme_kernel import AGES_MET


def years_to_run(members: Members) -> int:
    return LAST_AGE + 1 - int(members.lives[["age", "spouse_age"]].min(axis=None))


@dataclass(frozen=True)
class Cohorts:
    """The distinct populations, sexes and whole ages, and which of them each member and spouse has."""

    keys: pd.DataFrame
    of_lives: np.ndarray  # on (own cohort or the one that it is turning to, pension, life)
    years: int

    @classmethod
    def among(cls, members: Members, qx: xr.DataArray) -> "Cohorts":
        lives = members.lives
        ages = np.floor(lives[["age", "spouse_age"]].to_numpy()).astype(int)
        sexes = lives[["sex", "spouse_sex"]].to_numpy()
        if "total" in qx.sex:
            members.assume("The rates for both sexes together serve each.", ~np.isin(sexes, qx.sex.values))
            sexes = np.where(np.isin(sexes, qx.sex.values), sexes, "total")
        for wrong, cause in (
            (~np.isin(sexes, qx.sex.values), f"the rates are for {' and '.join(qx.sex.values)} only"),
            (ages < qx.age.item(0), f"the rates start at age {qx.age.item(0)}"),
        ):
            if wrong.any():
                member, life = np.argwhere(wrong)[0]
                raise members.error(member, f"{cause}, so the {('member', 'spouse')[life]} cannot be valued")
        names = lives[POPULATION].to_numpy().repeat(2) if POPULATION in lives else np.full(ages.size, "")
        is_turning = turning_share(lives[["age", "spouse_age"]].to_numpy()) > 0
        either = [np.tile(values.ravel(), 2) for values in (names, sexes, ages)]
        of_lives, keys = pd.MultiIndex.from_arrays(
            [*either, np.r_[np.zeros(ages.size, bool), is_turning.ravel()]]
        ).factorize()
        table = keys.to_frame(index=False, name=[POPULATION, "sex", "age", "is_turning"])
        return cls(table, of_lives.reshape(2, -1, 2), years_to_run(members))

    def survivors(self, qx: xr.DataArray, year: int) -> np.ndarray:
        """On (cohort, year, path). A plain table has one path."""
        paths = qx.sizes.get("chain", 1) * qx.sizes.get("draw", 1)
        found = np.zeros((len(self.keys), self.years + AGES_MET, paths))
        for name, keys in self.keys.groupby(POPULATION):
            of_population = qx.sel(population=name).compute() if POPULATION in qx.dims else qx
            for row, sex, age, is_turning in keys[["sex", "age", "is_turning"]].itertuples():
                met = cohort_rates(
                    of_population.sel(sex=sex), age, year, is_turning=is_turning
                ).values.reshape(paths, -1)
                if np.isnan(met).any():
                    raise InputError(f"the table lacks a rate that those aged {age} will meet")
                found[row, : met.shape[1] + 1] = survivors(met).T
        return found
