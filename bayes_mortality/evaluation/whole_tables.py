"""Leave-one-table-out cross-validation: each epoch, both sexes together, given all the others."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.cavities import Cavities
from bayes_mortality.evaluation.importance import MOST_SHIFTED, Scores, bridged, over_hyperparameters
from bayes_mortality.evaluation.loo import LEAST_DRAWS, check_comparable, with_pareto_k
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import Fit, posterior_of

_SHIFTED_IN_HASTE = 2


def compare_by_tables(fits: Mapping[str, Fit], progressbar: bool, may_refit: bool = True) -> pd.DataFrame:
    for name, fit in fits.items():
        if fit.reference is not None:
            raise InputError(
                f"{name} is fitted as a ratio, so no whole table can be left out; use loo or lfo"
            )
    check_comparable(fits)
    results = {}
    for name, fit in fits.items():
        results[name] = scores = table_scores(fit, MOST_SHIFTED if may_refit else _SHIFTED_IN_HASTE)
        if scores.is_unreliable.any() and not may_refit:
            raise InputError(
                f"for {name}, {scores.is_unreliable.sum()} of them sway the fit too much for a quick estimate"
            )
        for table in np.flatnonzero(scores.is_unreliable):
            scores.elpd[table] = refitted_score(fit, int(table), progressbar)
    ranking = with_pareto_k(results)
    return ranking.assign(refitted=ranking.pareto_k_high)


def table_scores(fit: Fit, most_shifted: int = MOST_SHIFTED) -> Scores:
    posterior = posterior_of(fit)
    tables = posterior.problem.shape[0]
    if tables < 2 or posterior.size < LEAST_DRAWS:
        raise InputError(
            f"leaving a table out needs at least 2 tables and {LEAST_DRAWS} draws, and a fit has {tables} "
            f"and {posterior.size}"
        )
    with threadpool_limits(1):
        return over_hyperparameters(
            posterior, Cavities(posterior).of_tables, np.ones(tables, dtype=bool), most_shifted
        )


def refitted_score(fit: Fit, table: int, progressbar: bool = False) -> float:
    """The table's log density, from a real refit without it."""
    posterior = posterior_of(fit)
    problem = posterior.problem
    chosen = np.arange(problem.shape[0]) == table
    hidden = np.broadcast_to(chosen[:, None, None], problem.shape)
    without = refit(fit, replace(problem, cells=problem.cells.without(hidden)), progressbar)
    with threadpool_limits(1):
        return bridged(
            posterior, posterior_of(without), partial(Cavities(posterior).of_tables, tables=chosen)
        )
