"""Rolling-origin backtests."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.evaluation.origins import Outcome, checked_origins, later, scorable, until
from bayes_mortality.evaluation.scores import BAND, MEASURES, SCORES, score_fit, score_no_change
from bayes_mortality.fits.fitting import fit_problem
from bayes_mortality.fits.result import problem_of
from bayes_mortality.fits.storage import spec_to_json, stamp
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import LEE_CARTER, Model, rival, specification
from bayes_mortality.projection.summaries import check_probability
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import on_grid


def backtest(
    data: xr.Dataset,
    model: Model = "default",
    random_seed: Seed = None,
    progressbar: bool = True,
    *,
    origins: Sequence[float] | None = None,
    horizon: float = 30,
    prob: float = 0.9,
    method: str = "nuts",
    **sample_options: Any,
) -> xr.Dataset:
    """Fit up to each origin, project, and score against the tables that came later.

    Nothing after an origin reaches its fit. Lee-Carter and no change are scored beside the model.

    Parameters
    ----------
    data : xarray.Dataset
    model, random_seed, progressbar, method, **sample_options
        As for `fit`.
    origins : list of float, optional
        A fit sees the tables centred on or before its origin. By default the latest five origins that
        are five or more years apart.
    horizon : float
        The most years ahead to score.
    prob : float
        The probability of the bands.

    Returns
    -------
    xarray.Dataset
        ``crps``, ``error`` (mean absolute), ``bias`` and ``coverage`` on ``(model, measure, horizon)``,
        with the number of ``tables`` behind each. The measures are ``qx`` (as logits, to age 90), ``e0``
        and ``e65``. ``lower``, ``median``, ``upper`` and ``observed`` give each ``case``'s expectancies,
        and ``sampling`` says how each fit went.
    """
    check_probability(prob)
    data, spec, seed = on_grid(data), specification(model), resolve_seed(random_seed)
    # The baselines give way to a model of the same name.
    lee_carter, no_change = (name + " baseline" * (name == spec.name) for name in (LEE_CARTER, "no_change"))
    specs = {spec.name: spec} | ({} if spec.law == LEE_CARTER else {lee_carter: rival(LEE_CARTER, spec)})
    rows, sampling, scored, notes = [], {}, scorable(data, [spec]), tuple[str, ...]()
    for origin in checked_origins(scored, origins, horizon):
        past, future = until(data, origin), later(scored, origin, horizon)
        assert future is not None
        for name, own in specs.items():
            try:
                fit = fit_problem(Problem.prepare(past, own), past, seed, progressbar, method, sample_options)
            except InputError as error:
                if own is spec:
                    raise
                warnings.warn(
                    f"Lee-Carter is left out at {origin:g}: {error}", MortalityWarning, stacklevel=2
                )
                continue
            case = {"origin": origin, "last_year": problem_of(fit).years[-1]}
            if own is spec:
                outcome, notes = Outcome.prepare(future, fit), fit.notes
                rows.append(score_no_change(fit, outcome, prob).assign(model=no_change, **case))
            rows.append(score_fit(fit, outcome, prob, seed).assign(model=name, **case))
            sampling[name, origin] = str(fit.diagnostics)
            if fit.diagnostics.verdict == "unreliable":
                warnings.warn(f"{name} at {origin:g}: {fit.diagnostics}", MortalityWarning, stacklevel=2)
    for note in notes:
        warnings.warn(f"At the last origin: {note}", MortalityWarning, stacklevel=2)
    attrs = {"prob": prob, "method": method, "random_seed": seed, "specification": spec_to_json(spec)}
    return _dataset(pd.concat(rows), pd.Series(sampling), [*specs, no_change]).assign_attrs(
        stamp("backtest") | attrs
    )


def _dataset(rows: pd.DataFrame, sampling: pd.Series, models: list[str]) -> xr.Dataset:
    rows = rows.assign(horizon=np.ceil(rows.year - rows.last_year).astype(int))
    grouped = rows.groupby(["model", "measure", "horizon"])
    summary = grouped[list(SCORES)].mean().assign(tables=grouped.size()).to_xarray()
    rows["case"] = rows.groupby(["origin", "year", "sex"]).ngroup()
    bands = rows.groupby(["model", "measure", "case"])[list(BAND)].mean().to_xarray()
    about = rows.groupby("case")[["origin", "year", "sex"]].first()
    result = xr.merge([summary, bands], join="outer").assign_coords(
        {name: ("case", about[name].to_numpy()) for name in about}
    )
    result["sampling"] = sampling.rename_axis(["model", "fit_origin"]).to_xarray()
    result = result.assign(
        sampling=result.sampling.fillna("not fitted"), tables=result.tables.fillna(0).astype(int)
    )
    return result.sel(
        model=[m for m in models if m in set(rows.model)],
        measure=[m for m in MEASURES if m in set(rows.measure)],
    )
