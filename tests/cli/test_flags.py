"""Each flag that no other test of the commands uses, shown by its effect."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster
from synthetic import QUICK, abridge, counts, rates

import bayes_mortality as bm
from bayes_mortality.model.problem import Problem

ONE_TABLE = {"years": [2000], "sexes": ["male"]}
OLD_MEN = {"sexes": ["male"], "ages": range(60, 90)}
FEW = "--draws 30 --tune 30 --chains 2 --no-progress"


def printed_table(output):
    return pd.read_csv(io.StringIO(output.out))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with a fit of annual counts, two of tables, and a list of members."""
    folder = tmp_path_factory.mktemp("saved")
    bm.fit(bm.read(counts(years=range(2008, 2020), **OLD_MEN)), **QUICK).save(folder / "annual.nc")
    tables = bm.read(rates(range(1960, 2011, 10), **OLD_MEN))
    for model in ("default", "no_drift"):
        bm.fit(tables, model, **QUICK).save(folder / f"{model}.nc")
    (folder / "members.csv").write_text("sex,age,pension\nmale,70,1000\n")
    return folder


def test_label(run):
    rates().replace({"female": "Grp-A", "male": "Grp-B"}).to_csv("odd.csv", index=False)
    read = printed_table(run("inspect odd.csv --csv --label Grp-A=female --label Grp-B=None"))
    assert set(read.sex) == {"female"}
    np.testing.assert_allclose(read.qx, rates(sexes=["female"]).qx)


def test_encoding_and_populations(run):
    both = pd.concat([counts(**ONE_TABLE).assign(region=name) for name in ("Юг", "Север", "Запад")])
    both.to_csv("regions.csv", index=False, encoding="koi8-r")
    read = printed_table(
        run("inspect regions.csv --csv --encoding koi8-r --populations Юг --populations Запад")
    )
    assert set(read.population) == {"Юг", "Запад"}


def test_exposure(run):
    table = counts(**ONE_TABLE, ages=range(80, 90))
    table.to_csv("counts.csv", index=False)
    initial = printed_table(run("inspect counts.csv --csv --exposure initial"))
    central = printed_table(run("inspect counts.csv --csv"))
    np.testing.assert_allclose(initial.qx, table.deaths / table.exposure)
    assert (central.qx < 0.97 * initial.qx).all()


def test_no_grouped_and_no_open_last(run):
    abridge(counts(**ONE_TABLE), 85).to_csv("groups.csv", index=False)
    deaths = {}
    for flags in ("--grouped --open-last", "--grouped --no-open-last", "--no-grouped --no-open-last"):
        read = printed_table(run(f"inspect groups.csv --csv {flags}")).dropna(subset="deaths")
        deaths[flags] = list(read.age.astype(str))[-2:]
    assert list(deaths.values()) == [["80-84", "85+"], ["80-84", "85-89"], ["80-80", "85-85"]]


@pytest.mark.parametrize(
    ("flags", "least", "most"), [("", 300, 800), ("--weighted-by lives", 1, 1), ("--typical-pension 1", 1, 1)]
)
@pytest.mark.slow
def test_weighted_by_and_typical_pension(run, flags, least, most):
    """The counts are 500 times those of some lives, which shows in their scatter."""
    table = counts(1e3, **ONE_TABLE)
    table[["deaths", "exposure"]] *= 500
    table.to_csv("large.csv", index=False)
    run(f"fit large.csv --quick --draws 20 --out fit.nc {flags}")
    fit = bm.load("fit.nc")
    unit = table.deaths.sum() / np.nansum(Problem.prepare(fit.data, fit.spec).cells.deaths)
    assert least <= round(unit, 3) <= most


@pytest.mark.slow
def test_half_life(run):
    counts(years=range(2008, 2020), shocks={2019: 1.3}, **OLD_MEN).to_csv("shock.csv", index=False)
    lives = []
    for half_life in (0.25, 4):
        run(f"fit shock.csv --quick --draws 100 --half-life {half_life} --out fit.nc")
        lives.append(bm.load("fit.nc").project([2020], random_seed=1).ex.sel(age=65).median())
    assert lives[0] > lives[1] + 0.5


