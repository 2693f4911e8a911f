"""The Heligman-Pollard law with a random walk through time, in plain PyMC. Copy this file and change it.

    q / (1 - q) = A^((x + B)^C) + D exp(-E log(x / F)²) + G H^x

The first table's A to H have priors. From table to table they take a random walk with drift. Two bends, M
and N, walk with them, so that rates fall fastest in the seventies and hardly at all past 100. Each table's
logits miss that curve by an error that is correlated over age. Neither the bends nor that error can do the
law's own work, so A to H describe their table. The preset `random_walk` is the same model.

Its drift is constant, so its projection stops short of the default's in two ways. It does not leave the last
table at the pace with which it arrived, and it has no further waves for adults where their mortality is high.

    python models/heligman_pollard.py
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import expit, logit

import bayes_mortality as bm

LETTERS = list("ABCDEFGH")
WALKING = [*LETTERS, "M", "N"]
ALL_AGES = np.arange(121)
# Where the sampler begins the walk's coordinates.
START = [-5.0, 0.5, 0.0, -7.0, 2.0, -1.0, -3.0, -2.4, 0.0, 0.0]


def law(p: dict[str, Tensor], ages: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
    """The three terms of the odds on (table, age), from each parameter on (table,)."""
    A, B, C, D, E, F, G, H = (p[letter][:, None] for letter in LETTERS)
    childhood = A ** ((ages + B) ** C)
    hump = (ages > 0) * D * pt.exp(-E * pt.log(np.maximum(ages, 1) / F) ** 2)
    return childhood, hump, G * H**ages


def curve(walk: Tensor, ages: np.ndarray) -> Tensor:
    """The logit of qx by the law and its two bends, from the walk's coordinates on (table, letter)."""
    shapes = np.array([np.exp(-(((ALL_AGES - 74) / 12) ** 2) / 2), expit((ALL_AGES - 93) / 4.5)])
    slope, level = np.polyfit(ALL_AGES[35:99], shapes[:, 35:99].T, 1)
    bends = walk[:, 8:] @ shapes[:, ages]
    straight_part = walk[:, 8:] @ (level[:, None] + slope[:, None] * ages)  # which is left to G and H
    childhood, hump, senescence = law(from_walk(walk), ages)
    return pt.log(childhood + hump + senescence * pt.exp(-straight_part)) + bends


def to_walk(A: Tensor, B: Tensor, C: Tensor, D: Tensor, E: Tensor, F: Tensor, G: Tensor, H: Tensor) -> Tensor:
    """A to H are nearly collinear, so the walk is on eight coordinates that are not."""
    at_birth = pm.math.logit(A ** (B**C))
    at_one = pm.math.logit(A ** ((1 + B) ** C))
    decline = -C * pt.log(A) * (1 + B) ** C
    childhood = [at_one, pt.log(at_birth - at_one), pt.log(decline)]
    hump = [pt.log(D), pt.log(E), pm.math.logit((F - 14) / 36)]  # its peak lies between 14 and 50
    senescence = [pt.log(G) + 70 * pt.log(H), pt.log(pt.log(H))]  # the level at age 70, and the slope
    return pt.stack(childhood + hump + senescence)


def from_walk(u: Tensor) -> dict[str, Tensor]:
    """Invert `to_walk`, for coordinates on (table, letter)."""
    a, b, c, d, e, f, g, h = (u[:, place] for place in range(8))
    depth_at_one = pt.softplus(-a)  # minus the log of the childhood term
    depth_at_birth = pt.softplus(-a - pt.exp(b))
    C = pt.exp(c) / depth_at_one
    B = 1 / pt.expm1(pt.log(depth_at_one / depth_at_birth) / C)
    A = pt.exp(-depth_at_one / (1 + B) ** C)
    G = pt.exp(g - 70 * pt.exp(h))
    values = A, B, C, pt.exp(d), pt.exp(e), 14 + 36 * pt.sigmoid(f), G, pt.exp(pt.exp(h))
    return dict(zip(LETTERS, values, strict=True))


