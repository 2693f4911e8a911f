"""The long name and the units of every variable and coordinate, by which xarray labels its plots."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, cast

import xarray as xr

from bayes_mortality.tables.notes import noting

type Labels = Mapping[str, tuple[str, str]]

_NONE = "1"  # as the CF conventions write a pure number, or a label
_YEARS = "years"
MONEY = "the pensions' currency"
_LIVES = "lives"

_PURE = {
    "chain": "Chain",
    "draw": "Draw",
    "sex": "Sex",
    "epoch": "Period of the table",
    "population": "Population",
    "table": "Name of the table",
    "noisy": "Whether the table is mostly rounding noise",
    "not_observed": "Whether the population has no data for this sex and age",
    "cell": "Cell of the data",
    "interval": "Interval of age",
    "component": "Component",
    "place": "Place in the state",
    "effect": "Effect of a static term",
    "missing": "Missing cell",
    "parameter": "Parameter",
    "model": "Model",
    "measure": "Measure",
    "case": "Forecast",
    "source": "Source",
    "step": "Step of the movement",
    "view": "View of the risk",
    "kind": "Kind of figure",
    "qx": "Probability of death",
    "px": "Probability of survival",
    "survival": "Probability of survival",
    "A": "A, the level in childhood",
    "B": "B, the offset of infants",
    "C": "C, the decline in childhood",
    "D": "D, the height of the hump",
    "E": "E, the sharpness of the hump",
    "G": "G, the senescent level",
    "H": "H, the senescent growth with age",
    "K": "K, the law's ninth parameter",
    "s2": "Sum of squared relative errors",
    "childhood": "Childhood's part of the probability of death",
    "hump": "The hump's part of the probability of death",
    "senescent": "Senescence's part of the probability of death",
    "state": "State of the terms that move",
    "ratio": "Ratio of the odds of death to the base's",
    "gain": "Response of a ratio to its base",
    "gini": "Gini coefficient of the years still to be lived",
    "share": "Excess deaths as a share of those expected",
    "passing": "Share by which the year stood above its lasting level",
    "chance_of_rise": "Probability of a rise since the table before",
    "coverage": "Share of outcomes within the band",
    "tables": "Number of tables scored",
    "sampling": "Verdict on the sampling",
    "margin": "Capital as a share of the mean liability",
    "central": "Whether the cell is a central rate",
    "implied": "Whether the counts are implied by roughness",
    "lived": "Part of the year lived by those who die",
    "noise_ratio": "Relative size of a graduated cell's noise",
    "diverging": "Whether the transition diverged",
    "lp": "Log posterior density",
    "n_steps": "Number of leapfrog steps",
}
LABELS: Labels = {name: (words, _NONE) for name, words in _PURE.items()} | {
    "age": ("Age", _YEARS),
    "first_age": ("First age of the data", _YEARS),
    "width": ("Width of the interval of age", _YEARS),
    "year": ("Year", "calendar year"),
    "year_start": ("First year", "calendar year"),
    "year_end": ("Last year", "calendar year"),
    "origin": ("Origin of the forecast", "calendar year"),
    "fit_origin": ("Origin of the fit", "calendar year"),
    "horizon": ("Time ahead", _YEARS),
    "term": ("Term", _YEARS),
    "ex": ("Life expectancy", _YEARS),
    "F": ("F, the age of the hump", _YEARS),
    "age_at_death": ("Expected age at death", _YEARS),
    "years_lost": ("Life expectancy lost to the term", _YEARS),
    "years": ("Part of the difference in life expectancy", _YEARS),
    "e_dagger": ("Mean life expectancy lost at death", _YEARS),
    "e0_loss": ("Loss of life expectancy", _YEARS),
    "mx": ("Central death rate", "per year"),
    "mux": ("Force of mortality", "per year"),
    "improvement": ("Fall in the probability of death", "per year"),
    "lasting": ("Change in the lasting odds of death", "per year"),
    "lx": ("Survivors", _LIVES),
    "dx": ("Deaths in the life table", _LIVES),
    "Lx": ("Time lived in the interval", "person-years"),
    "Tx": ("Time still to be lived", "person-years"),
    "deaths": ("Deaths", _LIVES),
    "deaths_by_lives": ("Deaths", _LIVES),
    "observed": ("Observed deaths", _LIVES),
    "actual": ("Actual deaths", _LIVES),
    "expected": ("Expected deaths", _LIVES),
    "fitted": ("Fitted deaths", _LIVES),
    "credited": ("Expected deaths times their credibility", _LIVES),
    "excess": ("Excess deaths", _LIVES),
    "exposure": ("Exposure", "person-years"),
    "exposed": ("Exposure", "person-years"),
    "exposure_by_lives": ("Exposure", "person-years"),
    "exposure_by_squares": ("Exposure weighted by squared amounts", "person-years times amount squared"),
    "departure": ("Discrepancy from the law", "logit"),
    "stand_in": ("Residual imputed at a missing cell", "logit"),
    "coefficients": ("Coefficient of a static term", "logit"),
    "offset": ("Mean rate of the base", "logit"),
    "logit": ("Graduated rate", "logit"),
    "annuity": ("Present value of the annuity", "yearly payments"),
    "assurance": ("Present value of the assurance", "sums assured"),
    "liability": ("Liability", MONEY),
    "revalued": ("Best estimate after a year's deaths", MONEY),
    "capital": ("Capital", MONEY),
    "by_source": ("99.5% point of the move", MONEY),
    "by_source_error": ("Monte Carlo error of that point", MONEY),
    "move": ("Move in the best estimate", MONEY),
}
_AMOUNTS = {"deaths": ("Amounts ended by death", MONEY), "exposure": ("Exposure by amounts", "amount-years")}


def label(variables: Mapping[Any, xr.Variable], own: Labels | None = None, units: str = _NONE) -> None:
    """In place. A name that has no entry, as a user's own may not, stands for itself, in these `units`."""
    about = variables["exposure"].attrs if "exposure" in variables else {}
    known = {**LABELS, **(_AMOUNTS if about.get("weighted_by") == "amounts" else {}), **(own or {})}
    if about.get("kind") == "initial" and about.get("weighted_by") != "amounts":
        known["exposure"] = "Initial exposure", _LIVES
    for name, variable in variables.items():
        is_label = isinstance(variable, xr.IndexVariable) or variable.dtype.kind not in "fiu"
        words, unit = known.get(name) or (
            str(name).replace("_", " ").capitalize(),
            _NONE if is_label else units,
        )
        variable.attrs = {**variable.attrs, "long_name": words, "units": unit}
        if variable.dtype.kind in "mM":  # netCDF keeps the units of dates and durations for its own use
            del variable.attrs["units"]


def with_labels[Result](result: Result, own: Labels | None = None, units: str = _NONE) -> Result:
    """A copy that shares its values."""
    if isinstance(result, xr.DataArray):
        name = result.name or "value"
        return cast(Result, with_labels(result.to_dataset(name=name), own, units)[name].rename(result.name))
    if not isinstance(result, xr.Dataset):
        return result
    copied = result.copy()
    label(copied.variables, own, units)
    return cast(Result, copied)


def labelling[Function: Callable](
    units: str = _NONE, **own: tuple[str, str]
) -> Callable[[Function], Function]:
    """Give a function's result its labels and notes. `own` holds names with a meaning of their own."""

    def decorated(function: Function) -> Function:
        @wraps(function)
        def with_labelled_result(*arguments: Any, **options: Any) -> Any:
            return with_labels(function(*arguments, **options), own, units)

        return cast(Function, noting(with_labelled_result))

    return decorated
