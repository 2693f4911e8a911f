"""A scheme's value in a table and a page. Neither holds any member's details."""

import pandas as pd
import xarray as xr

from bayes_mortality.support.files import FilePath

_POINTS = {"5%": 0.05, "median": 0.5, "95%": 0.95, "99.5%": 0.995}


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


def capital_table(capital: xr.Dataset) -> pd.DataFrame:
    columns = {
        "Capital": [f"{amount:,.0f}" for amount in capital.capital.values],
        "Of the mean": [f"{share:.1%}" for share in capital.margin.values],
        "Monte Carlo error": [f"{amount:,.0f}" for amount in capital.error.values],
    }
    return pd.DataFrame(
        columns, ["One year, 99.5%", "To run-off, 99.5%", "Standard formula: rates 20% lower"]
    )


def write_valuation(valuation: xr.Dataset, path: FilePath, capital: xr.Dataset | str) -> None:
    """`capital` is its result, or why there is none."""
    from bayes_mortality import plots
    from bayes_mortality.output.report.pages import image, write_page

    rate = valuation.attrs["interest"]
    frequency = valuation.attrs["frequency"]
    context = {
        "title": "The value of the scheme",
        "about": valuation.attrs,
        "paid": {1: "yearly", 4: "quarterly", 12: "monthly"}.get(frequency, f"{frequency} times a year"),
        "year": valuation.year.item(0),
        "interest": rate if rate[0].isalpha() else f"{float(rate):.2%}",
        "summary": summary(valuation).rename(str.capitalize),
        "capital": None if isinstance(capital, str) else capital_table(capital),
        "covers": capital if isinstance(capital, str) else capital.attrs["covers"],
        "paths": valuation.liability.size,
        "shares": shares(valuation),
        "fan": image(plots.cash_flows(valuation)),
    }
    write_page("valuation.html", context, path)
