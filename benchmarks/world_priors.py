"""Learn the priors of the drifts by level of mortality, from many countries' tables before 1995.

    python benchmarks/world_priors.py TABLES.csv

The file has the columns country, year_start, year_end, sex, age and qx, for the ages 0, 1-4, 5-9 and so on.
The output is in the form of a model's TOML file. The defaults are in model/law/declarations.py.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayes_mortality as bm
from bayes_mortality.model.law.bends import BENDS, followed_drifts, straight_part
from bayes_mortality.model.law.coordinates import PIVOT_AGE
from bayes_mortality.model.law.curves import curve_slopes
from bayes_mortality.model.law.forms import TYPICAL
from bayes_mortality.model.law.pace import log_under_five
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.start import first_point

BEFORE = 1995
KNOTS = np.array([0.008, 0.018, 0.04, 0.08, 0.16, 0.32])
LETTERS = "ABCDGH"
DRIFTING = "ADGH"
DRIFT_YEARS = 8, 10, 12, 15, 20, 25, 35
MISFIT = 0.04  # the scale of the change in the departure from one table to the next
WILD = 3  # steps beyond this many standard deviations are wars or errors, and are pulled in to there
SMOOTHING = 10  # the weight, in steps, that holds neighbouring knots together
# Every table counts, and the plain waves weigh the ages by how well the law holds there.
AS_LEARNT = bm.specification(
    data={"crises": "fit"}, departure={"covariance": "waves", "wave_sizes": (1.2, 1.3, 0.88, 1.1, 2.3)}
)


def steps_of(tables):
    """One country's yearly change in each coordinate on (step, sex, letter), and its levels by table."""
    ends = np.where(tables.age == 0, 0, tables.age // 5 * 5 + 4)
    labels = [f"{age}-{end}" if age else "0" for age, end in zip(tables.age, ends, strict=True)]
    data = bm.read(tables.drop(columns="country").assign(age=labels))
    problem = Problem.prepare(data, AS_LEARNT)
    curve = problem.law.curve
    slopes = curve_slopes(curve, problem.law.coordinates(first_point(problem).state), {})
    slopes = ((slopes[1:] + slopes[:-1]) / 2)[..., [curve.letters.index(letter) for letter in LETTERS]]
    noise = MISFIT**2 * problem.departure.covariance + 2e-4 * np.eye(problem.shape[-1])
    weighted = slopes.mT @ np.linalg.inv(noise)
    change = np.diff(problem.cells.logit, axis=0)[..., None]
    steps = np.linalg.solve(weighted @ slopes + 4 * np.eye(len(LETTERS)), weighted @ change)[..., 0]
    return steps / problem.gaps[1:, None, None], log_under_five(problem.cells), problem.gaps[1]


def tamed(values):
    middle = np.median(values)
    reach = WILD * stats.median_abs_deviation(values, axis=None, scale="normal")
    return values.clip(middle - reach, middle + reach)


def by_level(basis, values):
    """A line that is straight between the knots, by penalised least squares."""
    rough = np.diff(np.eye(basis.shape[-1]), axis=0)
    design = np.vstack([basis.reshape(values.size, -1), np.sqrt(SMOOTHING) * rough])
    return np.linalg.lstsq(design, np.r_[values.ravel(), np.zeros(len(rough))], rcond=None)[0]


def spreads(basis, residuals, gap, drift_years):
    """The sd of a damped drift at each knot, by maximum likelihood, beside steps that do not last.

    Also gives the cost at that maximum.
    """
    apart = gap * np.abs(np.subtract.outer(*[np.arange(residuals.shape[1])] * 2))
    lasting = np.exp(-apart / drift_years)

    def cost(logs):
        drift, step = (np.exp(basis @ weights) for weights in logs.reshape(2, -1))
        covariance = drift[:, :, None] * drift[:, None] * lasting + step[:, None] ** 2 * np.eye(len(apart))
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), residuals)
        log_size = np.linalg.slogdet(covariance)[1].sum() / 2
        rough = SMOOTHING * (np.diff(logs.reshape(2, -1)) ** 2).sum()
        return log_size - stats.norm.logpdf(whitened).sum() / residuals.shape[-1] + rough

    start = np.full(2 * basis.shape[-1], np.log(residuals.std() / 2))
    best = optimize.minimize(cost, start)
    return np.exp(best.x[: basis.shape[-1]]), best.fun


def with_the_bends():
    """From drifts of G and H to the same with the straight part of the bends that follow them."""
    followed = followed_drifts(is_free=False)
    shares = dict(zip(BENDS, AS_LEARNT.walk.bend_shares, strict=True))
    bends = {name: shares[name] * np.array([followed[name].get(k, 0) for k in "GH"]) for name in BENDS}
    level = straight_part(bends, PIVOT_AGE)
    slope = straight_part(bends, PIVOT_AGE + 1) - level
    return np.eye(2) + np.array([level, slope / np.log(TYPICAL["H"])])


def learn(tables):
    each = [steps_of(country) for _, country in tables[tables.year_end < BEFORE].groupby("country")]
    steps, levels, gaps = map(np.array, zip(*each, strict=True))
    middle = (levels[:, 1:] + levels[:, :-1]) / 2
    basis = np.stack([np.interp(middle, np.log(KNOTS), unit) for unit in np.eye(len(KNOTS))], axis=-1)
    rows = {"under_five": KNOTS, "fall": by_level(basis, tamed(-np.diff(levels) / gaps[0]))}
    long_run = {}
    residuals = {}
    for letter, of_letter in zip(LETTERS, np.moveaxis(steps, -1, 0), strict=True):
        of_letter = tamed(of_letter)
        pace = by_level(basis, of_letter.mean(axis=-1))
        residuals[letter] = of_letter - (basis @ pace)[..., None]
        long_run[letter] = pace[0] * (letter in DRIFTING)
        rows[letter] = np.r_[0, pace[1:] - long_run[letter]]
    tried = {
        years: {letter: spreads(basis, residuals[letter], gaps[0], years) for letter in DRIFTING}
        for years in DRIFT_YEARS
    }
    drift_years = min(tried, key=lambda years: sum(cost for _, cost in tried[years].values()))
    rows |= {f"spread_{letter}": sd for letter, (sd, _) in tried[drift_years].items()}
    bending = with_the_bends()
    for learnt in (rows, long_run):
        learnt["G"], learnt["H"] = bending @ np.array([learnt["G"], learnt["H"]])
    rows["spread_G"] *= bending[0, 0]
    # What lasts of A's pace is what its step before foretells.
    before = residuals["A"][:, :-1]
    infant_lag = -np.mean(residuals["B"][:, 1:] * before) / np.mean(residuals["A"][:, 1:] * before)
    return rows, {letter: long_run[letter] for letter in DRIFTING}, drift_years, infant_lag


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.MortalityWarning)
    rows, long_run, drift_years, infant_lag = learn(pd.read_csv(sys.argv[1]))
    print(f"drift_years = {drift_years}\ninfant_lag = {infant_lag:.2f}")
    for name, values in rows.items():
        print(f"{name} = {(values.round(4) + 0.0).tolist()}")
    for letter, mean in long_run.items():
        spread = rows[f"spread_{letter}"][0]
        print(f"mean_drift_{letter}: mu = {mean:.4f}; drift_spread_{letter}: median = {spread:.4f}")
