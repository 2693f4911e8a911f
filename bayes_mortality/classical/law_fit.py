"""Search for the parameters of a law that make some residuals least."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import optimize

from bayes_mortality.classical.each_table import table_coords, tables
from bayes_mortality.model.law.forms import Law

# Starts for the hump, as (F, E): sharp and young, broad and adult, and very broad at old age.
_HUMPS = ((20.0, 12.0), (25.0, 3.0), (35.0, 1.2), (50.0, 0.7), (150.0, 0.4), (80.0, 10.0))
_RANGES = {"A": (1e-9, 0.9), "B": (1e-12, 20), "C": (1e-3, 2), "D": (1e-9, 1), "E": (1e-3, 500)}
_RANGES |= {"F": (5, 5000), "G": (1e-15, 0.1), "H": (1e-3, 3), "K": (1e-2, 50)}  # H stands for log H


def each_table(data: xr.Dataset, law: Law, fit: Callable[[xr.Dataset], np.ndarray], total: str) -> xr.Dataset:
    """Label what `search` gives for each table. `total` names the sum of squares."""
    names = [*law.parameters, total]
    results = tables(data, fit, len(names) + 1)
    variables = {name: (("sex", "epoch"), results[..., index]) for index, name in enumerate(names)}
    first = np.where(np.isnan(results[..., -1]), np.nanmin(results[..., -1], initial=100), results[..., -1])
    coords = table_coords(data) | {"first_age": (("sex", "epoch"), first.astype(int))}
    fitted = xr.Dataset(variables, coords, {"law": law.name})
    fitted["G"].attrs["law"] = law.name
    return fitted


def search(
    law: Law,
    ages: np.ndarray,
    residuals: Callable[[np.ndarray], np.ndarray],
    rough: tuple[np.ndarray, np.ndarray],
    hump_ages: tuple[float, float] | None,
) -> np.ndarray:
    """Give the parameters, the sum of squares and the first age.

    `residuals` takes the odds of death at `ages`. `rough` holds ages and yearly rates to start from.
    """
    letters = law.letters_from(ages[0])
    ranges = _RANGES | ({"F": hump_ages} if hump_ages else {})
    low, high = np.log([ranges[letter] for letter in letters]).T

    def parameters(logs: np.ndarray) -> dict[str, np.ndarray]:
        p = dict(zip(letters, np.exp(logs.T)[..., None], strict=True))
        return p | {"H": np.exp(p["H"])}

    def misfit(logs: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nan_to_num(residuals(np.clip(law.odds(parameters(logs), ages), 1e-300, 1e20)), nan=1e3)

    def slopes(logs: np.ndarray) -> np.ndarray:
        nudges = 1e-6 * np.eye(len(logs))
        return (misfit(logs + nudges) - misfit(logs - nudges)).T / 2e-6

    def yearly(at: float) -> float:
        return float(np.exp(np.interp(at, rough[0], np.log(rough[1]))))

    oldest = min(70, rough[0][-1])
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
    return np.array(
        [*(fitted[k].item() if k in fitted else np.nan for k in law.parameters), 2 * best.cost, ages[0]]
    )