def directions_of_law(ages: np.ndarray) -> np.ndarray:
    """On (age, 8): what changes in A to H can do to the logit of a typical modern table."""
    offset = ages + 0.01
    childhood = 0.0004 ** (offset**0.1)
    distance = np.log(np.maximum(ages, 1) / 23)
    hump = (ages > 0) * 0.0004 * np.exp(-6 * distance**2)
    senescence = 0.00002 * 1.105**ages
    of_childhood = childhood * offset**0.1 * [offset**0, 1 / offset, np.log(offset)]
    of_hump = hump * [distance**0, distance, distance**2]
    of_odds = np.vstack([of_childhood, of_hump, senescence, senescence * ages])
    return (of_odds / (childhood + hump + senescence)).T


def misfit_covariance(scale: Tensor, ages: np.ndarray) -> Tensor:
    """Smooth waves at all ages and a rough part in the young and the very old, less what the law can do."""
    apart = np.abs(ages[:, None] - ages)
    size = np.where(ages == 0, 0.2, 1)  # B serves age 0 alone, so the law hardly misses there
    wave = size * np.interp(ages, [0, 25, 75, 85, 100], [1.2, 1.8, 1.3, 1.2, 2.3])
    rough = size * np.exp(np.interp(ages, [0, 18, 35, 85, 100], np.log([1, 0.8, 0.1, 0.1, 1])))
    matern = (1 + np.sqrt(3) * apart / 13) * np.exp(-np.sqrt(3) * apart / 13)
    waves = np.outer(wave, wave) * matern + np.outer(rough, rough) * 0.8**apart

    root = np.sqrt(np.interp(ages, [85, 95], [1, 0.1]))  # the law is known to fail past 85
    basis, _ = np.linalg.qr(root[:, None] * directions_of_law(ages))
    along = basis @ basis.T
    across = np.eye(len(ages)) - along
    # A little is put back along the law, or each table would fix its A to H exactly.
    weighted = across @ (np.outer(root, root) * waves) @ across + 2.0**2 * np.outer(size, size) * along
    oldest = np.interp(ages, [85, 100], [0, 1.5])
    shape = weighted / np.outer(root, root) + np.outer(oldest, oldest) * matern
    return scale**2 * shape + 0.01**2 * np.eye(len(ages))


def build(qx: xr.DataArray) -> pm.Model:
    """The model of one sex's tables, from qx on (epoch, age) with no cell missing."""
    gaps = np.diff(qx.year.values)[:, None]
    coords = {"epoch": qx.epoch.values, "age": qx.age.values, "letter": WALKING, "drifting": list("ADGH")}
    with pm.Model(coords=coords | {"later": qx.epoch.values[1:]}) as model:
        first = to_walk(
            pm.LogNormal("first_A", np.log(0.002), 2.0),
            pm.LogNormal("first_B", np.log(0.03), 2.0),
            pm.LogNormal("first_C", np.log(0.14), 0.6),
            pm.LogNormal("first_D", np.log(0.0007), 1.3),
            pm.LogNormal("first_E", np.log(7.0), 0.8),
            pm.LogNormal("first_F", np.log(23.0), 0.25),
            pm.LogNormal("first_G", np.log(0.00004), 1.5),
            pm.LogNormal("first_H", np.log(1.1), 0.025),
        )
        first = pt.concatenate([first, pm.Normal("first_bends", 0, [0.15, 0.4])])

        # The yearly change of the four coordinates that drift, and the sd of one year's step in all ten.
        mean_drift = pm.Normal(
            "mean_drift", [-0.025, -0.012, -0.014, 0.0009], [0.008, 0.008, 0.002, 0.0007], dims="drifting"
        )
        of_law = pt.zeros(8)[[0, 3, 6, 7]].set(mean_drift)
        of_bends = [0.4 * of_law[6], -(1.2 * of_law[6] + 6.5 * of_law[7])]
        drift = pm.Deterministic("drift", pt.concatenate([of_law, of_bends]), dims="letter")
        medians = [0.03, 0.02, 0.015, 0.04, 0.05, 0.04, 0.018, 0.008, 0.01, 0.022]
        spreads = [0.5, 0.2, 0.5, 0.5, 0.25, 0.25, 0.25, 0.25, 0.25, 0.25]
        volatility = pm.LogNormal("volatility", np.log(medians), spreads, dims="letter")

        # The tables fix each epoch well, so the walk is sampled as it stands, and not by its steps.
        later = pm.Flat("later_walk", dims=("later", "letter"), initval=np.tile(START, (len(gaps), 1)))
        walk = pm.Deterministic("walk", pt.concatenate([first[None], later]), dims=("epoch", "letter"))
        step = pm.Normal.dist(drift * gaps, volatility * np.sqrt(gaps))
        pm.Potential("steps", pm.logp(step, pt.diff(walk, axis=0)))
        for name, value in from_walk(walk).items():
            pm.Deterministic(name, value, dims="epoch")

        scale = pm.LogNormal("misfit_scale", np.log(0.1), 0.5)
        covariance = misfit_covariance(scale, qx.age.values)
        expected = curve(walk, qx.age.values)
        pm.MvNormal("logit_qx", expected, covariance, observed=logit(qx.values), dims=("epoch", "age"))
    return model


