"""Leave-one-cell-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.evaluation import own_state
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.predictive import replicate_given_the_rest
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.sampling.posterior import SAMPLE

_LEAST_DRAWS, _PIT_DRAWS = 25, 500
# Importance sampling is already too kind to a cell at these, before its Pareto k calls it unreliable.
_SWAYING_K, _SWAYING_VARIANCE = 0.4, 0.2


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
    """Cells that sway the fit are scored with their table's state integrated out."""
    values = pointwise_log_likelihood(fit).astype(float)
    if (draws := values[..., 0].size) < _LEAST_DRAWS:
        raise InputError(f"leave-one-out needs at least {_LEAST_DRAWS} draws, and a fit has {draws}")
    result = _psis(fit, values)
    swaying = (result.pareto_k.values > _SWAYING_K) | (values.var(axis=(0, 1)) > _SWAYING_VARIANCE)
    if fit.reference is not None:
        return result
    result = _integrated(fit, result, swaying, over_factor=False)
    has_factors = bool(problem_of(fit).tails)
    return _integrated(fit, result, has_factors & (result.pareto_k.values > result.good_k), over_factor=True)


def _integrated(fit: Fit, result: Any, swaying: np.ndarray, over_factor: bool) -> Any:
    if not swaying.any():
        return result
    posterior, present = posterior_of(fit), problem_of(fit).cells.present
    chosen = np.zeros(present.shape, dtype=bool)
    chosen[present] = swaying
    with threadpool_limits(1):
        again = _psis(fit, posterior.by_chain(own_state.log_likelihood(posterior, chosen, over_factor)))
    result.pareto_k[swaying] = again.pareto_k.values
    return _with_scores(result, swaying, again.elpd_i.values)


def pointwise_log_likelihood(fit: Fit) -> np.ndarray:
    """On (chain, draw, cell). PyMC's own, if put in place of ours, is not given the other cells."""
    if "log_likelihood" in fit.idata and "qx" in fit.idata["log_likelihood"]:
        return fit.idata["log_likelihood"].dataset["qx"].values
    posterior = posterior_of(fit)
    return posterior.by_chain(posterior.log_likelihood(problem_of(fit).cells))


def _psis(fit: Fit, values: np.ndarray) -> Any:
    import arviz_stats as azs

    efficiency = float(np.clip(np.nan_to_num(fit.diagnostics.ess / values[..., 0].size, nan=1), 0.1, 1))
    group = xr.Dataset({"qx": ((*SAMPLE, "cell"), values)}, {"cell": np.arange(values.shape[-1])})
    with warnings.catch_warnings(action="ignore"):
        return azs.loo(
            xr.DataTree.from_dict({"posterior": group, "log_likelihood": group}),
            pointwise=True,
            reff=efficiency,
        )


def leave_one_out_places(fit: Fit) -> np.ndarray:
    """Each cell's LOO-PIT, from some draws with truncated importance weights. Ties break at random."""
    some, cells, rng = posterior_of(fit).thinned(_PIT_DRAWS), problem_of(fit).cells, np.random.default_rng(0)
    weights = softmax(-some.log_likelihood(cells), axis=0).clip(max=some.size**-0.5)
    drawn, seen = (
        replicate_given_the_rest(some, rng).qx.values.reshape(weights.shape),
        cells.observed_qx()[cells.present],
    )
    return np.average((drawn < seen) + rng.random(len(seen)) * (drawn == seen), axis=0, weights=weights)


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
    if len(cells := _unreliable(result)) and fit.reference is not None:
        raise InputError("repair needs fits of one population on its own; compare these by lfo")
    return _with_scores(result, cells, np.array([exact_loo(fit, cell, progressbar) for cell in cells]))


def _with_scores(result: Any, cells: np.ndarray, scores: np.ndarray) -> Any:
    elpd = result.elpd_i.copy()
    elpd[cells] = scores
    total, error = float(elpd.sum()), float(np.sqrt(elpd.size * elpd.var()))
    return replace(result, elpd_i=elpd, elpd=total, se=error, p=result.p + result.elpd - total, warning=False)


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
            and cells.parts[-1].likelihood.holds_fixed != own.parts[-1].likelihood.holds_fixed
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
