"""Rank models by their log densities of the same units: cells, bands, tables or forecasts."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

# A model this far behind on one unit is as good as ruled out there, and exp() does not yet underflow.
_FURTHEST_BEHIND = -30


type StandardError = Callable[[pd.Series], float]


def of_independent_units(scores: pd.Series) -> float:
    return np.sqrt(len(scores) * scores.var(ddof=0))


def of_clusters(clusters: np.ndarray, scores: pd.Series) -> float:
    """The clusters are tables in order of time, and neighbours' scores are alike."""
    totals = scores.groupby(clusters).sum()
    return np.sqrt(len(totals) * totals.var() * _correlation_time(totals.to_numpy()))


def of_a_series(scores: pd.Series) -> float:
    return of_independent_units(scores) * np.sqrt(_correlation_time(scores.to_numpy()))


def _correlation_time(series: np.ndarray) -> float:
    """1 plus twice the autocorrelations, up to the first that is not positive."""
    centred = series - series.mean()
    if len(series) < 3 or not centred.any():
        return 1.0
    correlations = np.correlate(centred, centred, "full")[len(series) :] / (centred @ centred)
    kept = correlations[np.logical_and.accumulate(correlations > 0)]
    # Each autocorrelation is about the series' own mean, which makes it too small.
    return (1 + 2 * kept.sum()) / max(1 - 2 * len(kept) / len(series), 0.5)


def ranked(log_densities: pd.DataFrame, standard_error: StandardError = of_independent_units) -> pd.DataFrame:
    """A row for each column, the best first. `standard_error` is that of a column's sum."""
    elpd = log_densities.sum().sort_values(ascending=False, kind="stable")
    behind = log_densities.sub(log_densities[elpd.index[0]], axis=0)
    columns = {
        "elpd": elpd,
        "se": log_densities.apply(standard_error),
        "elpd_diff": behind.sum(),
        "dse": behind.apply(standard_error),
        "weight": stacking_weights(log_densities),
    }
    table = pd.DataFrame(columns).loc[elpd.index]
    table.insert(0, "rank", range(len(table)))
    return table


def stacking_weights(log_densities: pd.DataFrame) -> pd.Series:
    """ArviZ's stacking weights. It takes exp() of each log density, so each unit's best is first made 0."""
    import arviz_stats as azs

    if log_densities.shape[1] == 1:
        return pd.Series(1.0, log_densities.columns)
    relative = log_densities.sub(log_densities.max(axis=1), axis=0).clip(lower=_FURTHEST_BEHIND)
    models = {str(place): _as_elpd(column) for place, column in enumerate(relative.to_numpy().T)}
    with warnings.catch_warnings(action="ignore"):
        weights = azs.compare(models, round_to="none").weight[list(models)]
    return (weights / weights.sum()).set_axis(log_densities.columns)


def _as_elpd(log_densities: np.ndarray) -> object:
    """Pointwise scores in the form that ArviZ's stacking takes."""
    from arviz_stats.utils import ELPDDataLOO

    pointwise = xr.DataArray(log_densities, dims="unit")
    return ELPDDataLOO(
        elpd=float(log_densities.sum()),
        se=float(np.sqrt(log_densities.size * log_densities.var())),
        p=0.0,
        n_samples=1,
        n_data_points=log_densities.size,
        scale="log",
        warning=False,
        good_k=0.7,
        elpd_i=pointwise,
        pareto_k=0 * pointwise,
    )
