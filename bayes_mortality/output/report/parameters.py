"""A to H for every table: their intervals beside least squares, their changes, and their correlations."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayes_mortality import plots
from bayes_mortality.classical.squares import least_squares
from bayes_mortality.errors import InputError, held_back
from bayes_mortality.fits.result import Fit, has_law, posterior_of, problem_of
from bayes_mortality.model.law.declarations import BEST_FIT, MODELS_OWN
from bayes_mortality.output.report.pages import image
from bayes_mortality.plots.correlations import correlations
from bayes_mortality.tables.bundled import published_parameters
from bayes_mortality.tables.grid import listed


@dataclass(frozen=True)
class ParameterTables:
    """`rows` is the fit's summary, with ``least_squares`` and ``chance_of_rise`` where it has a law."""

    rows: pd.DataFrame
    of_least_squares: str = ""


def parameter_tables(fit: Fit, prob: float) -> ParameterTables:
    rows = fit.summary(prob)
    own = fit.reference if isinstance(fit.reference, Fit) else fit
    if not has_law(own):
        return ParameterTables(rows)
    data = problem_of(own).data
    rows["least_squares"] = rows["chance_of_rise"] = np.nan
    if data.sizes["epoch"] > 1:
        rows["chance_of_rise"] = own.changes().chance_of_rise.to_series()
    with held_back() as said:
        try:
            squares = least_squares(data, own.spec.law, hump_ages=own.spec.hump_ages)
        except InputError as error:
            return ParameterTables(rows, f"There are no least squares for these data: {error}.")
    rows["least_squares"] = squares.to_dataarray("parameter").to_series()
    rows.loc[rows.not_observed, "least_squares"] = np.nan
    if blank := _named(rows[rows.least_squares.isna()]):
        said.append(
            f"Least squares is blank for {'; '.join(blank)}: it has only the table itself, which lacks the "
            "ages that they describe."
        )
    return ParameterTables(rows, " ".join(said))


def is_elt(fit: Fit) -> bool:
    return "table" in fit.data.coords and bool((fit.data.table != "").any())


def parameters_section(fit: Fit, tables: ParameterTables) -> dict[str, object]:
    data = problem_of(fit).data
    last = tables.rows.xs(data.epoch.values[-1], level="epoch")
    return {
        "last_epoch": data.epoch.values[-1],
        "summary": last,
        "every_table": tables.rows if has_law(fit) else None,
        "is_best_fit": BEST_FIT in set(tables.rows.definition),
        "is_models_own": MODELS_OWN in set(tables.rows.definition),
        "epochs": list(data.epoch.values),
        "of_least_squares": tables.of_least_squares,
        "unobserved": _named(tables.rows[tables.rows.not_observed]),
        "letters": list(last.index.unique("parameter")),
        "parameter_plots": _parameter_images(fit),
        "correlation_plots": [image(correlations(fit, sex)) for sex in data.sex.values if has_law(fit)],
    }


def _named(rows: pd.DataFrame) -> list[str]:
    """Such as "A, B, C in 1930-1932"."""
    marked = rows.reset_index()
    letters = marked.groupby("epoch", sort=False).parameter.agg(lambda names: ", ".join(names.unique()))
    return [f"{names} in {listed(epochs)}" for names, epochs in letters.groupby(letters).groups.items()]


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
        published_parameters(fit.spec.law) if is_elt(fit) and fit.spec.law in ("hp", "adjusted") else None
    )
    plots.parameters(fit, published=published, axes=axes)
    return [image(figure) for figure in figures]
