"""One self-contained HTML page about a fit."""

import json
from datetime import date
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from bayes_mortality import plots
from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.loo import pareto_words
from bayes_mortality.fits.result import Fit, has_law, posterior_of, problem_of
from bayes_mortality.lifetable.survival import cohort_life_table
from bayes_mortality.output.report.assumptions import assumptions, long_run_words, priors_in_use
from bayes_mortality.output.report.pages import image, write_page
from bayes_mortality.projection.summaries import headline, interval
from bayes_mortality.support.files import FilePath
from bayes_mortality.tables.bundled import published_parameters
from bayes_mortality.tables.grid import POPULATION, each_population, join_populations
from bayes_mortality.valuation.annuities import annuity

_YEARS_OF_HISTORY = 70
_COHORT_AGE = 65
_INTEREST = 0.03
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
    path : str or path
    projection : xarray.Dataset, optional
        By default fifty years, drawn with the fit's own seed.
    comparison : pandas.DataFrame, optional
        From `compare`.
    prob : float
        The probability of the intervals in the tables.
    by_tables : pandas.DataFrame, optional
        A second comparison, from ``compare(fits, "tables")``.
    """
    attrs = fit.idata.attrs
    data = problem_of(fit).data
    if projection is None:
        projection = fit.project(random_seed=attrs["random_seed"])
    is_common = attrs.get("base") == "common"
    context: dict[str, Any] = {
        "fit": fit,
        "title": f"Mortality projection: {fit.spec.name}",
        "prob": f"{100 * prob:g}%",
        "first_year": int(data.year_start.min()),
        "last_year": int(data.year_end.max()),
        "years_since": date.today().year - int(data.year_end.max()),
        "is_elt": _is_elt(fit),
        "is_common": is_common,
        "tables": data.sizes["epoch"],
        "sexes": list(data.sex.values),
        "comparisons": [table for table in (comparison, by_tables) if table is not None],
        "assumptions": list(assumptions(fit, projection)),
        "priors": priors_in_use(fit),
        "sources": fit.data.attrs.get("source", "Data given in Python").split("; "),
        "versions": json.loads(attrs["versions"]),
    }
    context |= _opening(fit, projection, prob)
    context |= _experience(fit, context["names"], prob)
    own = fit.reference if is_common else fit
    context |= (
        _of_the_law(own, prob)
        if isinstance(own, Fit) and own.reference is None
        else {"letters": [], "cohort_plots": []}
    )
    context |= {"comparison_plot": None, "pareto": []}
    if comparison is not None:
        context["comparison_plot"] = image(plots.comparison(comparison)) if len(comparison) > 1 else None
        high = comparison.get("pareto_k_high", pd.Series()) - comparison.get("refitted", 0)
        context["pareto"] = [pareto_words(str(name), count) for name, count in high.items() if count]
    write_page("report.html", context, path)


def _opening(fit: Fit, projection: xr.Dataset, prob: float) -> dict[str, Any]:
    year = projection.year.item(0)
    age = max(_COHORT_AGE, projection.age.item(0))
    ages = sorted({projection.age.item(0), age})
    data = problem_of(fit).data
    try:
        first_year, cohort = _in_the_first_year(projection, ages, year)
    except InputError:  # the projection skips some years, or is short
        whole = fit.project(year + pd.RangeIndex(121 - age), fit.idata.attrs["random_seed"], draws=1000)
        first_year = projection[["ex"]].sel(year=[year], age=ages).compute()
        cohort = _in_the_first_year(whole, ages, year)[1]
    context = {
        "opening_year": year,
        "cohort_age": age,
        "long_run": long_run_words(fit, projection, age),
        "cohort": {str(label): interval(own, prob) for label, own in cohort.items()},
    }
    if POPULATION not in projection.dims:
        answer = headline(projection, prob)
        recent = data.isel(epoch=data.year.values >= data.year.values[-1] - _YEARS_OF_HISTORY)
        fans = [image(plots.fan(projection, age=own, data=recent)) for own in answer.age.values]
        return context | {"names": [], "answer": answer, "fans": fans}
    bounds = interval(first_year.ex.sel(year=year), prob)
    order = bounds["median"].isel(age=0).mean("sex").to_series().sort_values(ascending=False, kind="stable")
    ranked = {
        f"At {own or 'birth'}, {sex}": bounds.sel(age=own, sex=sex)
        for own in ages
        for sex in bounds.sex.values
    }
    fans = [image(plots.populations(first_year.assign_attrs(projection.attrs), own)) for own in ages]
    return context | {"names": list(order.index), "ranked": ranked, "fans": fans}


def _in_the_first_year(projection: xr.Dataset, ages: list[int], year: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Draws of period expectancies, and of cohort figures. Each population is worked out once."""
    period = {}
    cohort = {}
    for name, lazy in each_population(projection[["qx", "ex"]]).items():
        own = lazy.compute()
        period[name] = own[["ex"]].sel(year=[year], age=ages).copy(deep=True)
        expectancy = cohort_life_table(own, ages[-1], year).ex.isel(age=0, drop=True).copy()
        cohort[name] = xr.Dataset(
            {
                "Cohort life expectancy": expectancy,
                f"Annuity-due at {_INTEREST:.0%}": annuity(own, ages[-1], year, _INTEREST),
            }
        )
    return join_populations(period), join_populations(cohort)


def _experience(fit: Fit, names: list[str], prob: float) -> dict[str, Any]:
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


def _of_the_law(fit: Fit, prob: float) -> dict[str, Any]:
    data = problem_of(fit).data
    summary = fit.summary(prob).xs(data.epoch.values[-1], level="epoch")
    has_cohorts = "cohort" in fit.spec.terms
    return {
        "last_epoch": data.epoch.values[-1],
        "summary": summary,
        "letters": list(summary.index.unique("parameter")),
        "parameter_plots": _parameter_images(fit),
        "fit_plots": [
            image(plot(fit, sex)) for plot in (plots.table_fit, plots.residuals) for sex in data.sex.values
        ],
        "departure_plots": [image(plots.departure(fit, sex)) for sex in data.sex.values if has_law(fit)],
        "pit_plot": image(plots.loo_pit(fit)),
        "cohort_plots": [
            image(plots.cohorts(fit)),
            *(image(plots.improvement(fit, sex)) for sex in data.sex.values),
        ]
        if has_cohorts
        else [],
    }


def _is_elt(fit: Fit) -> bool:
    return "table" in fit.data.coords and bool((fit.data.table != "").any())


def _parameter_images(fit: Fit) -> list[dict[str, str]]:
    """A figure for each parameter, so that they reflow on a narrow screen."""
    problem = problem_of(fit)
    if problem.shape[0] == 1:
        return []
    count = len(problem.parameters(posterior_of(fit).state[:1]))
    figures, axes = zip(
        *(plt.subplots(figsize=(4.6, 2.9), layout="constrained") for _ in range(count)), strict=True
    )
    published = (
        published_parameters(fit.spec.law) if _is_elt(fit) and fit.spec.law in ("hp", "adjusted") else None
    )
    plots.parameters(fit, published=published, axes=axes)
    return [image(figure) for figure in figures]
