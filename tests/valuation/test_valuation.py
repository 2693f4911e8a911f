import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import rates

import bayes_mortality as bm
from bayes_mortality.cli import main

SAMPLE, AGES = ["chain", "draw"], np.arange(20, 121)
BASE = bm.read(rates([2015], ages=range(50, 120)))


def makeham(age, years):
    return np.exp(-0.00022 * years - 2.7e-6 * 1.124**age * (1.124**years - 1) / np.log(1.124))


STANDARD = xr.DataArray(1 - makeham(AGES, 1), {"age": AGES}, name="qx").to_dataset()


def alive(age, years):
    """Survival in the standard table, with deaths spread evenly over each year of age."""
    lx = np.r_[makeham(20, np.arange(101)), 0]
    return np.interp(age + years, np.arange(20, 122), lx) / np.interp(age, np.arange(20, 122), lx)


def test_the_standard_ultimate_life_table():
    """As published by the Society of Actuaries, at 5%."""
    assert bm.annuity(STANDARD, 65, None, 0.05) == pytest.approx(13.5498, abs=5e-5)
    assert bm.assurance(STANDARD, 65, None, 0.05) == pytest.approx(0.35477, abs=5e-6)
    assert bm.annuity(STANDARD, 65, None, 0.05, term=10) == pytest.approx(7.8435, abs=5e-5)
    assert bm.annuity(STANDARD, 65, None, 0.05, second_age=65, status="joint") == pytest.approx(
        11.6831, abs=5e-5
    )


