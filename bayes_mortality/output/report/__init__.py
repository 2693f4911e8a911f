"""One self-contained HTML page about a fit."""

import json
from collections.abc import Callable
from datetime import date
from typing import Any

import pandas as pd
import xarray as xr

from bayes_mortality import plots
from bayes_mortality.evaluation.comparison import Comparisons
from bayes_mortality.evaluation.loo import LEAST_DRAWS
from bayes_mortality.evaluation.loo_bands import band_scores
from bayes_mortality.fits.result import Fit, has_law, posterior_of, problem_of
from bayes_mortality.output.report.assumptions import assumptions, long_run_words
from bayes_mortality.output.report.comparisons import comparison_section
from bayes_mortality.output.report.gains import gains_section
from bayes_mortality.output.report.improvement import improvement_section
from bayes_mortality.output.report.methods import methods
from bayes_mortality.output.report.opening import Opening, opening_of, ranking_words
from bayes_mortality.output.report.pages import image, write_page
from bayes_mortality.output.report.parameters import (
    ParameterTables,
    is_elt,
    parameter_tables,
    parameters_section,
)
from bayes_mortality.plots.evaluation import calibration
from bayes_mortality.projection.summaries import headline, interval
from bayes_mortality.support.files import FilePath
from bayes_mortality.support.progress import step
from bayes_mortality.tables.grid import POPULATION
from bayes_mortality.tables.notes import DOUBTS, NOTES, lines_of

_YEARS_OF_HISTORY = 70
# With more populations than this, none gets a plot of its own.
_MOST_PLOTTED = 12


def write_report(
    fit: Fit,
    path: FilePath,
    projection: xr.Dataset | None = None,
    comparison: pd.DataFrame | None = None,
    prob: float = 0.9,
    *,
    by_tables: pd.DataFrame | None = None,
) -> None:
    """Write a report that opens in any browser, with no network.

    Parameters
    ----------
    fit : Fit
        From `fit` or `load`.
    path : str or path
        The HTML file to write.
    projection : xarray.Dataset, optional
        By default fifty years, drawn with the fit's own seed.
    comparison : pandas.DataFrame, optional
        From `compare`, best by ``"bands"``.
    prob : float
        The probability of the intervals in the tables.
    by_tables : pandas.DataFrame, optional
        A second comparison, as from ``compare(fits, "tables")``.

    Examples
    --------
    >>> bm.write_report(fit, "report.html", future)
    """
    if projection is None:
        projection = fit.project(random_seed=fit.idata.attrs["random_seed"])
    opening = opening_of(fit, projection)
    tables = [table for table in (comparison, by_tables) if table is not None]
    with step("Writing the report"):
        write_with_opening(fit, path, projection, opening, lambda: Comparisons(tables), prob)


def write_with_opening(
    fit: Fit,
    path: FilePath,
    projection: xr.Dataset,
    opening: Opening,
    compared: Callable[[], Comparisons],
    prob: float,
    parameters: ParameterTables | None = None,
) -> None:
    """`parameters` holds the fit's own tables, if they are known already.

    The comparisons are asked for last, since another process may still be making them.
    """
    attrs = fit.idata.attrs
    data = problem_of(fit).data
    is_common = attrs.get("base") == "common"
    context: dict[str, Any] = {
        "fit": fit,
        "title": f"Mortality projection: {fit.spec.name}",
        "prob": f"{100 * prob:g}%",
        "first_year": int(data.year_start.min()),
        "last_year": int(data.year_end.max()),
        "years_since": date.today().year - int(data.year_end.max()),
        "is_elt": is_elt(fit),
        "methods": methods(fit, projection),
        "scenario": projection.attrs.get("scenario", ""),
        "improvement": None if POPULATION in projection.dims else improvement_section(fit, projection, prob),
        "is_common": is_common,
        "doubts": lines_of(projection.attrs, DOUBTS),
        "notes": [*lines_of(fit.data.attrs, NOTES), *fit.notes],
        "tables": data.sizes["epoch"],
        "sexes": list(data.sex.values),
        "assumptions": list(assumptions(fit, projection)),
        "listing": fit._listing(),
        "sources": fit.data.attrs.get("source", "Data given in Python").split("; "),
        "versions": json.loads(attrs["versions"]),
    }
    context |= _opening(fit, projection, opening, prob)
    context |= _experience(fit, context["names"], prob)
    national = fit.reference if is_common and isinstance(fit.reference, Fit) else fit
    context["gains"] = gains_section(national, projection, prob) if has_law(national) else None
    if national.reference is None:
        context |= _of_the_law(national, parameters or parameter_tables(national, prob))
        context |= _calibration(national, compared())
    else:
        context |= {"letters": [], "cohort_plots": []}
    context |= comparison_section(compared(), projection, prob)
    write_page("report.html", context, path)


