"""The annual model's prior covariance, built from docs/method.md alone, is the package's."""

from itertools import product

import numpy as np
import pytest
from synthetic import counts

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem

YEARS = np.array([2000, 2001, 2002, 2005, 2006])
AGES = np.arange(10, 95)
SEXES = ["female", "male"]
NO_FACTORS = np.ones(len(YEARS))
LETTERS = "ABCDEFGHMN"
YEAR, SEX, AGE = np.array(list(product(range(len(YEARS)), range(2), AGES))).T


def ramp(x, a, b):
    return np.clip((x - a) / (b - a), 0, 1)


def radial(h):
    centres = h * np.arange(AGES[0] // h, -(-AGES[-1] // h) + 1)
    return centres, 0.82 * np.exp(-((AGES[:, None] - centres) ** 2) / (2 * (0.85 * h) ** 2))


def between_years(drift, noise, first, factors=NO_FACTORS):
    """Of dx = drift x dt + noise, on (year, x, year, x), by doubling a tiny Euler step."""
    move, added = np.eye(len(drift)) + drift / 2**24, noise / 2**24
    for _ in range(24):
        move, added = move @ move, move @ added @ move.T + added
    result = np.zeros((len(YEARS), len(drift)) * 2)
    result[0, :, 0] = first
    for t in range(1, len(YEARS)):
        rows = result[t - 1].copy()
        own = result[t - 1, :, t - 1]
        for _ in range(YEARS[t] - YEARS[t - 1]):
            rows = np.tensordot(move, rows, 1)
            own = move @ own @ move.T + factors[t] ** 2 * added
        result[t] = rows
        result[:, :, t] = rows.transpose(1, 2, 0)
        result[t, :, t] = own
    return result


def level_and_drift(reversion, drift_years, steps, drifts, first, follows=0):
    one, none = np.eye(len(reversion)), np.zeros(reversion.shape)
    covariance = between_years(
        np.block([[-reversion, one + follows], [none, -one / drift_years]]),
        np.block([[steps, none], [none, 2 / drift_years * drifts]]),
        np.block([[first, none], [none, drifts]]),
    )
    return covariance[:, : len(reversion), :, : len(reversion)]


def at_cells(covariance, loading):
    """`loading` is on (sex, age, state)."""
    design = np.kron(np.eye(len(YEARS)), loading.reshape(-1, loading.shape[-1]))
    return design @ covariance.reshape(design.shape[1], -1) @ design.T


def across(correlation):
    return np.array([[1, correlation], [correlation, 1]])


def pattern(h, s):
    p = np.interp(AGE, s["observation"]["profile_ages"], s["observation"]["profile"])
    kappa = np.outer(p, p) * s["observation"]["age_correlation"] ** abs(AGE[:, None] - AGE)
    return h["pattern_scale"] ** 2 * kappa * (SEX[:, None] == SEX)


def trend(h, s):
    s = s["trend"]
    c, phi = radial(s["spacing"])
    parts = np.array(
        [4e-4 ** ((AGES + 0.01) ** 0.1), 4e-4 * np.exp(-6 * np.log(AGES / 23) ** 2), 2e-5 * 1.105**AGES]
    )
    shares = parts / parts.sum(axis=0)
    u = np.array([*shares, shares[2] * (AGES - 70) / 30]).T
    phi = phi - s["restraint"] * u @ np.linalg.inv(u.T @ u + np.eye(4) / 2) @ u.T @ phi
    o, w, r = ramp(c, 40, 60), np.array([1, 1.5]), across(h["correlation_trend"])
    n, m = (
        np.kron(r * np.outer(w, w), np.diag(1 - o)) * h[f"trend_{kind}_young"] ** 2
        + np.kron(r, np.diag(o)) * h[f"trend_{kind}_old"] ** 2
        for kind in ("step", "drift")
    )
    reversion = np.kron(np.eye(2), np.diag((1 - ramp(c, 45, 65)) / s["young_years"]))
    reversion += np.kron(np.eye(2) - 0.5, np.eye(len(c))) / s["sex_gap_years"]
    levels = level_and_drift(reversion, s["drift_years"], n, m, n + s["first_sd"] ** 2 * np.eye(len(n)))
    return at_cells(levels, np.kron(np.eye(2), phi))


def cohort(h, s):
    y = YEARS[YEAR] - AGE
    distance = y[:, None] - 8 * np.arange(200, 300)
    psi = np.sqrt(8 / (7.5 * np.sqrt(np.pi))) * np.exp(-(distance**2) / (2 * 7.5**2)) * (abs(distance) < 22.5)
    smooth = psi @ psi.T * (h["cohort_shared"] ** 2 + h["cohort_by_sex"] ** 2 * (SEX[:, None] == SEX))
    size = ramp(AGE, *s["cohort"]["ramp"])
    return np.outer(size, size) * (smooth + h["cohort_yearly"] ** 2 * (y[:, None] == y))


def shock(h, s):
    s, f = s["shock"], h["shock_factor"]

    def fading(new):
        return between_years(-np.log(2) / s["half_life"] * np.eye(len(new)), new, f[0] ** 2 * new, f)

    c, phi = radial(s["spacing"])
    z = fading(h["shock_scale"] ** 2 * 0.7 ** (abs(c[:, None] - c) / s["spacing"]))
    g = fading((s["sex_gap"] * h["shock_scale"]) ** 2 * np.eye(1))
    half = np.full((len(AGES), 1), 0.5)
    by_age_and_sex = at_cells(z, np.array([phi, phi])) + at_cells(g, np.array([-half, half]))

    c, phi = radial(25)
    sd = h["ordinary_year"] * (1 + 1.2 * ramp(c, 60, 100))
    n = np.kron(np.eye(len(YEARS)), 0.7 ** (abs(c[:, None] - c) / 25) * np.outer(sd, sd))
    return by_age_and_sex + at_cells(n.reshape((len(YEARS), len(c)) * 2), np.array([phi, phi]))


def walk(h, s):
    """Of the law's coordinates, given the first year's."""
    linked = np.isin(list(LETTERS), list("ADG"))

    def noise(sd, kind):
        r = np.where(np.eye(10), 1, np.outer(linked, linked) * h["correlation"][f"{kind}s"])
        sd = np.array([sd.get(letter, 0) for letter in LETTERS])
        return np.kron(across(h["correlation"][f"sex_{kind}s"]), r * np.outer(sd, sd))

    gap_years = np.repeat([s["walk"]["child_gap_years"], s["walk"]["sex_gap_years"]], [2, 8])
    reversion = np.kron(across(-1), np.diag(1 / (2 * gap_years)))
    steps, drifts = noise(h["volatility"], "level"), noise(h["drift_spread"], "drift")
    bends = np.zeros((10, 10))
    bends[8:, 6:8] = np.array(s["walk"]["bend_shares"])[:, None] * [[1, 0], [1, 4]]
    follows = np.kron(np.eye(2), bends)
    return level_and_drift(reversion, s["walk"]["drift_years"], steps, drifts, 0 * steps, follows)


@pytest.fixture(scope="module")
def model():
    """The package's covariance of all its states, at hyperparameters drawn from their priors."""
    problem = Problem.prepare(bm.read(counts(years=YEARS, ages=AGES)), bm.specification("annual"))
    rng = np.random.default_rng(0)
    flat = np.array([prior.distribution.rvs(random_state=rng) for prior in problem.hyperparameters.priors])
    process = problem.process
    noise = process.covariance(process.moments(np.r_[flat, 1, 0])[0], slice(0, process.size))
    noise[0, :20, :20] = 0  # the first year's A to H are given
    size = len(YEARS) * process.size
    steps = np.einsum("ts,tij->tisj", np.eye(len(YEARS), k=-1), process.transition).reshape(size, size)
    gather = np.linalg.inv(np.eye(size) - steps)
    states = gather @ np.einsum("ts,tij->tisj", np.eye(len(YEARS)), noise).reshape(size, size) @ gather.T
    named = {
        name: dict(zip(labels, values, strict=True)) if (labels := problem.groups[name].labels) else values
        for name, values in problem.hyperparameters.named(flat).items()
    }
    return problem, flat, named, states.reshape((len(YEARS), process.size) * 2)


def test_the_terms_that_are_added_to_the_law(model):
    problem, flat, named, states = model
    loadings = [np.zeros((2, len(AGES), problem.law.motion.size))]
    loadings += [term.design for term in problem.markov_terms[1:]]
    static = problem.static_design.times(np.diag(flat[problem.scale_index])).reshape(len(AGE), -1)
    ours = at_cells(states, np.concatenate(loadings, axis=-1)) + static @ static.T
    page = sum(term(named, problem.spec.to_dict()) for term in (pattern, trend, cohort, shock))
    np.testing.assert_allclose(ours, page, atol=2e-8)


def test_the_walk_of_the_law(model):
    problem, _, named, states = model
    np.testing.assert_allclose(states[:, :20, :, :20], walk(named, problem.spec.to_dict()), atol=2e-9)
