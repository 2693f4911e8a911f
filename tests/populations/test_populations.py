"""Several populations, and one beside a reference."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy.special import logit
from synthetic import QUICK, abridge, counts, rates
from threadpoolctl import threadpool_limits

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.fits.result import stored_tree
from bayes_mortality.fits.storage.netcdf import write_netcdf
from bayes_mortality.fits.storage.rounding import PROJECTION_BITS, shortened, shortened_fit
from bayes_mortality.model.data.amounts import amounts_unit
from bayes_mortality.model.problem import Problem
from bayes_mortality.output.report.opening import cohort_figures, opening_of
from bayes_mortality.populations import paths, ratios
from bayes_mortality.populations.members import prepare_members
from bayes_mortality.populations.ratios import with_shared_scales

SAMPLE, GRID = ["chain", "draw"], {"years": range(2010, 2016), "sexes": ["male"], "ages": range(55, 95)}
ODD = "=1+1<b>$x"
LEVELS = {"North": (1.25, 4e4), "South": (0.85, 6e4), ODD: (1.0, 3e3), "Isle": (1.25, 10)}


def scaled(ratio, births, seed=0, **grid):
    """Counts whose rates are `ratio` times the made-up ones."""
    table = counts(births * ratio, seed, **GRID | grid)
    return table.assign(exposure=table.exposure / ratio)


def regions(levels=LEVELS, **grid):
    return pd.concat(
        scaled(*own, seed, **grid).assign(region=name) for seed, (name, own) in enumerate(levels.items())
    )


def true_e65(ratio, year=2015):
    table = rates([year], ["male"], range(55, 120))
    return (
        bm.life_table(bm.read(table.assign(mx=ratio * table.qx / (1 - table.qx / 2)).drop(columns="qx")))
        .ex.sel(age=65)
        .item()
    )


@pytest.fixture(scope="module")
def pooled():
    return bm.fit(bm.read(regions()), **QUICK)


@pytest.fixture(scope="module")
def nation():
    return bm.fit(bm.read(counts(3e5, **GRID | {"years": range(2000, 2006)})), **QUICK)


@pytest.mark.slow
def test_a_text_column_names_populations_and_one_name_has_no_dimension():
    table = regions()
    assert bm.read(table).qx.dims == ("population", "sex", "epoch", "age")
    one = bm.read(table.rename(columns={"region": "population"}), populations="south")
    xr.testing.assert_equal(
        one, bm.read(table[table.region == "South"].rename(columns={"exposure": "Population"}))
    )
    xr.testing.assert_equal(bm.read(bm.read(table)), bm.read(table))
    with pytest.raises(bm.InputError, match="no population 'West'; it has North, South"):
        bm.read(table, populations="West")


def test_each_population_is_recovered_and_the_least_is_shrunk(pooled):
    future = pooled.project([2015, 2030], 1)
    assert future.qx.dims == ("chain", "draw", "population", "sex", "year", "age")
    e65 = bm.interval(future.ex.sel(age=65, year=2015).squeeze("sex"), 0.99)
    for name, (ratio, _) in LEVELS.items():
        assert e65["lower"].sel(population=name) < true_e65(ratio) < e65["upper"].sel(population=name)
    table = pooled.experience().xs(("male", "all"), level=["sex", "ages"])
    assert table.weight["North"] > 0.98 and table.weight["Isle"] < 0.75
    assert table["median"]["North"] / table["median"]["South"] == pytest.approx(1.25 / 0.85, rel=0.02)


@pytest.mark.slow
def test_draws_are_joint_and_populations_do_not_drift_apart(pooled):
    level = np.log(pooled.project([2035, 2165, 2315], 1).qx.sel(age=60).squeeze("sex"))
    gap = (level.sel(population="North") - level.sel(population="South")).std(SAMPLE)
    assert gap[0] < 0.7 * level.sel(population="North", year=2035).std() and gap[2] < 1.2 * gap[1]


@pytest.mark.slow
def test_a_total_beside_its_parts_is_not_counted_twice(pooled):
    table = regions()
    total = table.groupby(["year", "sex", "age"], as_index=False)[["deaths", "exposure"]].sum()
    fit = bm.fit(bm.read(pd.concat([table, total.assign(region="Realm")])), **QUICK)
    assert fit.reference.data.deaths.sum() == pooled.reference.data.deaths.sum() == table.deaths.sum()
    assert "Realm holds the other populations" in repr(fit)


@pytest.mark.slow
def test_other_years_ages_groups_and_empty_cells():
    north, south = scaled(1.4, 6e4, years=range(2013, 2016)), abridge(scaled(1.0, 6e4, 1))
    small = scaled(1.0, 30, 2, ages=range(65, 90))
    small.loc[::7, ["deaths", "exposure"]] = 0
    south["age"] = [f"{age}-{age + 4}" for age in south.age]
    fit = bm.fit(
        bm.read(
            pd.concat(own.assign(region=name) for name, own in zip("NSX", (north, south, small), strict=True))
        ),
        **QUICK,
    )
    e65 = fit.project([2010, 2015], 1).ex.sel(age=65).median(SAMPLE).squeeze("sex")
    np.testing.assert_allclose(
        e65.sel(population=["N", "S"]), [[true_e65(r, y) for y in (2010, 2015)] for r in (1.4, 1)], atol=0.3
    )


@pytest.mark.slow
def test_one_population_far_from_the_rest_does_not_widen_them():
    def shared_scale(tilt):
        table = regions({name: (1.0, 4e4) for name in "ABCDE"})
        table["exposure"] /= np.exp((table.region == "E") * tilt * np.sin(table.age / 6))
        members = list(prepare_members(bm.read(table), bm.specification())[0].values())
        offset = logit(rates(GRID["years"], ["male"], GRID["ages"]).qx.to_numpy()).reshape(members[0].shape)
        return with_shared_scales(members, offset)[0].spec.priors["ratio_by_age"].values[0]

    assert shared_scale(0.5) < 1.5 * shared_scale(0)


@pytest.mark.slow
def test_rates_alone_can_be_pooled():
    table = rates((2000, 2005, 2010), ["male"], range(55, 95))
    fit = bm.fit(
        bm.read(pd.concat([table.assign(country="A"), table.assign(country="B", qx=0.8 * table.qx)])), **QUICK
    )
    qx = fit.project([2010], 1).qx.sel(age=70).median(SAMPLE).squeeze()
    assert qx[1] / qx[0] == pytest.approx(0.8, rel=0.02)


@pytest.mark.slow
def test_a_fit_with_fewer_digits_keeps_its_labels_and_its_answers(pooled, tmp_path):
    write_netcdf(shortened_fit(stored_tree(pooled)), tmp_path / "short.nc", packed=True)
    short = bm.load(tmp_path / "short.nc")
    xr.testing.assert_equal(short.idata["observed_data"].dataset, pooled.idata["observed_data"].dataset)
    found, expected = (fit.project([2015, 2030], 1).ex.sel(age=65) for fit in (short, pooled))
    assert (abs(found - expected) / expected.std(SAMPLE)).max() < 0.1
    table = bm.compare({"short": short, "whole": pooled})
    assert abs(table.elpd_diff).max() < 0.1


@pytest.mark.slow
def test_populations_may_finish_in_any_order(pooled, monkeypatch):
    monkeypatch.setattr(ratios, "_in_threads", lambda tasks: [(task, task.run()) for task in tasks[::-1]])
    backwards = bm.fit(bm.read(regions()), **QUICK)
    for group in ("posterior", "latent", "gain", "log_likelihood"):
        xr.testing.assert_equal(backwards.idata[group].dataset, pooled.idata[group].dataset)


@pytest.mark.slow
def test_it_is_stored_whole_and_projected_in_chunks_alike(pooled, tmp_path, monkeypatch):
    pooled.save(tmp_path / "fit.nc")
    loaded, expected = bm.load(tmp_path / "fit.nc"), pooled.project([2012, 2020], 1)
    pd.testing.assert_frame_equal(loaded.experience(), pooled.experience(), check_index_type=False)
    monkeypatch.setattr(paths, "_MOST_IN_MEMORY", 0)
    lazy = loaded.project([2012, 2020], 1)
    assert lazy.qx.chunks[2] == (1, 1, 1, 1)
    np.testing.assert_allclose(shortened(lazy, PROJECTION_BITS).qx, expected.qx, rtol=5e-4)
    with threadpool_limits(1):  # as for the whole, since threads change the order of sums
        xr.testing.assert_identical(lazy.compute(), expected)
    xr.testing.assert_allclose(
        bm.interval(bm.annuity(lazy, 65, 2020, 0.03, cohort=False)),
        bm.interval(bm.annuity(expected, 65, 2020, 0.03, cohort=False)),
    )


@pytest.mark.slow
def test_dask_gives_the_same_ratios(pooled):
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        spread = bm.fit(pooled.data, client=client, **QUICK)
    xr.testing.assert_allclose(spread.idata.posterior["ratio"], pooled.idata.posterior["ratio"])


@pytest.mark.slow
def test_comparison_stacking_backtests_and_graduation(pooled):
    fits = {"default": pooled, "still": bm.fit(pooled.data, "no_drift", **QUICK)}
    assert bm.compare(fits).elpd_diff.abs().max() < 30
    assert bm.compare(fits, "lfo", origins=[2012]).index[0] == "default"
    assert bm.stack(fits, {"default": 1, "still": 1}, [2020], 1, draws=10).qx.shape[:3] == (1, 10, 4)
    result = bm.backtest(pooled.data, origins=[2013], **QUICK).sel(model="default", measure="qx")
    assert (result.coverage.mean("horizon") > 0.8).all() and list(result.population) == list(LEVELS)
    assert bm.graduate(pooled.data, pool=True).ex.sel(population="North", age=65).item() == pytest.approx(
        true_e65(1.25, 2012), abs=0.2
    )


@pytest.mark.slow
def test_the_command_and_the_report_keep_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    regions().to_csv("regions.csv", index=False)
    assert (
        main(
            [
                "run",
                "regions.csv",
                "--out",
                "out",
                "--quick",
                "--draws",
                "50",
                "--years",
                "2016-2018",
                "--export",
                "q.xlsx",
                "--rivals",
            ]
        )
        == 0
    )
    page = (tmp_path / "out/report.html").read_text()
    assert ODD not in page and re.search(r"runs from [\d.]+ years \(North\) to [\d.]+ \(South\)", page)
    opening = page.split("</table>")[0].split("<table")[1]
    assert opening.index("South") < opening.index("=1+1&lt;b&gt;$x") < opening.index("North")
    assert f"'{ODD}" in set(pd.read_csv("out/expectancy.csv").population)
    assert {cell.data_type for cell in openpyxl.load_workbook("q.xlsx")["qx male 50%"]["A"]} == {"s"}


def test_a_scheme_is_a_ratio_to_a_nation_that_ended_earlier(nation):
    """The nation's rates in the scheme's years are uncertain, and the scheme's deaths must settle them."""
    fit = bm.fit(bm.read(scaled(0.8, 2e4)), reference=nation, random_seed=1)
    own, national = (other.project([2015, 2045], 1).ex.sel(age=65).squeeze() for other in (fit, nation))
    assert own.sel(year=2015).median() == pytest.approx(true_e65(0.8), abs=0.25)
    assert own.sel(year=2015).std() < 0.4 * national.sel(year=2015).std()
    assert own.sel(year=2045).std() > 0.7 * national.sel(year=2045).std()


