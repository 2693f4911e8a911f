"""Leave-one-cell-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""

import warnings
from collections.abc import Mapping
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.evaluation.cavities import Cavities
from bayes_mortality.evaluation.importance import Scores, log_mean, over_hyperparameters, psis
from bayes_mortality.evaluation.ranking import ranked
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.predictive import replicate_given_the_rest
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.support.progress import tracked

LEAST_DRAWS = 25
_PIT_DRAWS = 500
_CELLS_AT_ONCE = 1000
# Importance sampling is already too kind to a cell at these, before its Pareto k calls it unreliable.
_SWAYING_K = 0.4
_SWAYING_VARIANCE = 0.2


def compare_by_loo(
    fits: Mapping[str, Fit], repair: bool, progressbar: bool, scored: Mapping[str, Scores]
) -> pd.DataFrame:
    """`scored` holds any results that are known already."""
    check_comparable(fits)
    results = {name: scored.get(name) or psis_loo(fit) for name, fit in fits.items()}
    for name, result in results.items() if repair else ():
        _repair(fits[name], result, progressbar)
    table = with_pareto_k(results)
    table["refitted"] = table.pareto_k_high * repair
    for name, count in table.pareto_k_high[table.pareto_k_high > table.refitted].items():
        warnings.warn(
            pareto_words(str(name), count, len(results[str(name)].elpd)), MortalityWarning, stacklevel=3
        )
    return table


def with_pareto_k(results: Mapping[str, Scores]) -> pd.DataFrame:
    table = ranked(pd.DataFrame({name: result.elpd for name, result in results.items()}))
    table.insert(5, "p", [(results[name].within - results[name].elpd).sum() for name in table.index])
    table["pareto_k_max"] = [results[name].pareto_k.max() for name in table.index]
    table["pareto_k_high"] = [results[name].is_unreliable.sum() for name in table.index]
    return table


def _in_batches(values: np.ndarray) -> list[np.ndarray]:
    """From (chain, draw, cell) to several arrays on (draw, cell)."""
    flat = values.reshape(-1, values.shape[-1])
    return [flat[:, first : first + _CELLS_AT_ONCE] for first in range(0, flat.shape[1], _CELLS_AT_ONCE)]


def pareto_words(name: str, count: int, cells: int | None = None) -> str:
    share = f"{count} of {cells}" if cells else count
    return (
        f"For {name}, {share} cells have a high Pareto k: each sways the fit too much for the quick "
        "estimate of leaving it out, so this model's score may be too kind. The repair option of compare "
        "refits without each of them."
    )


def psis_loo(fit: Fit) -> Scores:
    """Cells that sway the fit are scored with all but the hyperparameters integrated out."""
    values = pointwise_log_likelihood(fit)
    if (draws := values[..., 0].size) < LEAST_DRAWS:
        raise InputError(f"leave-one-out needs at least {LEAST_DRAWS} draws, and a fit has {draws}")
    efficiency = float(np.clip(np.nan_to_num(fit.diagnostics.ess / draws, nan=1), 0.1, 1))
    batches = _in_batches(values)
    parts = [psis(batch, efficiency) for batch in tracked(batches, "Leaving each cell out", len(batches))]
    scores = Scores(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))
    variance = np.concatenate([batch.var(axis=0) for batch in batches])
    swaying = (scores.pareto_k > _SWAYING_K) | (variance > _SWAYING_VARIANCE)
    if fit.reference is None and swaying.any():
        scores.put(swaying, _integrated(fit, swaying))
    return scores


def _integrated(fit: Fit, swaying: np.ndarray) -> Scores:
    posterior = posterior_of(fit)
    chosen = np.zeros(posterior.problem.shape, dtype=bool)
    chosen[posterior.problem.cells.present] = swaying
    with threadpool_limits(1):
        return over_hyperparameters(posterior, Cavities(posterior).of_cells, chosen)


def pointwise_log_likelihood(fit: Fit) -> np.ndarray:
    """On (chain, draw, cell). PyMC's own, if put in place of ours, is not given the other cells."""
    if "log_likelihood" in fit.idata and "qx" in fit.idata["log_likelihood"]:
        return fit.idata["log_likelihood"].dataset["qx"].values
    posterior = posterior_of(fit)
    return posterior.by_chain(posterior.log_likelihood(problem_of(fit).cells))


def leave_one_out_places(fit: Fit) -> np.ndarray:
    """Each cell's LOO-PIT, by ArviZ, from some draws with truncated importance weights."""
    from arviz_stats.base import array_stats

    some = posterior_of(fit).thinned(_PIT_DRAWS)
    cells = problem_of(fit).cells
    weights = softmax(-some.log_likelihood(cells), axis=0).clip(1e-30, some.size**-0.5)
    drawn = replicate_given_the_rest(some, np.random.default_rng(0)).qx.values.reshape(weights.shape)
    seen = cells.observed_qx()[cells.present]
    return array_stats.loo_pit(
        drawn.T[:, None], seen, np.log(weights / weights.sum(axis=0)).T[:, None], random_state=0
    )


def exact_loo(fit: Fit, cell: int, progressbar: bool = False) -> float:
    """The log density of one cell under a real refit without it."""
    problem = problem_of(fit)
    hidden = np.zeros(problem_of(fit).shape, dtype=bool)
    hidden.flat[np.flatnonzero(problem.cells.present)[cell]] = True
    without = refit(fit, replace(problem, cells=problem.cells.without(hidden)), progressbar)
    densities = posterior_of(without).log_likelihood(problem.cells.without(~hidden))[:, 0].astype(float)
    return float(log_mean(densities))


def _repair(fit: Fit, scores: Scores, progressbar: bool) -> None:
    if scores.is_unreliable.any() and fit.reference is not None:
        raise InputError("repair needs fits of one population on its own; compare these by lfo")
    for cell in np.flatnonzero(scores.is_unreliable):
        scores.elpd[cell] = exact_loo(fit, int(cell), progressbar)


def check_comparable(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    reference = first.idata["observed_data"].to_dataset()
    cells = problem_of(first).cells
    for name, fit in others:
        observed = fit.idata["observed_data"].to_dataset()
        own = problem_of(fit).cells
        pair = f"{first_name} and {name}"
        if first.data.qx.equals(fit.data.qx) and cells.counted.any() != own.counted.any():
            raise InputError(
                f"{pair} cannot be put on one scale: one gives the probability of death counts, and the "
                "other a density of logit rates. Compare them by leaving the future out, or use one kind "
                "of likelihood"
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
                f"{pair} were fitted to different data ({reference.qx.size} and {observed.qx.size} cells, "
                "not all alike), so their scores cannot be compared"
            )
