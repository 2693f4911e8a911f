"""The law's parameters as tables: with what the data leave unsure of each, and their changes."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.years import plain
from bayes_mortality.model.law.forms import DESCRIBED_AGES, named_law
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection.summaries import interval
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.tables.labels import with_labels


def parameter_table(
    parameters: xr.Dataset, problem: Problem, prob: float, diagnostics: Diagnostics
) -> pd.DataFrame:
    """From draws on (chain, draw, sex, epoch), whose attribute `parameters` says what they are."""
    import arviz_stats as azs

    draws = parameters.to_dataarray("parameter").drop_vars(["year_start", "year_end"], errors="ignore")
    table = xr.Dataset({"mean": draws.mean(SAMPLE), "sd": draws.std(SAMPLE), **interval(draws, prob)})
    table["r_hat"] = np.nan if diagnostics.approximate else azs.rhat(draws)
    table["ess_bulk"] = np.nan if diagnostics.approximate else azs.ess(draws)
    rows = table.to_dataframe(["parameter", "sex", "epoch"])[["year", *table]]
    loose = _poorly_identified(draws, problem.spec).transpose("parameter", "sex", "epoch")
    unseen = [_is_not_observed(str(name), problem).T for name in parameters]
    return rows.assign(
        sampling=diagnostics.verdict,
        poorly_identified=loose.values.ravel(),
        not_observed=np.ravel(unseen),
        definition=parameters.attrs["parameters"],
    )


def _poorly_identified(draws: xr.DataArray, spec: Specification) -> xr.DataArray:
    bounds = interval(draws)
    of_prior = [
        np.divide(*spec.priors[name].distribution.ppf([0.95, 0.05])) if name in spec.priors else np.nan
        for name in draws.parameter.values
    ]
    return (bounds["upper"] / bounds["lower"]) ** 2 > xr.DataArray(np.abs(of_prior), dims="parameter")


def _is_not_observed(parameter: str, problem: Problem) -> np.ndarray:
    """On (epoch, sex): whether a table has no rate at the ages that the parameter describes."""
    cells = problem.cells
    first, last = DESCRIBED_AGES.get(parameter, (0, np.inf))
    if parameter == "K":
        first, last = DESCRIBED_AGES["E" if named_law(problem.spec.law).two_sided_hump else "H"]
    return ~cells.present[..., (cells.age <= last) & (cells.age + cells.width > first)].any(axis=-1)


def letters_of(posterior: xr.Dataset) -> xr.DataArray:
    """Draws of A to H, and of any K, on (parameter, chain, draw, sex, epoch)."""
    letters = [letter for letter in "ABCDEFGHK" if letter in posterior]
    return plain(posterior)[letters].drop_vars("first_age").to_dataarray("parameter").drop_attrs()


def changes_of(posterior: xr.Dataset, prob: float) -> xr.Dataset:
    draws = letters_of(posterior)
    if draws.sizes["epoch"] < 2:
        raise InputError("a fit of one table has no changes")
    ratio = (draws / draws.shift(epoch=1)).isel(epoch=slice(1, None))
    bounds = interval(ratio.assign_attrs(long_name="Ratio to the table before"), prob)
    changes = bounds[["median", "lower", "upper"]].assign(
        with_labels((ratio > 1).mean(SAMPLE).to_dataset(name="chance_of_rise"))
    )
    return changes.transpose("parameter", "sex", "epoch")