@pytest.mark.slow
def test_a_standard_table_gives_actual_against_expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scheme, standard = scaled(0.8, 400, years=[2015]), rates([2015], ["male"], range(120))
    scheme.to_csv("scheme.csv", index=False), standard.to_csv("standard.csv", index=False)
    assert main(["run", "scheme.csv", "--reference", "standard.csv", "--out", "out", "--paths", "100"]) == 0
    row = bm.load("out/fit.nc").experience().loc["male", "all"]
    expected = scheme.exposure.to_numpy() @ (standard.qx / (1 - standard.qx / 2))[55:95]
    assert (row.actual, row.expected) == pytest.approx((scheme.deaths.sum(), expected), rel=1e-4)
    assert row.upper - row.lower == pytest.approx(
        3.29 * row["median"] * np.sqrt(row.weight / row.actual), rel=0.1
    )
    assert 1 - row["median"] == pytest.approx(row.weight * (1 - row.crude), abs=0.03)
    assert "Actual against expected" in (tmp_path / "out/report.html").read_text()


def by_amounts():
    lives, rng = scaled(1.0, 500), np.random.default_rng(3)
    pensions = [rng.gamma(2, 4000, int(deaths)).sum() for deaths in lives.deaths]
    return lives, lives.assign(deaths=pensions, exposure=8000 * lives.exposure)