def sample(model: pm.Model, draws: int = 1000, **options: object) -> xr.DataTree:
    """Neighbouring coordinates are correlated, which nutpie's low-rank mass matrix allows for."""
    options |= {"nuts": {"adaptation": "low_rank"}, "target_accept": 0.9}
    # A random start moves each drift by a hundred times its sd, and a chain may never find its way back.
    options |= {"compile_kwargs": {"jitter_rvs": set()}}
    return pm.sample(draws, model=model, nuts_sampler="nutpie", **options)


def project(trace: xr.DataTree, qx: xr.DataArray, years: list[int], random_seed: int = 1) -> xr.Dataset:
    """Carry the walk on from the last table. The result is a projection, as `Fit.project` gives one."""
    gaps = np.diff([qx.year.values[-1], *years])[:, None]
    with pm.Model(coords={"year": years, "age": ALL_AGES}):
        # These take their draws from the trace, by name.
        walk = pm.Flat("walk", shape=(qx.sizes["epoch"], 10))
        drift = pm.Flat("drift", shape=10)
        volatility = pm.Flat("volatility", shape=10)
        scale = pm.Flat("misfit_scale")

        steps = pm.Normal("future_steps", drift * gaps, volatility * np.sqrt(gaps))
        expected = curve(walk[-1] + steps.cumsum(axis=0), ALL_AGES)
        logits = pm.MvNormal("future_logit", expected, misfit_covariance(scale, ALL_AGES))
        pm.Deterministic("qx", pt.sigmoid(logits)[:, -1].set(1), dims=("year", "age"))
        drawn = pm.sample_posterior_predictive(
            trace, var_names=["qx"], random_seed=random_seed, progressbar=False
        )
    future = drawn["posterior_predictive"].to_dataset().expand_dims(sex=[qx.sex.item()], axis=2)
    return future.assign(ex=bm.life_table(future).ex)


def whole_tables(sex: str) -> xr.DataArray:
    """The bundled tables to age 100, less ELT 2, which is mostly rounding, and ELT 10, which lacks ages."""
    qx = bm.load_elt().qx.sel(sex=sex, age=slice(0, 100))
    return qx.isel(epoch=~qx.noisy.values).dropna("epoch")


if __name__ == "__main__":
    tables = whole_tables("male")
    trace = sample(build(tables), chains=4, random_seed=1)
    checks = az.summary(
        trace, var_names=["walk", "volatility", "mean_drift", "misfit_scale"], round_to="none"
    )
    divergences = int(trace["sample_stats"]["diverging"].sum())
    print(f"{divergences} divergences, R-hat {checks.r_hat.max():.3f}, bulk ESS {checks.ess_bulk.min():.0f}")
    print(f"\nA to H for men in {tables.epoch.values[-1]}, with 90% intervals")
    last = trace["posterior"].to_dataset()[LETTERS].isel(epoch=-1, drop=True).to_dataarray("parameter")
    print(bm.interval(last).to_dataframe().to_string(float_format="{:.4g}".format))
    print("\nTheir life expectancy at birth")
    e0 = project(trace, tables, [2011, 2031, 2051]).ex.sel(sex="male", age=0, drop=True)
    print(bm.interval(e0).to_dataframe().round(1))
