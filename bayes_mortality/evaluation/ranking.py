"""Rank models by their log densities of the same units: cells, tables or forecasts."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def ranked(log_densities: pd.DataFrame) -> pd.DataFrame:
    """ArviZ's comparison of the columns, with its stacking weights. The best comes first."""
    import arviz_stats as azs

    # ArviZ wants two models, so a lone one is set against itself.
    columns = log_densities.to_numpy().T.repeat(2 if log_densities.shape[1] == 1 else 1, axis=0)
    with warnings.catch_warnings(action="ignore"):
        table = azs.compare({str(k): _as_elpd(own) for k, own in enumerate(columns)}, round_to="none")
    table = table.loc[table.index.astype(int) < log_densities.shape[1]]
    table.index = log_densities.columns[table.index.astype(int)]
    weight = table.weight / table.weight.sum() if len(table) > 1 else 1.0
    table = table.assign(rank=range(len(table)), weight=weight)
    return table[["rank", "elpd", "se", "elpd_diff", "dse", "weight"]]


def _as_elpd(log_densities: np.ndarray) -> Any:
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
