"""Leave-one-cell-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import Fit, posterior_of, problem_of

_LEAST_DRAWS = 25


def compare_by_loo(fits: Mapping[str, Fit], repair: bool, progressbar: bool) -> pd.DataFrame:
    import arviz_stats as azs

    _check_comparable(fits)
    results = {name: psis_loo(fit) for name, fit in fits.items()}
    if repair:
        results = {name: _repaired(fits[name], result, progressbar) for name, result in results.items()}
    with warnings.catch_warnings(action="ignore"):
        # ArviZ wants two models, so a lone one is set against itself.
        padded = (
            results
            if len(results) > 1
            else {**results, f"{next(iter(results))} again": next(iter(results.values()))}
        )
        table = azs.compare(padded, round_to="none")
    table = table.loc[
        [name for name in table.index if name in results],
        ["rank", "elpd", "se", "elpd_diff", "dse", "p", "weight"],
    ]
    table = table.assign(
        rank=range(len(table)), weight=table.weight / table.weight.sum() if len(table) > 1 else 1.0
    )
    table["pareto_k_max"] = [float(results[name].pareto_k.max()) for name in table.index]
    table["pareto_k_high"] = [len(_unreliable(results[name])) for name in table.index]
    table["refitted"] = table.pareto_k_high * repair
    for name, count in table.pareto_k_high[table.pareto_k_high > table.refitted].items():
        warnings.warn(
            pareto_words(str(name), count, results[str(name)].n_data_points), MortalityWarning, stacklevel=3
        )
    return table


def pareto_words(name: str, count: int, cells: int | None = None) -> str:
    share = f"{count} of {cells}" if cells else count
    return (
        f"For {name}, {share} cells have a high Pareto k: each sways the fit too much for the quick "
        "estimate of leaving it out, so this model's score may be too kind. The repair option of compare "
        "refits without each of them."
    )


def psis_loo(fit: Fit) -> Any:
    import arviz_stats as azs

    log_likelihood = fit.idata["log_likelihood"].to_dataset().reset_coords(drop=True).astype(float)
    draws = log_likelihood.sizes["chain"] * log_likelihood.sizes["draw"]
    if draws < _LEAST_DRAWS:
        raise InputError(f"leave-one-out needs at least {_LEAST_DRAWS} draws, and a fit has {draws}")
    efficiency = float(np.clip(np.nan_to_num(fit.diagnostics.ess / draws, nan=1), 0.1, 1))
    tree = xr.DataTree.from_dict(
        {"posterior": fit.idata["posterior"].to_dataset()[["state"]], "log_likelihood": log_likelihood}
    )
    with warnings.catch_warnings(action="ignore"):
        return azs.loo(tree, pointwise=True, reff=efficiency)


def exact_loo(fit: Fit, cell: int, progressbar: bool = False) -> float:
    """The log density of one cell under a real refit without it."""
    problem, hidden = problem_of(fit), np.zeros(problem_of(fit).shape, dtype=bool)
    hidden.flat[np.flatnonzero(problem.cells.present)[cell]] = True
    without = refit(fit, replace(problem, cells=problem.cells.without(hidden)), progressbar)
    densities = posterior_of(without).log_likelihood(problem.cells.without(~hidden))[:, 0].astype(float)
    return float(logsumexp(densities) - np.log(len(densities)))


def _unreliable(result: Any) -> np.ndarray:
    return np.flatnonzero(result.pareto_k.values > result.good_k)


def _repaired(fit: Fit, result: Any, progressbar: bool) -> Any:
    elpd = result.elpd_i.copy()
    for cell in _unreliable(result):
        elpd[cell] = exact_loo(fit, cell, progressbar)
    total, error = float(elpd.sum()), float(np.sqrt(elpd.size * elpd.var()))
    return replace(
        result,
        elpd_i=elpd,
        elpd=total,
        se=error,
        p=result.p + result.elpd - total,
        warning=False,
    )


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    reference, cells = first.idata["observed_data"].to_dataset(), problem_of(first).cells
    for name, fit in others:
        observed, own = fit.idata["observed_data"].to_dataset(), problem_of(fit).cells
        pair = f"{first_name} and {name}"
        if first.data.qx.equals(fit.data.qx) and cells.counted.any() != own.counted.any():
            raise InputError(
                f"{pair} cannot be put on one scale: one gives the "
                "probability of death counts, and the other "
                "a density of logit rates. Compare them by leaving the "
                "future out, or use one kind of likelihood"
            )
        if (
            cells.counted.any()
            and own.counted.any()
            and (cells.family == "binomial") != (own.family == "binomial")
        ):
            raise InputError(
                f"{pair} cannot be put on one scale: the binomial holds the lives fixed and the other the "
                "years lived, and either is worked out from the deaths. Compare them by lfo"
            )
        same = reference.coords.equals(observed.coords) and np.allclose(
            reference.qx, observed.qx, rtol=1e-9, atol=0
        )
        if not same or not np.array_equal(cells.deaths, own.deaths, equal_nan=True):
            raise InputError(
                f"{pair} were fitted to different data ({reference.qx.size} "
                f"and {observed.qx.size} cells, not "
                "all alike), so their scores cannot be compared"
            )
