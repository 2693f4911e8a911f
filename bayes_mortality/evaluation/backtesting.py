"""Rolling-origin backtests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, note, placed, warn
from bayes_mortality.evaluation.origins import checked_origins, forecasts, later, options_at, scorable, until
from bayes_mortality.evaluation.scores import BAND, MEASURES, SCORES, score_no_change, score_projection
from bayes_mortality.fits.fitting import check_specification, fit_data
from bayes_mortality.fits.result import problem_of
from bayes_mortality.fits.storage.attributes import spec_to_json, stamp
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.model.spec import LEE_CARTER, Model, rival, specification
from bayes_mortality.projection.summaries import check_probability
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import each_population, join_populations
from bayes_mortality.tables.labels import labelling

_UNITS = "logit for qx, and years for an expectancy"
_CASE = ["origin", "year", "sex"]


@labelling(
    _UNITS,
    crps=("Continuous ranked probability score", _UNITS),
    error=("Mean absolute error", _UNITS),
    observed=("Observed life expectancy", "years"),
)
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
    **sample_options: object,
) -> xr.Dataset:
    """Fit up to each origin, project, and score against the tables that came later.

    Nothing after an origin reaches its fit. Lee-Carter and no change are scored beside the model.

    Parameters
    ----------
    data : xarray.Dataset
        Tables, from `read` or `load_elt`.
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
        and ``sampling`` says how each fit went. Several populations are scored one by one.

    References
    ----------
    Gneiting and Raftery (2007), Strictly proper scoring rules, prediction, and estimation. JASA 102.

    Lee and Carter (1992), Modeling and forecasting U.S. mortality. JASA 87.

    Examples
    --------
    >>> scores = bm.backtest(data, origins=[1991], **QUICK)
    >>> scores.model.values.tolist()
    ['default', 'lee_carter', 'no_change']
    """
    check_probability(prob)
    data = checked_tables(data)
    spec = specification(model)
    check_specification(data, spec, sample_options.get("reference"))
    seed = resolve_seed(random_seed)
    # The baselines give way to a model of the same name.
    lee_carter, no_change = (
        f"{name} baseline" if name == spec.name else name for name in (LEE_CARTER, "no_change")
    )
    # Beside a reference, the model has no say in the trend.
    has_rival = spec.law != LEE_CARTER and sample_options.get("reference") is None
    specs = {spec.name: spec} | ({} if not has_rival else {lee_carter: rival(LEE_CARTER, spec)})
    rows: dict[str | None, list[pd.DataFrame]] = {}
    sampling = {}
    scored = scorable(data, [spec])
    notes = tuple[str, ...]()
    for origin in checked_origins(scored, origins, horizon):
        past = until(data, origin)
        future = later(scored, origin, horizon)
        assert future is not None
        for name, model_spec in specs.items():
            try:
                fit = fit_data(
                    past,
                    model_spec,
                    seed,
                    progressbar,
                    method,
                    options_at(sample_options, past, origin, progressbar),
                )
            except InputError as error:
                if model_spec is spec:
                    raise
                warn(f"Lee-Carter is left out at {origin:g}: {error}")
                continue
            case = {"origin": origin, "last_year": problem_of(fit).years[-1]}
            if model_spec is spec:
                main = fit
                notes = fit.notes
                fitted = each_population(past.sel(epoch=problem_of(fit).data.epoch))
            for population, outcome, projection in forecasts(fit, future, seed, like=main):
                scores = {name: score_projection(projection, outcome, prob, seed)}
                if model_spec is spec:
                    scores[no_change] = score_no_change(fitted[population], outcome, prob)
                rows.setdefault(population, []).extend(
                    part.assign(model=key, **case) for key, part in scores.items()
                )
            sampling[name, origin] = str(fit.diagnostics)
            if fit.diagnostics.verdict == "unreliable":
                warn(f"{name} at {origin:g}: {fit.diagnostics}")
    for words in notes:
        note(placed("At the last origin", words))
    attrs = {"prob": prob, "method": method, "random_seed": seed, "specification": spec_to_json(spec)}
    cases = pd.concat([part for parts in rows.values() for part in parts]).groupby(_CASE).size().index
    results = {
        name: _dataset(pd.concat(parts), cases, pd.Series(sampling), [*specs, no_change])
        for name, parts in rows.items()
    }
    return join_populations(results).assign_attrs(stamp("backtest") | attrs)


def _dataset(rows: pd.DataFrame, cases: pd.Index, sampling: pd.Series, models: list[str]) -> xr.Dataset:
    """The mean scores by model, measure and horizon, beside the single cases."""
    rows = rows.assign(horizon=np.ceil(rows.year - rows.last_year).astype(int))
    grouped = rows.groupby(["model", "measure", "horizon"])
    summary = grouped[list(SCORES)].mean().assign(tables=grouped.size()).to_xarray()
    rows["case"] = cases.get_indexer(pd.MultiIndex.from_frame(rows[_CASE]))
    bands = (
        rows.groupby(["model", "measure", "case"])[list(BAND)]
        .mean()
        .to_xarray()
        .reindex(case=range(len(cases)))
    )
    about = cases.to_frame()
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