@pytest.mark.parametrize("given", ["nothing", "typical", "lives"])
@pytest.mark.slow
def test_amounts_are_worth_what_their_variance_says(given):
    """For these pensions, mean(pension**2) / mean(pension) is 12,000."""
    lives, amounts = by_amounts()
    if given == "lives":
        amounts = lives.assign(**{"Deaths (amounts)": amounts.deaths, "Exposure (amounts)": amounts.exposure})
    data = bm.read(bm.read(amounts, typical_pension=8000 if given == "typical" else None))
    problem = Problem.prepare(data, bm.specification())
    assert float(data.deaths.sum()) / problem.cells.deaths.sum() == pytest.approx(12_000, rel=0.2)
    assert "worth one life" in " ".join(problem.notes)


def test_large_counts_of_lives_are_not_taken_for_amounts():
    table = counts(4e6, **GRID)
    table["deaths"] *= np.random.default_rng(0).lognormal(0, 0.03, len(table))
    assert Problem.prepare(bm.read(table), bm.specification()).cells.deaths.sum() == pytest.approx(
        table.deaths.sum()
    )


def test_lives_with_unreported_deaths_in_old_age_are_not_taken_for_amounts():
    table = counts(3e5, years=[2010], sexes=["male"], ages=range(40, 100))
    table["exposure"] *= np.exp(0.3 * (table.age - 85).clip(lower=0))
    assert amounts_unit(bm.read(table)) == (1, "")


@pytest.mark.slow
def test_a_projection_that_is_long_enough_for_only_some_cohorts(pooled):
    future = pooled.project(range(2016, 2066), 1, draws=40)
    future["qx"] = future.qx.where((future.population != "North") | (future.age < 100), 0.99)
    future["qx"] = future.qx.where((future.population != "South") | (future.age == 121), 0.01)
    assert cohort_figures(future.sel(population="North")) and not cohort_figures(
        future.sel(population="South")
    )
    assert opening_of(pooled, future).cohort["Cohort life expectancy"].notnull().all()
