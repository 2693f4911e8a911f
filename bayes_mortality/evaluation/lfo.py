"""Leave-future-out cross-validation: refit up to each origin, and score the tables after it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.origins import Outcome, checked_origins, later, until
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import Fit
from bayes_mortality.model.pointwise import log_density
from bayes_mortality.model.problem import Problem


def compare_by_lfo(
    fits: Mapping[str, Fit], origins: Sequence[float] | None, horizon: float, progressbar: bool
) -> pd.DataFrame:
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if not fit.data.equals(first.data):
            raise InputError(
                f"{first_name} and {name} were given different data, so their scores cannot be compared"
            )
    densities, tables, troubled = {name: [] for name in fits}, [], dict.fromkeys(fits, 0)  # type: ignore[var-annotated]
    for origin in checked_origins(first.data, origins, horizon):
        past, future = until(first.data, origin), later(first.data, origin, horizon)
        assert future is not None
        refits = {
            name: refit(fit, Problem.prepare(past, fit.spec), progressbar) for name, fit in fits.items()
        }
        outcome = Outcome.prepare(future, max(refits.values(), key=lambda fit: fit._problem.cells.age.min()))
        for name, earlier in refits.items():
            logits = outcome.logits(outcome.project(earlier, earlier.idata.attrs["random_seed"]))
            moments = logits.mean(axis=0, keepdims=True), logits.var(axis=0, keepdims=True)
            densities[name].append(log_density(outcome.cells, *moments, np.zeros(1), np.zeros(1))[0])
            troubled[name] += not (earlier.diagnostics.ok or earlier.diagnostics.approximate)
        epoch, sex, _ = np.nonzero(outcome.cells.present)
        tables += [f"{origin} {pair}" for pair in zip(epoch, sex, strict=True)]

    pointwise = pd.DataFrame({name: np.concatenate(parts) for name, parts in densities.items()})
    # Cells of one table miss together, so the table is the unit for standard errors.
    by_table = pointwise.groupby(tables).sum()
    elpd = by_table.sum().sort_values(ascending=False)
    behind, root = by_table.sub(by_table[elpd.index[0]], axis=0), np.sqrt(len(by_table))
    table = pd.DataFrame(
        {"elpd": elpd, "se": root * by_table.std(), "elpd_diff": behind.sum(), "dse": root * behind.std()}
    )
    table = table.assign(weight=stacking_weights(pointwise), troubled_refits=pd.Series(troubled)).loc[
        elpd.index
    ]
    table.insert(0, "rank", range(len(table)))
    return table


def stacking_weights(log_densities: pd.DataFrame) -> pd.Series:
    """The mixture of the columns with the highest total log density, by expectation-maximisation."""
    density = np.exp(log_densities.sub(log_densities.max(axis=1), axis=0)).to_numpy()
    weights = np.full(density.shape[1], 1 / density.shape[1])
    for _ in range(5000):
        previous, weights = weights, weights * (density / (density @ weights)[:, None]).mean(axis=0)
        if np.abs(weights - previous).max() < 1e-9:
            break
    return pd.Series(weights, log_densities.columns)
