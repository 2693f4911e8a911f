"""From records to deaths and exposure."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from synthetic import QUICK, SHARED, records

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.model.data.amounts import amounts_unit

START = date(2019, 3, 1)
END = date(2021, 2, 28)
SPELLS = st.lists(
    st.tuples(
        st.dates(date(1947, 1, 1), date(1952, 12, 31)) | st.just(date(1948, 2, 29)),
        st.dates(date(2018, 6, 1), date(2021, 6, 1)),
        st.integers(0, 900) | st.sampled_from([0, None]),
        st.booleans(),
    ),
    max_size=4,
).map(lambda spells: [(date(1950, 1, 1), date(2018, 1, 1), None, False), *spells])


def frame(spells):
    rows = [
        (
            k,
            "F",
            born,
            entry,
            None if days is None else entry + timedelta(days),
            "died" if died and days is not None else "alive",
        )
        for k, (born, entry, days, died) in enumerate(spells)
    ]
    return pd.DataFrame(rows, columns=["id", "sex", "dob", "date of entry", "date of exit", "status"])


@given(SPELLS)
@example(
    [
        (date(1950, 6, 1), date(2019, 1, 1), 517, True),
        (date(1948, 2, 29), END, 0, True),
        (START.replace(1950), START, 730, True),
    ]
)
@pytest.mark.slow
def test_it_agrees_with_a_count_day_by_day(spells):
    def cell(born, day):
        return day.year, day.year - born.year - ((day.month, day.day) < (born.month, born.day))

    days = Counter()
    deaths = Counter()
    for _, _, born, entry, left, status in frame(spells).itertuples(index=False):
        for day in (START + timedelta(k) for k in range((END - START).days + 1)):
            days[cell(born, day)] += entry <= day and (left is None or day < left)
            deaths[cell(born, day)] += day == left and status == "died"
    data = bm.exposures(frame(spells), START, END).swap_dims(epoch="year").isel(sex=0)
    for name, expected, unit in (("exposure", days, 365.25), ("deaths", deaths, 1)):
        found = (unit * data[name]).to_series().round(6)
        assert found[found > 0].to_dict() == dict(+expected)


@given(SPELLS, st.floats(0, 1))
@pytest.mark.slow
def test_cutting_spells_in_two_changes_nothing(spells, share):
    whole = frame(spells)
    cuts = [entry + timedelta(int(share * (700 if days is None else days))) for _, entry, days, _ in spells]
    halves = [
        whole.assign(**{"date of entry": cuts}),
        whole.assign(**{"date of exit": cuts, "status": "alive"}),
    ]
    xr.testing.assert_allclose(bm.exposures(pd.concat(halves), START, END), bm.exposures(whole, START, END))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,m,1950-01-01,2016-01-01,2015-01-01,alive", "line 3: the dates are out of order"),
        ("2,m,2017-01-01,2016-01-01,,alive", "line 3: the dates are out of order"),
        ("2,m,1950-01-01,2016-01-01,,dead", "line 3: a death has no date"),
        ("1,m,1950-01-01,2016-01-01,,alive", "line 3: the spell overlaps"),
        ("1,m,1950-01-01,2018-01-01,,alive", "line 3: .*follows a death"),
    ],
)
def test_faults_are_named_by_row(tmp_path, row, message):
    path = tmp_path / "r.csv"
    path.write_text(f"id,sex,dob,entry,exit,status\n1,m,1950-01-01,2015-01-01,2017-01-01,dead\n{row}\n")
    with pytest.raises(bm.InputError, match=f"r.csv, {message}"):
        bm.exposures(path, "2015-01-01", "2019-12-31")


def test_a_death_after_leaving_is_not_counted():
    one = pd.DataFrame(
        {"sex": ["F"], "dob": "1950-01-01", "date of exit": "2016-01-01", "date of death": "2016-01-02"}
    )
    data = bm.exposures(one, "2015-01-01", "2019-12-31")
    assert (data.deaths.sum(), 365.25 * data.exposure.sum()) == pytest.approx((0, 365))


def test_late_reports_are_warned_of(recwarn):
    lives = records(20_000).drop(columns="band")
    bm.exposures(lives, "2010-01-01", "2019-12-31")
    assert not [own for own in recwarn if own.category is bm.MortalityWarning]
    lives.loc[lives["date of death"] > "2019-11-15", "date of death"] = pd.NaT
    with pytest.warns(bm.MortalityWarning, match="Deaths may be reported late"):
        bm.exposures(lives, "2010-01-01", "2019-12-31")


def test_amounts_carry_their_variance_through_the_command(tmp_path):
    """For these pensions, mean(pension**2) / mean(pension) is 12,000."""
    lives = records(20_000).assign(pension=np.random.default_rng(1).gamma(2, 4000, 20_000))
    lives.to_csv(tmp_path / "r.csv", index=False)
    assert (
        main(
            f"exposures {tmp_path}/r.csv --start 2010-01-01 --end 2019-12-31 "
            f"--by band --out {tmp_path}/e.csv".split()
        )
        == 0
    )
    data = bm.exposures(lives, "2010-01-01", "2019-12-31", "band")
    xr.testing.assert_allclose(bm.read(tmp_path / "e.csv"), data)
    assert data.deaths.sum() == pytest.approx(lives.pension[lives["date of death"].notna()].sum())
    assert amounts_unit(data.sel(population="A"))[0] == pytest.approx(12_000, rel=0.03)


@pytest.mark.slow
def test_a_known_ratio_is_recovered_and_each_member_gets_their_own_rates():
    fit = bm.fit(bm.exposures(records(30_000, last=2016), "2012-01-01", "2016-12-31", "band"), **QUICK)
    ratio = fit.experience().xs(("male", "all"), level=["sex", "ages"])["median"]
    assert ratio["B"] / ratio["A"] == pytest.approx(1.5, rel=0.06)
    members = pd.DataFrame({"sex": "M", "age": [70, 75], "pension": 1, "Band": ["A", "B"]})
    apart = sum(
        bm.value(fit, members[k : k + 1], 2017, 0.03, 1, population=name).liability
        for k, name in enumerate("AB")
    )
    np.testing.assert_allclose(bm.value(fit, members, 2017, 0.03, 1).liability, apart, rtol=1e-6)


@pytest.mark.slow
def test_sundsvall(tmp_path):
    if not (path := SHARED / "populations/sundsvall_records.csv").exists():
        pytest.skip("the records are not beside this checkout")
    data = bm.exposures(path, by="marital status")
    assert (data.deaths.sum(), data.exposure.sum()) == pytest.approx((1971, 37822), abs=0.5)
    bm.write_report(bm.fit(data, **QUICK), tmp_path / "report.html")
    assert "widow" in (tmp_path / "report.html").read_text()


def test_an_empty_column_of_statuses_is_refused():
    rows = pd.DataFrame(
        {"sex": "F", "date of birth": "1940-06-27", "date of exit": ["2012-08-18"], "status": ""}
    )
    with pytest.raises(bm.InputError, match="no column says who died"):
        bm.exposures(rows, "2010-01-01", "2019-12-31")
