"""The law's parameters as a table, with what the data leave unsure of each."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.model.law.forms import DESCRIBED_AGES, named_law
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.projection.summaries import interval
from bayes_mortality.sampling.diagnostics.convergence import Diagnostics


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