@pytest.mark.slow
def test_target_accept_and_cores(run, monkeypatch):
    import nutpie

    sample = nutpie.sample
    cores = []

    def noting_cores(*arguments, **options):
        cores.append(options["cores"])
        return sample(*arguments, **options)

    monkeypatch.setattr(nutpie, "sample", noting_cores)
    steps = []
    for flags in ("--target-accept 0.6 --cores 1", "--target-accept 0.99 --cores 2"):
        run(f"fit tables.csv --ages 60-89 --draws 30 --tune 100 --chains 2 {flags} --out fit.nc")
        steps.append(bm.load("fit.nc").idata["sample_stats"]["step_size"].mean())
    assert steps[1] < 0.7 * steps[0]
    assert (cores[0], cores[-1]) == (1, 2)


@pytest.mark.slow
def test_full_rivals(run):
    how = {}
    for flag in ("", "--full-rivals"):
        run(f"run tables.csv --ages 60-89 --rivals no_drift --years 2020 {FEW} {flag} --out out")
        how[flag] = pd.read_csv("out/comparison.csv").method.tolist()
    assert how == {"": ["laplace"] * 2, "--full-rivals": ["nuts"] * 2}


@pytest.mark.slow
def test_models_and_scheduler(run):
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(protocol="tcp", **options) as cluster:
        where = f"--scheduler {cluster.scheduler_address}"
        run(f"study tables.csv --ages 60-89 --quick --draws 30 --models default no_drift {where} --out study")
        assert cluster.scheduler.n_tasks == 2
    assert list(pd.read_csv("study/study.csv").model) == ["default", "no_drift"]


def projected(run, fits, flags):
    run(f"project {fits} --years 2050 {flags} --out future.nc")
    return xr.load_dataset("future.nc").squeeze()


@pytest.mark.slow
def test_improvement_sd(run, saved):
    """Over 40 years, an sd of 0.03 in the yearly rate is nearly 1.2 in the logit."""
    narrow, wide = (
        np.log(
            projected(run, saved / "default.nc", f"--improvement 0.02 --improvement-sd {sd}").qx.sel(age=60)
        )
        for sd in (0.001, 0.03)
    )
    assert narrow.std() < 0.4 and 0.6 < wide.std() < 1.3


@pytest.mark.slow
def test_no_shocks(run, saved):
    usual, without = (projected(run, saved / "annual.nc", flag) for flag in ("", "--no-shocks"))
    assert (usual.attrs["shocks"], without.attrs["shocks"]) == ("with", "without")
    moved = np.log(usual.qx / without.qx).sel(age=70)
    assert 0.002 < moved.std() < 0.2


@pytest.mark.slow
def test_closure(run, saved):
    law, logistic = (
        projected(run, saved / "default.nc", f"--closure {rule}") for rule in ("law", "logistic")
    )
    ratio = (logistic.qx / law.qx).median(["chain", "draw"])
    assert ratio.sel(age=80) == 1 and abs(ratio.sel(age=110) - 1) > 0.02


@pytest.mark.slow
def test_longevity_quantile(run, saved):
    falls = []
    for quantile in (0.9, 0.1):
        run(
            f"project {saved / 'annual.nc'} --years 2020-2030 --export-scale s.csv "
            f"--longevity-quantile {quantile}"
        )
        falls.append(pd.read_csv("s.csv").query("age == 70").improvement.mean())
    assert falls[0] > falls[1] + 0.005


@pytest.mark.slow
def test_stack(run, saved):
    fits = f"{saved / 'default.nc'} {saved / 'no_drift.nc'}"
    assert "one cell" in run(f"project {fits} --years 2020 --stack loo").out
    assert "one band" in run(f"project {fits} --years 2020 --stack bands").out


