"""The comparison of models, and what a better rival would mean for the projection."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from bayes_mortality import plots
from bayes_mortality.evaluation.comparison import Comparisons, left_out_by, scored_by
from bayes_mortality.fits.result import Fit, paths_like
from bayes_mortality.output.report.pages import image
from bayes_mortality.projection.summaries import headline

_PATHS = 1000
_SMALL_SHARE = 0.25  # of a band's half-width


def comparison_section(comparisons: Comparisons, projection: xr.Dataset, prob: float) -> dict[str, object]:
    has_better = len(comparisons.own_and_best) > 1 and "scenario" not in projection.attrs
    return {
        "comparisons": list(map(_shown, comparisons.tables)),
        "better": _beside_the_best(comparisons.own_and_best, projection, prob) if has_better else None,
    }


def _shown(table: pd.DataFrame) -> dict[str, object]:
    return {name: table.attrs.get(name, "") for name in ("verdict", "pareto", "weights")} | {
        "table": table,
        "method": left_out_by(table),
        "scored_by": scored_by(table),
        "by_age": pd.DataFrame(table.attrs.get("by_age", {})),
        "plot": image(plots.comparison(table)) if len(table) > 1 else None,
    }


def _beside_the_best(fits: Mapping[str, Fit], projection: xr.Dataset, prob: float) -> dict[str, object]:
    """Both models' life expectancies, under the projection's own assumptions."""
    shown = headline(projection, prob).isel(age=0)
    paths = {name: paths_like(projection, fit, shown.year.values, _PATHS) for name, fit in fits.items()}
    bounds = {name: headline(own, prob).sel(age=shown.age) for name, own in paths.items()}
    own, best = bounds.values()
    gap = abs(best["median"] - own["median"])
    return {
        "bounds": bounds,
        "age": shown.age.item(),
        "years": own.year.values,
        "gap": gap.max().item(),
        "is_small": bool((gap < _SMALL_SHARE * (own["upper"] - own["lower"]) / 2).isel(year=-1).all()),
    }
