"""A scheme's value in a table and a page. Neither holds any member's details."""

import re

import pandas as pd
import xarray as xr

from bayes_mortality import plots
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.output.report.pages import image, write_page
from bayes_mortality.projection.summaries import interval
from bayes_mortality.support.files import FilePath

_POINTS = {"5%": 0.05, "median": 0.5, "95%": 0.95, "99.5%": 0.995}
_ROLL_FORWARD_LINES = 7  # with its heading, at the top of what was understood
_CAPITAL_LABELS = {
    "total": "One year, 99.5%: in total",
    "trend": "  from news of the trend alone",
    "level": "  from news of the scheme's level alone",
    "chance": "  from who dies alone",
    "one_year": "One year, refitting only the fitted population",
    "run_off": "To run-off, 99.5%",
    "standard_formula": "Standard formula: rates 20% lower",
}


def summary(valuation: xr.Dataset) -> pd.DataFrame:
    draws = pd.DataFrame({name: valuation[name].values.ravel() for name in ("liability", "outcome")})
    return pd.DataFrame(
        {
            "mean": draws.mean(),
            "sd": draws.std(),
            **{label: draws.quantile(level) for label, level in _POINTS.items()},
            "its Monte Carlo error": valuation.point_99_5_error.to_series(),
        }
    )


def shares(valuation: xr.Dataset) -> str:
    trend, level, chance = valuation.share.values
    return (
        f"Of the outcome's variance, {trend:.0%} comes from the future trend, {level:.0%} from the level of "
        f"mortality at the start, and {chance:.0%} from chance."
    )


def by_group(valuation: xr.Dataset) -> pd.DataFrame:
    draws = valuation.liability_by
    table = interval(draws).assign(mean=draws.mean(SAMPLE)).to_dataframe()
    return table[["mean", "lower", "upper"]].rename(columns={"lower": "5%", "upper": "95%"})


def cash_flows(valuation: xr.Dataset) -> pd.DataFrame:
    """The mean's present values add up to the mean liability."""
    means = valuation[["cash_flow", "present_value"]].mean(SAMPLE).rename(cash_flow="mean")
    return interval(valuation.cash_flow).assign(means).to_dataframe()


def capital_figures(capital: xr.Dataset) -> pd.DataFrame:
    """The three views, then the year's total and its sources."""
    sources = capital[["by_source", "by_source_error"]].rename(by_source="capital", by_source_error="error")
    sources["margin"] = sources.capital / capital.liability.mean()
    views = capital[["capital", "error", "margin"]]
    return pd.concat([views.to_dataframe(), sources.to_dataframe()]).rename_axis("view")


def capital_table(capital: xr.Dataset) -> pd.DataFrame:
    figures = capital_figures(capital).loc[list(_CAPITAL_LABELS)].rename(_CAPITAL_LABELS).rename_axis(None)
    columns = {
        "Capital": figures.capital.map("{:,.0f}".format),
        "Of the mean": figures.margin.map("{:.1%}".format),
        "Monte Carlo error": figures.error.map("{:,.0f}".format),
    }
    return pd.DataFrame(columns)


def write_valuation(valuation: xr.Dataset, path: FilePath, capital: xr.Dataset | str) -> None:
    """`capital` is its result, or why there is none."""
    rate = valuation.attrs["interest"]
    frequency = valuation.attrs["frequency"]
    understood = valuation.attrs["understood"].splitlines()
    context = {
        "title": "The value of the scheme",
        "about": valuation.attrs,
        "paid": {1: "yearly", 4: "quarterly", 12: "monthly"}.get(frequency, f"{frequency} times a year"),
        "year": valuation.year.item(0),
        "interest": rate if rate[0].isalpha() else f"{float(rate):.2%}",
        "summary": summary(valuation).rename(str.capitalize),
        "capital": None if isinstance(capital, str) else capital_table(capital),
        "covers": capital if isinstance(capital, str) else capital.attrs["covers"],
        "roll_forward": [re.split(r"  +", line.strip()) for line in understood[1:_ROLL_FORWARD_LINES]],
        "understood": understood[_ROLL_FORWARD_LINES:],
        "groups": by_group(valuation) if "liability_by" in valuation else None,
        "flows": cash_flows(valuation).query("mean >= 0.5"),
        "paths": valuation.liability.size,
        "shares": shares(valuation),
        "fan": image(plots.cash_flows(valuation)),
    }
    write_page("valuation.html", context, path)
