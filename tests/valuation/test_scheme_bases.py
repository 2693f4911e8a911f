"""From a scheme's records, through its fit, to its value."""

import warnings

import numpy as np
import pandas as pd
import pytest
from synthetic import CASES, QUICK, counts, noted

import bayes_mortality as bm
from bayes_mortality.cli import main

PEOPLE = CASES / "people"
DECADE = "2010-01-01", "2019-12-31"
ELT_16 = bm.load_elt().isel(epoch=[-1])
FEW = {"draws": 50, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def nation():
    return bm.fit(bm.read(counts(years=range(2010, 2020), ages=range(50, 101))), **QUICK)


@pytest.fixture(scope="module")
def scheme(nation):
    return bm.fit(bm.read(counts(2000, years=range(2015, 2020), ages=range(60, 95))), reference=nation, **FEW)


def overall(data):
    return bm.fit(data, reference=ELT_16, **FEW).experience().xs("all", level="ages")


def test_a_death_on_a_birthday_is_counted():
    assert overall(bm.exposures(PEOPLE / "birthday_death.csv", *DECADE)).actual["male"] == 3


def test_each_sex_has_its_own_unit_and_its_real_deaths():
    rows = pd.read_csv(PEOPLE / "amounts_by_sex.csv").query("sex == 'female'")
    women = overall(bm.exposures(PEOPLE / "amounts_by_sex.csv", *DECADE)).loc["female"]
    paid = rows.pension[rows["date of death"].notna()]
    # Kish's effective number, which is itself noisy, since it rests on those who happened to die.
    assert women.actual == pytest.approx(paid.sum() ** 2 / (paid**2).sum(), rel=0.1)
    assert (women.deaths_by_lives, women.actual_amount) == pytest.approx((931, paid.sum()))
    assert women.actual_amount / women.expected_amount == pytest.approx(women.crude, rel=1e-5)


def test_the_pensions_of_the_dead_are_checked_and_revalued():
    with pytest.raises(bm.InputError, match=r"lines \d+, .*died with a pension of 0"):
        bm.exposures(PEOPLE / "zero_pension_at_death.csv", *DECADE)
    with pytest.raises(bm.InputError, match="smaller for each year since their death"):
        bm.exposures(PEOPLE / "frozen_pensions.csv", *DECADE)
    with warnings.catch_warnings(action="error"):
        frozen = bm.exposures(PEOPLE / "frozen_pensions.csv", *DECADE, revalue=0)
        raised = bm.exposures(PEOPLE / "frozen_pensions.csv", *DECADE, revalue=0.03)
    before, after = (data.deaths.sum() / (data.exposure * ELT_16.qx[:, 0]).sum() for data in (frozen, raised))
    assert after / before == pytest.approx(0.79 / 0.715, rel=0.01)


@pytest.mark.slow
def test_a_fit_remembers_the_column_of_its_populations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = PEOPLE / "wrong_by_column.csv"
    main(f"exposures {records} --start {DECADE[0]} --end {DECADE[1]} --by executive --out e.csv".split())
    bm.fit(bm.read("e.csv"), reference=ELT_16, **FEW).save("fit.nc")
    fit = bm.load("fit.nc")
    members = pd.read_csv(records)[:300]
    found, right = (bm.value(fit, members, 2020, 0.03, 1, population=name) for name in (None, "executive"))
    np.testing.assert_array_equal(found.liability, right.liability)
    with pytest.raises(bm.InputError, match="no column 'executive'"):
        bm.value(fit, members.drop(columns="executive"), 2020, 0.03)


def test_names_come_back_as_they_were(tmp_path):
    path = tmp_path / "e.csv"
    main(f"exposures {PEOPLE}/signed_bands.csv --start {DECADE[0]} --by band --out {path}".split())
    assert sorted(bm.read(path).population.values) == ["+5k", "-5k"]


def test_one_large_pension_is_not_taken_for_an_open_group():
    data = bm.exposures(PEOPLE / "amounts_by_sex.csv", *DECADE)
    with warnings.catch_warnings(action="error"):
        assert bm.read(data).age.max() == 101


def test_a_static_table_improves_from_when_the_deaths_were_seen():
    data = bm.read(PEOPLE / "static_table_counts.csv")
    years = range(2020, 2071)
    static = bm.fit(data, reference=ELT_16, **FEW).project(years, 1, improvement=0.02, improvement_sd=0)
    assert bm.annuity(static, 70, 2020, 0.03).mean().item() == pytest.approx(13.32, rel=0.005)


def test_ages_below_the_data_take_the_reference(scheme, nation):
    def first_rates(fit, age):
        return bm.cohort_life_table(fit, age, 2020).qx.sel(age=age, sex="female")

    with noted("ratio at 60 carried down"):
        younger = first_rates(scheme, 50)
    oldest = first_rates(scheme, 60)
    ratios = [own.median() / first_rates(nation, age).median() for own, age in ((younger, 50), (oldest, 60))]
    assert ratios[0] == pytest.approx(ratios[1].item(), rel=0.03)
    assert np.log(younger).std() > 1.2 * np.log(oldest).std()


@pytest.mark.parametrize(("age", "said"), [(58, "carried down"), (40, "Below 50 they are assumed")])
def test_a_young_spouse_does_not_stop_a_valuation(scheme, age, said):
    man = pd.DataFrame({"sex": ["M"], "age": 70, "pension": 1, "spouse share": 0.5, "spouse age": age})
    result = bm.value(scheme, man, 2020, 0.03, 1)
    spouse = {"second_age": age, "second_sex": "female", "spouse_share": 0.5}
    expected = bm.annuity(scheme, 70, 2020, 0.03, **spouse).sel(sex="male")
    np.testing.assert_allclose(result.liability, expected, rtol=1e-5)
    assert said in result.attrs["understood"]


@pytest.mark.slow
def test_what_an_auditor_needs(scheme, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    members = pd.DataFrame(
        {"sex": list("MFMF"), "age": [66, 70, 80, 90], "pension": 1e4, "site": list("aab=")}
    )
    members.assign(reversion=0.5, remark="x").to_csv("m.csv", index=False)
    scheme.save("fit.nc")
    result = bm.value(scheme, "m.csv", 2020, 0.03, 7, by="site")
    alone = bm.value(scheme, pd.read_csv("m.csv")[:2], 2020, 0.03, 7).liability
    np.testing.assert_allclose(result.liability_by.sel(site="a"), alone)
    np.testing.assert_allclose(result.liability_by.sum("site"), result.liability)

    assert main(["value", "fit.nc", "m.csv", "--seed", "7", "--by", "site", "--out", "flows.csv"]) == 0
    flows = pd.read_csv("flows.csv")
    discounted = flows["mean"] @ 1.03 ** (2020 - flows.year)
    assert [discounted, flows.present_value.sum()] == pytest.approx([result.liability.mean().item()] * 2)
    printed = "".join(capsys.readouterr())
    assert printed.count("not used: 'remark'") == printed.count("a wife is 3 years younger") == 1

    assert main(["value", "fit.nc", "m.csv", "--seed", "7", "--by", "site", "--out", "v.html"]) == 0
    page = (tmp_path / "v.html").read_text()
    future = scheme.project(range(2020, 2076), random_seed=7)
    expectancy = bm.cohort_life_table(future, 65, 2020).ex.sel(sex="male", age=65).mean()
    for words in (
        "Seed: 7",
        "A/E, male",
        "is a ratio to",
        "dies independently",
        f"male: {expectancy:.1f} at 65",
    ):
        assert words in page
