"""Compare fitted models, and mix their projections."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError, note, warn
from bayes_mortality.evaluation.lfo import compare_by_lfo
from bayes_mortality.evaluation.loo import compare_by_loo, compare_by_tables
from bayes_mortality.evaluation.loo_bands import BandScores, compare_by_bands
from bayes_mortality.fits.fitting import approximated, can_be_approximated
from bayes_mortality.fits.result import Fit, draw_shape, with_draws
from bayes_mortality.fits.storage.attributes import stamp
from bayes_mortality.support.checks import whole
from bayes_mortality.support.progress import showing
from bayes_mortality.support.seeds import PATHS, Seed, resolve_seed, stream_of
from bayes_mortality.tables.grid import listed
from bayes_mortality.tables.labels import labelling

_NO_WEIGHT = 0.05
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

    One method scores them all: beside a Laplace fit, a full fit is replaced by its own Laplace fit.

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
        For ``"loo"`` and ``"bands"``, refit once for each cell or band with a high Pareto k. A warning says
        if those could change which model is first.
    origins, horizon : optional
        For ``"lfo"``, as in `backtest`.
    progressbar : bool
        Show progress.

    Returns
    -------
    pandas.DataFrame
        Best first: ``rank``, ``elpd`` and its ``se``, ``elpd_diff`` from the best and its ``dse``, the
        stacking ``weight``, what the score ``judges``, and each fit's ``sampling`` and ``method``. Judge by
        the gap: of two close models, one may get all the weight. All but LFO add ``p``, ``pareto_k_max``
        (missing if no k was needed), ``pareto_k_high`` (the number of units with a high k) and ``refitted``
        (the number of those that a real refit scored precisely), and ``attrs["pareto"]`` says whether the
        rest matter. LFO adds ``troubled_refits``, the number that did not pass the sampling checks. For
        ``"bands"``, standard errors count tables, and ``attrs`` has a ``verdict`` and the ELPD ``by_age``.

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
        fits = by_one_method(fits)
        if method == "loo":
            table = compare_by_loo(fits, bool(repair), {})
        elif method == "bands":
            table = compare_by_bands(fits, bool(repair), {})
        elif method == "tables":
            table = compare_by_tables(fits)
        else:
            table = compare_by_lfo(fits, origins, horizon, progressbar)
    return labelled(table, fits, method)


def by_one_method(fits: Mapping[str, Fit]) -> Mapping[str, Fit]:
    """A gap between a full fit and a Laplace fit would be of the methods too, so all become Laplace fits."""
    full = [name for name, fit in fits.items() if not fit.diagnostics.approximate]
    if len(full) in (0, len(fits)):
        return fits
    if fixed := [name for name in full if not can_be_approximated(fits[name])]:
        warn(
            f"{listed(fixed)} cannot be fitted again by the others' method, so the gaps are partly of method."
        )
        return fits
    note(f"So that one method scores every model, the Laplace approximation stands in for {listed(full)}.")
    return {name: approximated(fit) if name in full else fit for name, fit in fits.items()}


def scored_by(table: pd.DataFrame) -> str:
    """The method behind a comparison, in words."""
    kinds = {"laplace": "Laplace fits", "nuts": "full fits"}
    return "from " + " and ".join(kinds[method] for method in table.method.unique())


def labelled(table: pd.DataFrame, fits: Mapping[str, Fit], method: str) -> pd.DataFrame:
    sampling = pd.Series({name: fit.diagnostics.verdict for name, fit in fits.items()})
    fitted_by = pd.Series({name: fit.idata.attrs["method"] for name, fit in fits.items()})
    table = table.assign(judges=QUESTIONS[method], sampling=sampling, method=fitted_by).rename_axis("model")
    is_close = (table.weight < _NO_WEIGHT) & (-table.elpd_diff < 2 * table.dse)
    if is_close.any():
        table.attrs["weights"] = (
            f"A weight near 0, as for {listed(table.index[is_close])}, is no verdict against a close model. "
            "Weights make the best mixture, and a model that forecasts much as a slightly better one does "
            "adds nothing to it. Judge by the gap and its standard error."
        )
    return table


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
    mixed = mixed.assign_coords(draw=("draw", np.arange(total), {PATHS: paths_tag}))
    alike_on_all_paths = {name: values for name, values in mixed.items() if "draw" not in values.dims}
    return mixed.expand_dims(chain=[0]).assign(alike_on_all_paths).assign_attrs(attrs)


def _check_fits(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError('expected a dictionary of names and fits, such as {"hp": fit_a, "adjusted": fit_b}')


@dataclass(frozen=True)
class Comparisons:
    tables: Sequence[pd.DataFrame]
    bands_of_own: BandScores | None = None
    own_and_best: Mapping[str, Fit] = field(default_factory=dict)  # as they were scored, by bands

    def by(self, method: str) -> pd.DataFrame:
        """It is empty if there is none."""
        return next((table for table in self.tables if left_out_by(table) == method), pd.DataFrame())


def left_out_by(table: pd.DataFrame) -> str:
    """The `method` of `compare` that made a table."""
    return next((name for name, question in QUESTIONS.items() if question == table.judges.iloc[0]), "")
