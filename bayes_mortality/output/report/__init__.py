"""One self-contained HTML page about a fit."""

import base64
import io
import json
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_mortality import plots
from bayes_mortality.evaluation.loo import pareto_words
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.fits.storage import FORMAT_VERSION
from bayes_mortality.output.report.assumptions import assumptions, priors_in_use
from bayes_mortality.projection.summaries import headline
from bayes_mortality.support.files import FilePath, atomic
from bayes_mortality.tables.bundled import published_parameters

_YEARS_OF_HISTORY = 70


def write_report(
    fit: Fit,
    path: FilePath,
    projection: xr.Dataset | None = None,
    comparison: pd.DataFrame | None = None,
    prob: float = 0.9,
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
    """
    attrs, data = fit.idata.attrs, problem_of(fit).data
    if projection is None:
        projection = fit.project(random_seed=attrs["random_seed"])
    answer, summary = headline(projection, prob), fit.summary(prob).xs(data.epoch.values[-1], level="epoch")
    recent = data.isel(epoch=data.year.values >= data.year.values[-1] - _YEARS_OF_HISTORY)
    context: dict[str, Any] = {
        "fit": fit,
        "format_version": FORMAT_VERSION,
        "prob": f"{100 * prob:g}%",
        "first_year": int(data.year_start.min()),
        "last_year": int(data.year_end.max()),
        "last_epoch": data.epoch.values[-1],
        "tables": data.sizes["epoch"],
        "sexes": list(data.sex.values),
        "answer": answer,
        "fans": [_image(plots.fan(projection, age=age, data=recent)) for age in answer.age.values],
        "summary": summary,
        "letters": list(summary.index.unique("parameter")),
        "parameter_plots": _parameter_images(fit),
        "fit_plots": [
            _image(plot(fit, sex)) for plot in (plots.table_fit, plots.residuals) for sex in data.sex.values
        ],
        "pit_plot": _image(plots.loo_pit(fit)),
        "cohort_plots": _cohort_images(fit),
        "comparison": comparison,
        "assumptions": list(assumptions(fit, projection)),
        "priors": priors_in_use(fit),
        "sources": fit.data.attrs.get("source", "Data given in Python").split("; "),
        "versions": json.loads(attrs["versions"]),
    }
    if comparison is not None:
        context["comparison_plot"] = _image(plots.comparison(comparison)) if len(comparison) > 1 else None
        high = comparison.get("pareto_k_high", pd.Series()) - comparison.get("refitted", 0)
        context["pareto"] = [pareto_words(str(name), count) for name, count in high.items() if count]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string((files(__name__) / "report.html").read_text("utf-8")).render(context)
    with atomic(path) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")


def _parameter_images(fit: Fit) -> list[dict[str, str]]:
    """A figure for each parameter, so that they reflow on a narrow screen."""
    data = problem_of(fit).data
    if data.sizes["epoch"] == 1:
        return []
    is_elt = "table" in data.coords and (data.table != "").any() and fit.spec.law in ("hp", "adjusted")
    count = len(problem_of(fit).parameters(posterior_of(fit).state[:1]))
    figures, axes = zip(
        *(plt.subplots(figsize=(4.6, 2.9), layout="constrained") for _ in range(count)), strict=True
    )
    plots.parameters(fit, published=published_parameters(fit.spec.law) if is_elt else None, axes=axes)
    return [_image(figure) for figure in figures]


def _cohort_images(fit: Fit) -> list[dict[str, str]]:
    if "cohort" not in fit.spec.terms:
        return []
    return [
        _image(plots.cohorts(fit)),
        *(_image(plots.improvement(fit, sex)) for sex in problem_of(fit).data.sex.values),
    ]


def _image(figure: Figure) -> dict[str, str]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    plt.close(figure)
    return {
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "text": figure.axes[0].get_title().replace("\n", ". "),
    }