@pytest.mark.slow
def test_repair(run):
    table = counts(1e6, years=range(2010, 2016), sexes=["male"], ages=range(60, 70))
    table.loc[25, "deaths"] *= 1.5
    bm.fit(bm.read(table), "apc", **QUICK).save("fit.nc")
    refitted = []
    for flag in ("", "--repair"):
        run(f"compare fit.nc {flag} --out scores.csv")
        refitted.append(pd.read_csv("scores.csv").refitted.item())
    assert refitted[0] == 0 < refitted[1]


@pytest.mark.slow
def test_horizon(run):
    for horizon, scored in ((10, {10}), (20, {10, 20})):
        run(
            "backtest tables.csv --ages 60-89 --quick --draws 30 --origins 1990 --horizon "
            f"{horizon} --out s.csv"
        )
        assert set(pd.read_csv("s.csv").horizon) == scored


def liability(run, fit, members, flags):
    run(f"value {fit} {members} --year 2020 {flags} --out value.nc")
    return xr.load_dataset("value.nc").liability.mean().item()


@pytest.mark.slow
def test_interest_and_escalation(run, saved):
    """Pensions that rise as fast as they are discounted are worth what level ones are at no interest."""
    level, cancelling, discounted = (
        liability(run, saved / "default.nc", saved / "members.csv", flags)
        for flags in ("--interest 0", "--interest 0.04 --escalation 0.04", "--interest 0.04")
    )
    assert cancelling == pytest.approx(level) and discounted < 0.8 * level


@pytest.mark.slow
def test_population(run, saved):
    regions = {"North": 1.3, "South": 1.0}
    table = pd.concat(
        counts(years=[2019], shocks={2019: ratio}, **OLD_MEN).assign(region=name)
        for name, ratio in regions.items()
    )
    bm.fit(bm.read(table), **QUICK).save("regions.nc")
    north, south = (
        liability(run, "regions.nc", saved / "members.csv", f"--population {name}") for name in regions
    )
    assert 0.8 < north / south < 0.95


def test_born_by(run):
    Path("people.csv").write_text("sex,date of birth,date of death\nmale,25/06/18,\n")
    for year, youngest in ((1999, 100), (2018, 0)):
        counted = printed_table(
            run(f"exposures people.csv --start 2019-01-01 --end 2019-12-31 --born-by {year}")
        )
        assert counted.query("exposure > 0").age.min() == youngest


def test_revalue(run):
    """A pension that ended in 2010 has missed the rises of 2011 to 2019."""
    rows = [
        "sex,date of birth,date of death,pension",
        "male,1930-06-25,2010-01-01,1000",
        "male,1940-06-25,,1000",
    ]
    Path("people.csv").write_text("\n".join(rows))
    line = "exposures people.csv --start 2010-01-01 --end 2019-12-31"
    frozen, raised = (
        printed_table(run(f"{line} {flag}")).deaths_amount.sum() for flag in ("", "--revalue 0.03")
    )
    assert raised / frozen == pytest.approx(1.03**9, rel=0.005)


@pytest.mark.slow
def test_age(run, saved):
    gains = {}
    for age in (60, 80):
        run(f"decompose {saved / 'default.nc'} --between 1970 2010 --age {age} --out parts.csv")
        gains[age] = pd.read_csv("parts.csv", index_col="age")["median"]["all"]
    lives = bm.life_table(bm.read(rates([1970, 2010], ["male"], range(111)))).ex.diff("epoch")
    assert gains == pytest.approx({age: lives.sel(age=age).item() for age in gains}, rel=0.15)


@pytest.mark.slow
def test_law(run, elt):
    """Kostaki's law holds the first as a special case, and real humps are skewed."""
    table = elt.qx.sel(epoch="2000-2002", sex="male", age=slice(85)).values
    misfit = {}
    for law in ("hp", "kostaki"):
        graduated = printed_table(run(f"graduate --from-year 2000 --sexes male --law {law}")).qx[:86]
        misfit[law] = ((graduated / table - 1) ** 2).sum()
    assert misfit["kostaki"] < 0.7 * misfit["hp"]