def _calibration(fit: Fit, comparisons: Comparisons) -> dict[str, object]:
    if posterior_of(fit).size < LEAST_DRAWS:
        return {"pit_plot": None}
    scored = comparisons.bands_of_own or band_scores(fit)
    fit = next(iter(comparisons.own_and_best.values()), fit)
    return {"pit_plot": image(calibration(scored, fit)), "calibration": scored.calibration()}


def _opening(fit: Fit, projection: xr.Dataset, opening: Opening, prob: float) -> dict[str, object]:
    """What the page shows first: the expectancies, and how any populations rank."""
    ages = opening.period.age.values
    context = {
        "opening_year": projection.year.item(0),
        "cohort_age": ages[-1],
        "long_run": long_run_words(fit, projection, ages[-1]),
        "cohort": {str(label): _by_row(interval(draws, prob)) for label, draws in opening.cohort.items()},
    }
    if POPULATION not in projection.dims:
        data = problem_of(fit).data
        answer = headline(projection, prob)
        recent = data.isel(epoch=data.year.values >= data.year.values[-1] - _YEARS_OF_HISTORY)
        fans = [image(plots.fan(projection, age=age, data=recent)) for age in answer.age.values]
        return context | {"names": [], "answer": answer, "fans": fans}
    bounds = interval(opening.period.ex.isel(year=0, drop=True), prob)
    order = bounds["median"].isel(age=0).mean("sex").to_series().sort_values(ascending=False, kind="stable")
    ranked = {
        f"At {age or 'birth'}, {sex}": _by_row(bounds.sel(age=age, sex=sex, drop=True))
        for age in ages
        for sex in bounds.sex.values
    }
    return context | {
        "names": list(order.index),
        "ranked": ranked,
        "ranking": ranking_words(opening.period, prob),
        "fans": [image(plots.populations(opening.period, age)) for age in ages],
    }


def _by_row(bounds: xr.Dataset) -> dict:
    """By population, sex, or both."""
    return bounds.to_dataframe([dim for dim in (POPULATION, "sex") if dim in bounds.dims]).to_dict("index")


def _experience(fit: Fit, names: list[str], prob: float) -> dict[str, object]:
    """What the page shows of actual against expected deaths."""
    if fit.reference is None or not fit.idata["experience"]["expected"].sum():
        return {"experience": None}
    table = fit.experience(prob)
    if not names:
        return {
            "experience": [(", ".join(labels), row) for labels, row in table.iterrows()],
            "experience_plots": [image(plots.experience(fit))],
        }
    overall = table.xs("all", level="ages").groupby(POPULATION).last()
    images = [image(plots.experience(fit, name)) for name in names] if len(names) <= _MOST_PLOTTED else []
    return {
        "experience": [(name, overall.loc[name]) for name in names if name in overall.index],
        "experience_plots": images,
    }


def _of_the_law(fit: Fit, parameters: ParameterTables) -> dict[str, object]:
    """What the page shows of the parameters, and of how the law fits each table."""
    sexes = problem_of(fit).data.sex.values
    cohort_plots = []
    if "cohort" in fit.spec.terms:
        cohort_plots = [image(plots.cohorts(fit)), *(image(plots.improvement(fit, sex)) for sex in sexes)]
    return parameters_section(fit, parameters) | {
        "fit_plots": [image(plot(fit, sex)) for plot in (plots.table_fit, plots.residuals) for sex in sexes],
        "departure_plots": [image(plots.departure(fit, sex)) for sex in sexes if has_law(fit)],
        "cohort_plots": cohort_plots,
    }
