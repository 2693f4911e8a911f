"""Forfar and Smith's fit: least squares on the ratio of the formula's rates to the table's."""

import numpy as np
import xarray as xr
from scipy import optimize

from bayes_mortality.classical.each_table import table_coords, tables
from bayes_mortality.errors import InputError
from bayes_mortality.model.laws import Law, named_law
from bayes_mortality.tables.grid import on_grid

# Starts for the hump, as (F, E): sharp and young, broad and adult, and very broad at old age.
_HUMPS = ((20.0, 12.0), (25.0, 3.0), (35.0, 1.2), (50.0, 0.7), (150.0, 0.4), (80.0, 10.0))
_RANGES = {"A": (1e-9, 0.9), "B": (1e-12, 20), "C": (1e-3, 2), "D": (1e-9, 1), "E": (1e-3, 500)}
_RANGES |= {"F": (5, 5000), "G": (1e-15, 0.1), "H": (1e-3, 3), "K": (1e-2, 50)}  # H stands for log H


def least_squares(
    data: xr.Dataset,
    law: str = "hp",
    *,
    hump_ages: tuple[float, float] | None = None,
    ages: tuple[int, int] = (0, 85),
) -> xr.Dataset:
    """Fit a law to each table by minimising S2, the sum of ``(formula qx / table qx - 1) ** 2``.

    Parameters
    ----------
    data : xarray.Dataset
    law : {"hp", "adjusted", "hp2", "hp3", "hp4", "kostaki"}
    hump_ages : (low, high), optional
        Bounds on F. Left free, the hump may settle at old age, as it does for ELT 12 females.
    ages : (first, last)
        The ages in the sum. Zero rates are skipped, and an age group counts once.

    Returns
    -------
    xarray.Dataset
        ``A`` to ``H`` (and ``K``) and ``s2`` on ``(sex, epoch)``. A term that a table's ages cannot
        inform is left out of its fit, and has NaN parameters.

    Examples
    --------
    >>> from bayes_mortality import load_elt
    >>> table = load_elt().sel(sex="male", epoch="1970-1972")
    >>> round(least_squares(table).s2.item(), 2)
    0.52
    """
    data, chosen = on_grid(data), named_law(law)
    if hump_ages is not None and not 0 < hump_ages[0] < hump_ages[1]:
        raise InputError(f"hump_ages must be a lower and a higher age, not {hump_ages}")
    names = [*chosen.parameters, "s2"]
    results = tables(data, lambda table: _fit(chosen, table, hump_ages or _RANGES["F"], ages), len(names))
    variables = {name: (("sex", "epoch"), results[..., index]) for index, name in enumerate(names)}
    return xr.Dataset(variables, table_coords(data), {"law": law})


def _fit(law: Law, table: xr.Dataset, hump_ages: tuple[float, float], span: tuple[int, int]) -> np.ndarray:
    age, width, qx = table.age.values, table.width.values, table.qx.values
    used = (qx > 0) & (qx < 1) & (age >= span[0]) & (age + width - 1 <= span[1])
    age, width, qx = age[used], width[used], qx[used]
    letters = law.letters_from(age.min(initial=200))
    if len(age) <= len(letters):
        raise InputError(
            f"it has only {len(age)} rates at ages {span[0]}-{span[1]} for {len(letters)} parameters"
        )
    single = np.arange(age[0], age[-1] + width[-1], dtype=float)
    within = (single[:, None] >= age) & (single[:, None] < age + width)
    low, high = np.log([(_RANGES | {"F": hump_ages})[letter] for letter in letters]).T

    def parameters(logs: np.ndarray) -> dict[str, np.ndarray]:
        p = dict(zip(letters, np.exp(logs.T)[..., None], strict=True))
        return p | {"H": np.exp(p["H"])}

    def misfit(logs: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            hazard = np.minimum(np.log1p(law.odds(parameters(logs), single)), 50)
        return np.nan_to_num(-np.expm1(-(hazard @ within)) / qx - 1, nan=1e3)

    def slopes(logs: np.ndarray) -> np.ndarray:
        nudges = 1e-6 * np.eye(len(logs))
        return (misfit(logs + nudges) - misfit(logs - nudges)).T / 2e-6

    def yearly(at: float) -> float:
        return float(np.exp(np.interp(at, age + (width - 1) / 2, np.log(qx / width))))

    oldest = min(70, age[-1])
    start = {"A": yearly(1), "B": min(0.4, 3 * yearly(1)), "C": 0.1 + 3 * yearly(1), "D": yearly(22) / 2}
    start |= {"G": yearly(oldest) / 1.1**oldest, "H": np.log(1.1), "K": 1.0}
    best = None
    for peak, sharpness in _HUMPS if "F" in letters else _HUMPS[:1]:
        guess = np.log([(start | {"F": peak, "E": sharpness})[letter] for letter in letters])
        guess = np.clip(guess, low + 1e-3 * (high - low), high - 1e-3 * (high - low))
        found = optimize.least_squares(misfit, guess, slopes, (low, high), x_scale="jac", max_nfev=200)
        best = found if best is None or found.cost < best.cost else best
    assert best is not None
    fitted = parameters(best.x)
    return np.array([*(fitted[k].item() if k in fitted else np.nan for k in law.parameters), 2 * best.cost])