@pytest.mark.parametrize("due", [True, False])
def test_an_annuity_is_its_direct_sum(due):
    value = bm.annuity(
        STANDARD, [60.25, 71], 2030, 0.03, due=due, term=10, deferred=5, frequency=12, escalation=0.02
    )
    for age in (60.25, 71):
        times = [(5 + (k + (not due)) / 12, 1.02 ** (k // 12)) for k in range(120)]
        assert value.sel(age=age) == pytest.approx(
            sum(rise / 12 * 1.03**-t * alive(age, t) for t, rise in times), abs=1e-10
        )


def test_two_lives_and_a_yield_curve_are_their_direct_sums():
    t, curve = np.arange(60.0), {1: 0.01, 3: 0.03}
    v = np.r_[1, 1 / 1.01, (1.01 * 1.03**3) ** -0.5, 1.03 ** -t[3:]]
    x, y = alive(70.5, t), alive(66, t)
    for options, in_force in (
        ({"status": "last_survivor"}, x + y - x * y),
        ({"spouse_share": 0.6}, x + 0.6 * y * (1 - x)),
    ):
        assert bm.annuity(STANDARD, 70.5, None, curve, second_age=66, **options) == pytest.approx(
            v @ in_force, abs=1e-10
        )
    first_death = bm.assurance(STANDARD, 70.5, None, [0.01, 0.02], second_age=66, status="joint", term=3)
    assert first_death == pytest.approx(-np.diff((x * y)[:4]) @ [1 / 1.01, 1.02**-2, 1.02**-3], abs=1e-12)


def test_a_short_table_is_closed_and_an_open_group_keeps_its_expectancy():
    table = rates([2015], ["male"], range(60, 86))
    opened = bm.read(
        table.assign(mx=(table.qx / (1 - table.qx / 2)).where(table.age < 85, 0.2)).drop(columns="qx"),
        open_last=True,
    )
    assert bm.annuity(opened, 85, None, 0).item() - 0.5 == pytest.approx(5, abs=0.01)


@pytest.mark.slow
def test_a_fit_is_projected_as_far_as_is_needed(small_fit):
    whole = small_fit.project(range(2003, 2093), 1)
    xr.testing.assert_allclose(bm.annuity(small_fit, 30, 2003, 0.03), bm.annuity(whole, 30, 2003, 0.03))
    xr.testing.assert_allclose(
        bm.cohort_life_table(small_fit, 30, 2003).ex, bm.cohort_life_table(whole, 30, 2003).ex
    )
    by_default = bm.annuity(small_fit.project(random_seed=1), 65, 2003, 0.03)
    xr.testing.assert_allclose(by_default, bm.annuity(whole, 65, 2003, 0.03), atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"age": "old"},
        {"age": 10},
        {"interest": 3},
        {"interest": [[0.1]]},
        {"term": -1},
        {"frequency": 0},
        {"status": "joint"},
    ],
)
def test_bad_terms_are_refused(options):
    with pytest.raises(bm.InputError):
        bm.annuity(STANDARD, **{"age": 65, "year": None, "interest": 0.03} | options)


def test_a_fixed_improvement_a_multiplier_and_a_rating():
    improved, base = bm.improve(BASE, 0.015), BASE.qx.squeeze("epoch", drop=True)
    assert list(improved.year.values[[0, -1]]) == [2015, 2085]
    np.testing.assert_allclose(improved.qx.sel(year=2030, age=base.age), base * 0.985**15, rtol=1e-12)
    np.testing.assert_allclose(
        bm.annuity(bm.improve(BASE, 0), 65, 2030, 0.03), bm.annuity(BASE, 65, None, 0.03).squeeze()
    )
    rated = bm.improve(BASE, multiplier=0.9, age_rating=2).qx.sel(year=2020, age=68)
    np.testing.assert_allclose(rated, 0.9 * base.sel(age=70))


def test_a_published_scale_by_age_and_year(tmp_path):
    (tmp_path / "scale.csv").write_text(
        "Improvement rates, males\nAge,2016,2017+\n≤ 60,0.01,0.02\n61,0.03,0.04\n", "utf-8"
    )
    male = BASE.sel(sex=["male"])
    ratio = (bm.improve(male, tmp_path / "scale.csv").qx.sel(year=2019) / male.qx).squeeze().sel(age=[50, 90])
    np.testing.assert_allclose(ratio, [0.99 * 0.98**3, 0.97 * 0.96**3])
    with pytest.raises(bm.InputError, match="no sex female"):
        bm.improve(BASE, tmp_path / "scale.csv")


@pytest.mark.slow
def test_improvements_along_a_fits_own_paths(small_fit):
    paths = small_fit.project(range(2015, 2086), 1).qx.sel(age=70)
    expected = paths.sel(year=2040) / paths.sel(year=2015) * BASE.qx.sel(age=70).squeeze("epoch", drop=True)
    np.testing.assert_allclose(bm.improve(BASE, small_fit).qx.sel(year=2040, age=70), expected)


@pytest.mark.parametrize("name", ["scale.csv", "scale.xlsx"])
def test_an_exported_scale_reads_back_to_the_same_rates(small_fit, tmp_path, name):
    future = small_fit.project(range(2010, 2020), 1)
    bm.export_scale(future, tmp_path / name)
    qx = future.qx.quantile(0.5, SAMPLE)
    np.testing.assert_allclose(
        bm.improve(qx.sel(year=2010), tmp_path / name).qx.sel(year=qx.year), qx, rtol=1e-12
    )


def members(count, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "sex": rng.choice(["M", "F"], count),
        "age": rng.uniform(58, 95, count),
        "pension": rng.lognormal(9, 0.5, count),
    }
    return pd.DataFrame(columns | {"retirement age": 65, "spouse share": rng.choice([0, 0.5], count)})


def test_the_liability_is_the_sum_of_the_members_annuities(small_fit):
    people, future = members(6), small_fit.project(range(2010, 2080), 1)
    result, total = bm.value(future, people, 2010, 0.03, 1, escalation=0.02), 0
    for sex, age, pension, _, share in people.to_numpy():
        own, other = ("male", "female")[:: 1 if sex == "M" else -1]
        spouse = {"second_age": age + (-3 if sex == "M" else 3), "second_sex": other, "spouse_share": share}
        total += pension * bm.annuity(
            future, age, 2010, 0.03, deferred=max(65 - age, 0), escalation=0.02, **spouse
        ).sel(sex=own)
    np.testing.assert_allclose(result.liability, total, rtol=1e-10)
    np.testing.assert_allclose(
        result.cash_flow.sum("year"),
        bm.value(future, people, 2010, 0.0, 1, escalation=0.02).liability,
        rtol=1e-10,
    )


def test_chance_agrees_with_a_simulation_life_by_life_and_falls_with_size():
    people, rng, t = members(40), np.random.default_rng(1), np.arange(70)
    paid = np.zeros(20_000)
    for sex, age, pension, _, share in people.to_numpy():
        times = max(65 - age, 0) + t
        own, spouse = (
            rng.random((len(paid), 1)) < alive(x, times) for x in (age, age + (-3 if sex == "M" else 3))
        )
        paid += pension * (own + share * (spouse & ~own)) @ 1.03**-times
    small, large = (
        bm.value(STANDARD, pd.concat([people] * copies), 2030, 0.03, 1).outcome for copies in (1, 25)
    )
    assert small.mean() == pytest.approx(paid.mean(), rel=0.005) and small.std() == pytest.approx(
        paid.std(), rel=0.05
    )
    assert large.std() / large.mean() == pytest.approx(float(small.std() / small.mean()) / 5, rel=0.07)


@pytest.mark.slow
def test_the_spread_is_put_down_to_its_true_source():
    rng, people = np.random.default_rng(0), members(3000)
    factor, base = (
        xr.DataArray(rng.normal(size=(1, 400)), dims=SAMPLE),
        bm.improve(BASE, 0).qx.sel(year=slice(2015, 2085)),
    )
    noise = 1 + 1e-6 * factor.copy(data=rng.normal(size=(1, 400)))
    for source, qx in (
        ("level", base * np.exp(0.2 * factor)),
        ("trend", base * noise * np.exp(0.02 * factor * (base.year - 2015))),
        ("chance", base * noise),
    ):
        future = qx.clip(max=1).where(qx.age < 120, 1).to_dataset(name="qx").transpose(*SAMPLE, ...)
        assert bm.value(future, people, 2015, 0.03, 1).share.sel(source=source) > 0.9


@pytest.mark.parametrize("written", ["1960-07-02", "02/07/1960", "2 Jul 1960", datetime.date(1960, 7, 2)])
def test_dates_of_birth(written):
    people = pd.DataFrame(
        {"Gender": ["Women", "m"], "Date of birth": [written, "31/12/1950"], "Pension": ["£1,200.50", 0]}
    )
    assert bm.value(STANDARD, people, 2030, 0.03, 1).liability[0, 0] == pytest.approx(
        1200.5 * bm.annuity(STANDARD, 69.5, None, 0.03)
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "m,01/02/1950,10\nf,03/04/1951,10",
            "line 2, column 2: no date shows whether the day or the month.*--date-order dmy",
        ),
        ("m,13/02/1950,10\nf,02/13/1951,10", "line 3, column 2: .*not a date in the order"),
        ("m,13/02/50,10", "line 2, column 2: .*no century"),
        ("m,1950-01-01,10\nx,1950-01-01,10", "line 3, column 1: the sex"),
        ("m,1950-01-01,10\n,1950-01-01,10", "line 3, column 1: the sex"),
        ("m,1950-01-01,", "line 2, column 3: the pension is missing"),
        ("m,1950-01-01,1,200", "line 2: has more cells"),
        ("m,1950-01-01,10\nm,2020-01-01,10", "line 3: the rates start at age 20"),
    ],
)
def test_a_bad_member_is_named(tmp_path, rows, message):
    (tmp_path / "members.csv").write_text(f"sex,dob,pension\n{rows}\n")
    with pytest.raises(bm.InputError, match=f"members.csv, {message}"):
        bm.value(STANDARD, tmp_path / "members.csv", 2030, 0.03)


@pytest.mark.slow
def test_the_command_reports_no_members_details(small_fit, tmp_path, capsys):
    small_fit.save(tmp_path / "fit.nc")
    (tmp_path / "m.csv").write_text(
        "Scheme members\nName;Sex;Age;Pension\nQuixotic;M;70,5;12345,67\nTotal;;;12345,67\n", "utf-16"
    )
    assert main(f"value {tmp_path}/fit.nc {tmp_path}/m.csv --out {tmp_path}/v.html".split()) == 0
    printed, page = capsys.readouterr(), (tmp_path / "v.html").read_text()
    expected = 12345.67 * bm.annuity(small_fit, 70.5, 2003, 0.03).sel(sex="male").mean().item()
    assert (
        f"{expected:,.0f}" in page and "99.5%" in printed.out and "line 4: is taken as a total" in printed.err
    )
    assert "Quixotic" not in page + printed.out and "12345" not in page
