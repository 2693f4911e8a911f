import numpy as np
import pytest
from scipy import integrate, stats
from synthetic import QUICK, counts, hp_qx, typical_slopes

import bayes_mortality as bm
from bayes_mortality.fits.result import problem_of
from bayes_mortality.model.likelihoods import COUNT_LIKELIHOODS, Observed


def dense(fit, draw):
    """The law's logits and the departure's covariance over (epoch, age), from the documented equations."""
    at = (
        fit.idata.posterior.to_dataset()
        .assign(fit.idata.hyperparameters.to_dataset())
        .isel(chain=0, draw=draw, sex=0)
    )
    ages = problem_of(fit).cells.age
    walked = problem_of(fit).parameters(at.state.values)
    m, n = (at.state.sel(component=f"level {letter} male").values[:, None] for letter in "MN")

    def bend(x):
        return m * np.exp(-((x - 74) ** 2) / (2 * 12**2)) + n / (1 + np.exp((93 - x) / 4.5))

    slope, level = np.polyfit(np.arange(35, 99), bend(np.arange(35, 99)).T, 1)[..., None]
    qx = hp_qx(ages, **walked | {"G": walked["G"] * np.exp(-level), "H": walked["H"] * np.exp(-slope)})
    apart = np.abs(ages[:, None] - ages)
    wave = np.interp(ages, [0, 25, 75, 85, 100], [1.2, 1.8, 1.3, 1.2, 2.3])
    rough = np.exp(np.interp(ages, [0, 18, 35, 85, 100], np.log([1, 0.8, 0.1, 0.1, 1])))
    matern = (1 + np.sqrt(3) * apart / 13) * np.exp(-np.sqrt(3) * apart / 13)
    z = np.where(ages == 0, 0.2, 1)
    waves = np.outer(z, z) * (np.outer(wave, wave) * matern + np.outer(rough, rough) * 0.8**apart)
    weight = np.interp(ages, [85, 95], [1, 0.1])
    slopes = typical_slopes(ages)
    slopes /= np.linalg.norm(slopes, axis=0)
    of_law = slopes @ np.linalg.pinv(np.sqrt(weight)[:, None] * slopes) * np.sqrt(weight)
    left = np.eye(len(ages)) - of_law
    oldest = np.interp(ages, [85, 100], [0, 1.5])
    by_age = left @ waves @ left.T + 2.0**2 * np.outer(z, z) * of_law / weight
    by_age = at.departure_scale.item() ** 2 * (by_age + np.outer(oldest, oldest) * matern)
    by_time = np.exp(-np.abs(np.subtract.outer(at.year.values, at.year.values)) / at.departure_years.item())
    return (np.log(qx / (1 - qx)) + bend(ages)).ravel(), np.kron(by_time, by_age)


def test_graduated_cells_equal_a_dense_multivariate_normal(elt):
    data = elt.sel(sex=["male"], epoch=["1910-1912", "1930-1932", "1950-1952"], age=slice(0, 30))
    fit = bm.fit(data, **QUICK)
    mean, covariance = dense(fit, 3)
    covariance += fit.spec.observation.noise_floor**2 * np.eye(len(mean))
    y = np.log(data.qx / (1 - data.qx)).values.ravel()
    present = np.isfinite(y)
    y[~present] = mean[~present] + fit.idata["latent"]["stand_in"].values[0, 3]
    joint, expected = stats.multivariate_normal(mean, covariance).logpdf(y), []
    for cell in np.flatnonzero(present):
        rest = np.delete(np.arange(len(y)), cell)
        expected.append(
            joint - stats.multivariate_normal(mean[rest], covariance[np.ix_(rest, rest)]).logpdf(y[rest])
        )
    np.testing.assert_allclose(fit.idata.log_likelihood["qx"].values[0, 3], expected, atol=1e-5)


def test_counted_cells_integrate_over_their_own_departure():
    table = counts(births=2e4, sexes=["male"], years=(2000, 2005))
    fit = bm.fit(bm.read(table), **QUICK)
    law, covariance = dense(fit, 0)
    departure, precision = fit.idata["latent"]["departure"].values[0, 0].ravel(), np.linalg.inv(covariance)
    shape = fit.idata.hyperparameters["overdispersion"].values[0, 0] ** -2
    for cell in (5, 20, 80, 150, 201):
        sd = precision[cell, cell] ** -0.5
        centre = law[cell] + departure[cell] - precision[cell] @ departure * sd**2

        def integrand(logit, row=table.iloc[cell], centre=centre, sd=sd):
            mean = row.exposure / (np.exp(-logit) + 0.5)
            return stats.nbinom.pmf(row.deaths, shape, shape / (shape + mean)) * stats.norm.pdf(
                logit, centre, sd
            )

        expected = np.log(integrate.quad(integrand, centre - 8 * sd, centre + 8 * sd)[0])
        assert fit.idata.log_likelihood["qx"].values[0, 0, cell] == pytest.approx(expected, abs=1e-4)


def test_count_likelihoods_are_scipys():
    deaths, exposure, logit = np.array([0.0, 4, 30]), np.array([100.0, 198, 985]), np.array([-5.0, -4, -3.4])
    qx = 1 / (1 + np.exp(-logit))
    mean = exposure * qx / (1 - qx / 2)
    expected = {
        "poisson": stats.poisson.logpmf(deaths, mean),
        "binomial": stats.binom.logpmf(deaths, [100, 200, 1000], qx),
        "overdispersed": stats.nbinom.logpmf(deaths, 100, 100 / (100 + mean)),
    }
    for family, values in expected.items():
        own, seen = COUNT_LIKELIHOODS[family], Observed(deaths, exposure, 0.5)
        np.testing.assert_allclose(own.log_density(seen, logit, 0.1, np) + own.constant(seen), values)
