"""Compare fitted models, and mix their projections."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.lfo import compare_by_lfo
from bayes_mortality.evaluation.loo import compare_by_loo
from bayes_mortality.evaluation.loo_bands import BandScores, compare_by_bands
from bayes_mortality.evaluation.loo_tables import compare_by_tables
from bayes_mortality.evaluation.psis import Scores
from bayes_mortality.fits.result import Fit, draw_shape, with_draws
from bayes_mortality.fits.storage.attributes import stamp
from bayes_mortality.support.checks import whole
from bayes_mortality.support.progress import showing
from bayes_mortality.support.seeds import PATHS, Seed, resolve_seed, stream_of
from bayes_mortality.tables.labels import labelling

QUESTIONS = {
    "bands": "the curve over age (leave one band of ages out)",
    "loo": "fit to the tables (leave one cell out)",
    "tables": "change from table to table (leave one table out)",
    "lfo": "projection (leave the future out)",
}


def compare(
    fits: Mapping[str, Fit],
    method: str = "loo",
    *,
    repair: bool = False,
    origins: Sequence[float] | None = None,
    horizon: float = 20,
    progressbar: bool = False,
) -> pd.DataFrame:
    """Rank fits of the same data by expected log predictive density (ELPD).

    Parameters
    ----------
    fits : dict of str to Fit
        Fits of the same data, each under the name that the result gives it.
    method : {"loo", "bands", "tables", "lfo"}
        ``"bands"`` leaves out some twenty years of age from one table and scores their level, which is the
        fair test of a law. ``"loo"`` leaves out one cell at a time, which its neighbours nearly give away.
        ``"tables"`` leaves out one epoch at a time, which judges how the model moves between them; it
        refits wherever importance sampling fails. ``"lfo"`` refits up to each origin and scores the later
        tables, which judges projection.
    repair : bool
        For ``"loo"`` and ``"bands"``, refit once for each cell or band with a high Pareto k.
    origins, horizon : optional
        For ``"lfo"``, as in `backtest`.
    progressbar : bool
        Show progress.

    Returns
    -------
    pandas.DataFrame
        Best first: ``rank``, ``elpd`` and its ``se``, ``elpd_diff`` from the best and its ``dse``, the
        stacking ``weight``, what the score ``judges``, and the state of each fit's ``sampling``. LOO adds
        ``p``, ``pareto_k_max`` (missing if no k was needed), ``pareto_k_high`` (the number of cells with a
        high k) and ``refitted`` (the number of those that a real refit scored precisely). ``"bands"`` and
        ``"tables"`` add the same, counted in their own units. LFO adds ``troubled_refits``, the number that
        did not pass the sampling checks. For ``"bands"``, standard errors count tables, and ``attrs`` has a
        ``verdict`` in words and the ELPD ``by_age``.

    Raises
    ------
    InputError
        If the fits are of different data, or their likelihoods are on different scales.

    References
    ----------
    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling. JMLR 25.

    Paananen, Piironen, Bürkner and Vehtari (2021), Implicitly adaptive importance sampling. Statistics and
    Computing 31.

    Examples
    --------
    >>> still = bm.fit(data, "no_drift", **QUICK)
    >>> bm.compare({"default": fit, "no_drift": still}).columns[:4].tolist()
    ['rank', 'elpd', 'se', 'elpd_diff']
    """
    _check_fits(fits)
    if method not in QUESTIONS:
        raise InputError(f"method must be bands, loo, tables or lfo, not {method!r}")
    if origins is not None and method != "lfo":
        raise InputError(f"origins go with the method lfo, and would do nothing in {method}")
    if repair and method not in ("loo", "bands"):
        raise InputError(f"repair goes with the methods loo and bands; {method} refits by itself")
    with showing(progressbar):
        if method == "loo":
            table = compare_by_loo(fits, repair, progressbar, {})
        elif method == "bands":
            table = compare_by_bands(fits, repair, progressbar, {})
        elif method == "tables":
            table = compare_by_tables(fits, progressbar)
        else:
            table = compare_by_lfo(fits, origins, horizon, progressbar)
    return _labelled(table, fits, method)


def by_loo_with_scores(fits: Mapping[str, Fit], scored: Mapping[str, Scores]) -> pd.DataFrame:
    return _labelled(compare_by_loo(fits, False, False, scored), fits, "loo")


def by_bands_with_scores(fits: Mapping[str, Fit], scored: Mapping[str, BandScores]) -> pd.DataFrame:
    return _labelled(compare_by_bands(fits, False, False, scored), fits, "bands")


def _labelled(table: pd.DataFrame, fits: Mapping[str, Fit], method: str) -> pd.DataFrame:
    sampling = pd.Series({name: fit.diagnostics.verdict for name, fit in fits.items()})
    return table.assign(judges=QUESTIONS[method], sampling=sampling).rename_axis("model")


@labelling()
def stack(
    fits: Mapping[str, Fit],
    weights: pd.DataFrame | Mapping[str, float],
    years: ArrayLike | None = None,
    random_seed: Seed = None,
    **options: Any,
) -> xr.Dataset:
    """Mix the projections of several fits. Each path comes whole from one of them.

    Parameters
    ----------
    fits : dict of str to Fit
        Fits of the same data, each under the name that the result gives it.
    weights : pandas.DataFrame or dict of str to float
        The result of `compare`, by any method, or your own weights.
    years, random_seed, **options
        As for `Fit.project`.

    Returns
    -------
    xarray.Dataset
        A projection with one chain. The coordinate ``model`` says where each draw came from.
        Parameters are included only if all the weighted models have one law.

    References
    ----------
    Yao, Vehtari, Simpson and Gelman (2018), Using stacking to average Bayesian predictive distributions.
    Bayesian Analysis 13.

    Examples
    --------
    >>> still = bm.fit(data, "no_drift", **QUICK)
    >>> fits = {"default": fit, "no_drift": still}
    >>> mixed = bm.stack(fits, {"default": 0.5, "no_drift": 0.5}, [2031], random_seed=1)
    >>> sorted(set(mixed.model.values.ravel().tolist()))
    ['default', 'no_drift']
    """
    _check_fits(fits)
    shares = weights["weight"] if isinstance(weights, pd.DataFrame) else pd.Series(weights, dtype=float)
    if set(shares.index) != set(fits) or not (shares >= 0).all() or not shares.sum() > 0:
        raise InputError(f"there must be a weight of 0 or more for each of {', '.join(fits)}, and no other")
    seed = resolve_seed(random_seed)
    rng = np.random.default_rng(seed)
    total = min(math.prod(draw_shape(fit)) for fit in fits.values())
    total = total if (draws := options.pop("draws", None)) is None else min(total, whole("draws", draws))
    counts = np.diff(np.round(total * shares.cumsum() / shares.sum()), prepend=0).astype(int)
    parts = []
    verdicts = []
    for name, count in zip(shares.index, counts, strict=True):
        if count:
            chosen = rng.choice(math.prod(draw_shape(fits[name])), count, replace=False)
            paths = with_draws(fits[name], chosen).project(years, rng, **options).isel(chain=0, drop=True)
            parts.append(paths.assign_coords(model=("draw", np.full(count, name, dtype=object))))
            verdicts.append(f"{name}: {paths.attrs['sampling']}")
    if any(not part[dim].equals(parts[0][dim]) for part in parts for dim in ("sex", "year", "age")):
        raise InputError("the fits project different sexes, years or ages, so they cannot be stacked")
    if len({(part.attrs.get("law"), *part) for part in parts}) > 1:
        parts = [part[[name for name in ("qx", "ex", "deaths", "exposed") if name in part]] for part in parts]
    mixed = xr.concat(parts, "draw", data_vars="minimal", combine_attrs="drop_conflicts")
    mixed = mixed.isel(draw=rng.permutation(total))
    method = "laplace" if any(part.attrs["method"] == "laplace" for part in parts) else "nuts"
    attrs = stamp("projection") | {"random_seed": seed, "method": method, "sampling": " ".join(verdicts)}
    paths_tag = stream_of(str([seed, *(part.draw.attrs[PATHS] for part in parts)]))
    return (
        mixed.assign_coords(draw=("draw", np.arange(total), {PATHS: paths_tag}))
        .expand_dims(chain=[0])
        .assign_attrs(attrs)
    )


def _check_fits(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError('expected a dictionary of names and fits, such as {"hp": fit_a, "adjusted": fit_b}')
