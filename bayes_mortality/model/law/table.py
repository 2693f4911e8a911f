"""The law's three terms on their own, and what each costs in years of life."""

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.law.forms import TERM_ENDS, TERM_PARAMETERS, Law, named_law
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import labelling


@labelling(term=("Term of the law", "1"))
def law_table(parameters: xr.Dataset | xr.DataTree, law: str | None = None) -> xr.Dataset:
    """Evaluate the law alone, for any set of parameters. These rates are a formula's, not observed.

    Parameters
    ----------
    parameters : xarray.Dataset
        ``A`` to ``H`` on any dimensions: ``fit.idata.posterior``, a projection, or the result of
        `least_squares` or `published_parameters`.
    law : str, optional
        By default the parameters' own ``law`` attribute, or else ``"hp"``.

    Returns
    -------
    xarray.Dataset
        By age: ``qx``, ``ex``, ``age_at_death`` (age plus ``ex``), and each term's share of ``qx`` as
        ``childhood``, ``hump`` and ``senescent``. By term: ``years_lost``, the rise in the expectation
        of life at the first age if that term were removed. Life still ends at 121, which bounds the
        senescent one. Results start at the first age of the data that the parameters came from.

    References
    ----------
    Heligman and Pollard (1980), The age pattern of mortality. Journal of the Institute of Actuaries 107.

    Examples
    --------
    >>> from bayes_mortality import published_parameters
    >>> lost = law_table(published_parameters()).years_lost
    >>> round(float(lost.sel(sex="male", table="ELT 13", term="hump")), 1)
    0.3
    """
    chosen = named_law(law or law_of(parameters) or "hp")
    if missing := [letter for letter in chosen.term_parameters["senescent"] if letter not in parameters]:
        raise InputError(f"the {chosen.name} law needs the parameter {missing[0]}")
    letters = [letter for letter in chosen.parameters if letter in parameters]
    arrays = xr.broadcast(*(xr.DataArray(parameters[letter]) for letter in letters))
    first = _first_ages(parameters, arrays[0])
    male = male_share_like(arrays[0])
    p = {letter: array.values for letter, array in zip(letters, arrays, strict=True)}
    ages = np.arange(first.min(), LAST_AGE + 1)
    start = (first - ages[0])[..., None]
    terms = terms_by_age(chosen, p, ages)
    total = np.where(ages < first[..., None], np.nan, np.sum(list(terms.values()), axis=0))

    qx = closed_rates(chosen, total, ages)
    dims = arrays[0].dims
    ex = complete_expectancy(qx, ages[0], male)
    by_age = {
        "qx": qx,
        "ex": ex,
        "age_at_death": ages + ex,
        **{name: qx * term / total for name, term in terms.items()},
    }
    lost = [
        np.take_along_axis(
            complete_expectancy(closed_rates(chosen, np.maximum(total - term, 0), ages), ages[0], male) - ex,
            start,
            -1,
        )
        for term in terms.values()
    ]
    variables = {name: ((*dims, "age"), values) for name, values in by_age.items()}
    variables["years_lost"] = (*dims, "term"), np.concatenate(lost, axis=-1)
    coords = {**arrays[0].coords, "age": ages, "term": list(terms)}
    return xr.Dataset(
        variables, coords, {"law": chosen.name, "source": f"the {chosen.name} formula, not observed data"}
    )


def law_of(parameters: xr.Dataset | xr.DataTree) -> str | None:
    """G names its law too, since a merge may lose the Dataset's own attributes."""
    of_letter = parameters["G"].attrs.get("law") if "G" in parameters else None
    return parameters.attrs.get("law") or of_letter


def terms_by_age(law: Law, parameters: dict[str, np.ndarray], ages: np.ndarray) -> dict[str, np.ndarray]:
    terms = law.terms(
        {letter: values[..., None] for letter, values in parameters.items()}, ages.astype(float)
    )
    # Least squares marks a term that it left out with NaN.
    return {name: term if name == "senescent" else np.nan_to_num(term) for name, term in terms.items()}


def closed_rates(law: Law, total: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """qx from the sum of the law's terms, with 1 at the last age."""
    rates = total / (1 + total) if law.sums_to_odds else np.minimum(total, 1)
    return np.where(ages == LAST_AGE, 1 + 0 * rates, rates)


def _first_ages(parameters: xr.Dataset | xr.DataTree, like: xr.DataArray) -> np.ndarray:
    """Where each table's data started. If that is not recorded, it is where its terms begin to suffice."""
    first = xr.zeros_like(like, dtype=int) + parameters.coords.get(
        "first_age", parameters.attrs.get("first_age", 0)
    )
    for term, end in TERM_ENDS.items():
        letter = TERM_PARAMETERS[term][0]
        is_absent = like.notnull() & (parameters[letter].isnull() if letter in parameters else True)
        first = first.where(~is_absent | (first >= end), end)
    return first.transpose(*like.dims).values.astype(int)
