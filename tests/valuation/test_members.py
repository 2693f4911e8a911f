"""Files of members as administrators export them. The same facts, told another way, give the same value."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import CASES, noted

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.errors import held_back

BASIS = bm.improve(bm.load_elt().sel(epoch="2000-2002"), 0.01)
PLAIN = pd.read_csv(CASES / "members/plain.csv")


def worth(members, interest=0.03, **options):
    members = CASES / "members" / members if isinstance(members, str) else members
    return bm.value(BASIS, members, 2027, interest, 1, **options).liability.mean().item()


@pytest.mark.parametrize(
    ("name", "plain", "times"),
    [
        *((name, "plain", 1) for name in ("retirement_date", "retirement_heading", "dead_and_transferred")),
        *((name, "plain", 1) for name in ("monthly_column", "monthly_heading", "age_at_entry", "tranches")),
        ("serial_dates", "plain", 1),
        ("grouped", "plain", 10),
        ("retired_early", "retired_early_plain", 1),
        ("spouse_per_cent", "spouse_plain", 1),
        ("spouse_amount", "spouse_plain", 1),
    ],
)
def test_each_case_is_worth_its_plain_twin(name, plain, times):
    assert worth(f"{name}.csv") == pytest.approx(times * worth(f"{plain}.csv"), rel=1e-9)


def test_a_spouses_date_of_birth_is_their_age():
    table = pd.read_csv(CASES / "members/spouse_born.csv")
    born = pd.to_datetime(table.pop("Spouse DOB"), dayfirst=True)
    ages = (pd.Timestamp("2027-01-01") - born).dt.days / 365.25
    assert worth("spouse_born.csv") == pytest.approx(worth(table.assign(**{"Spouse Age": ages})), rel=1e-4)
    assert worth("spouse_born.csv") == pytest.approx(worth("spouse_born_plain.csv"), rel=0.01)


def test_the_current_age_is_the_age():
    table = pd.read_csv(CASES / "members/two_ages.csv")
    with noted("not used: 'Age at Leaving'"):
        assert worth("two_ages.csv") == worth(
            table.drop(columns="Age at Leaving").rename(columns={"Current Age": "age"})
        )


def test_repeats_are_refused():
    with pytest.raises(bm.InputError, match="lines 8, 9: repeats an earlier member"):
        worth("repeated_members.csv")
    with pytest.raises(bm.InputError, match=r"hold the same people.*sheet='2026'"):
        worth("two_years.xlsx")
    assert worth("two_years.xlsx", sheet="2026") == pytest.approx(worth("plain.csv"))


def test_the_user_settles_columns_and_labels():
    table = PLAIN.set_axis(["Kön", "Född", "Belopp", "Ålder"], axis=1).replace({"M": "man.", "F": "kvinna"})
    table["Ref"] = list("abcdeX")
    columns = {
        "Kön": "sex",
        "B": "date of birth",
        "Belopp": "pension",
        "Ålder": "retirement age",
        "Ref": None,
    }
    with held_back() as said:
        value = worth(table, columns=columns, labels={"kvinna": "female", "X": None})
    assert value == pytest.approx(worth(PLAIN[:5]))
    assert said == ["the DataFrame, index 5 (1 in all): left out by their label."]
    with pytest.raises(bm.InputError, match=r"no column is headed or lettered 'Kon'.*'Belopp'"):
        worth(table, columns=columns | {"Kon": "sex"})


@pytest.mark.parametrize(
    ("table", "blank", "filled"),
    [
        (PLAIN.rename(columns={"pension": "Gross"}), "<heading-1>", "'Gross'"),
        (PLAIN.assign(Status="XQ"), "<meaning>", "'pensioner'"),
    ],
)
def test_a_refusal_ends_with_a_blank_that_works_once_it_is_filled(table, blank, filled):
    with pytest.raises(bm.InputError) as refusal:
        worth(table)
    name, option = re.search(r"(\w+)=(\{.*\})$", str(refusal.value)).groups()
    with pytest.raises(SyntaxError):
        ast.literal_eval(option)
    expected = PLAIN.drop(columns="retirement age") if "Status" in table else PLAIN
    settled = {name: ast.literal_eval(option.replace(blank, filled))}
    assert worth(table, **settled) == pytest.approx(worth(expected))


def test_an_age_on_another_day_is_not_taken_in_silence():
    table = pd.DataFrame({"sex": ["M"], "Age at 31/12/2020": [70], "pension": [1]})
    with pytest.raises(bm.InputError, match="not the age on 1 January 2027"):
        worth(table)
    assert worth(table.rename(columns={"Age at 31/12/2020": "Age at 31/12/2026"})) > 0


@pytest.mark.slow
def test_the_command_opens_with_what_was_understood(small_fit, tmp_path, capsys):
    small_fit.save(tmp_path / "fit.nc")
    command = f"value {tmp_path}/fit.nc {CASES}/members/dead_and_transferred.csv --year 2027 --frequency 12"
    assert main([*command.split(), "--column", "NRA=retirement age", "--out", f"{tmp_path}/v.html"]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "v.html").read_text()):
        assert "In all: 6, of mean age 65.0, with pensions of 69,000" in text
        assert "Left out: 1 dead, 1 transferred" in text
        assert "12,000" not in text


PEOPLE = st.lists(
    st.fixed_dictionaries(
        {
            "sex": st.sampled_from(["male", "female"]),
            "age": st.floats(30, 110),
            "pension": st.floats(1, 1e5),
            "retirement age": st.sampled_from([60, 62.5, 65]),
            "spouse share": st.sampled_from([0, 0.5]),
            "spouse age": st.floats(25, 100),
        }
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(autouse=True)
def few_runs_of_chance(monkeypatch):
    monkeypatch.setattr("bayes_mortality.valuation.scheme._RUNS_OF_A_TABLE", 4)
    monkeypatch.setattr("bayes_mortality.valuation.scheme._FEWEST_FOR_TAIL", 4)


@given(PEOPLE, st.sampled_from([1, 4, 12]), st.sampled_from([0.03, [0.01, 0.05, 0.02]]))
@pytest.mark.slow
def test_a_scheme_is_the_sum_of_its_members_annuities(people, frequency, interest):
    terms = {"frequency": frequency, "escalation": 0.02}
    total = 0
    for own in people:
        other = "female" if own["sex"] == "male" else "male"
        spouse = {"second_age": own["spouse age"], "second_sex": other, "spouse_share": own["spouse share"]}
        wait = max(own["retirement age"] - own["age"], 0)
        each = bm.annuity(BASIS, own["age"], 2027, interest, deferred=wait, **terms, **spouse)
        total += own["pension"] * each.sel(sex=own["sex"]).item()
    assert worth(pd.DataFrame(people), interest, **terms) == pytest.approx(total, rel=1e-8)


@given(PEOPLE, st.floats(0.05, 0.45))
@pytest.mark.slow
def test_order_splits_groups_and_units_change_nothing(people, share):
    table = pd.DataFrame(people)
    split = pd.concat([table.assign(pension=table.pension * own) for own in (share, 1 - share)])[::-1]
    grouped = table.assign(pension=table.pension / 3e6, lives=3)
    np.testing.assert_allclose([worth(split), 1e6 * worth(grouped)], worth(table), rtol=1e-9)


@given(st.dates(pd.Timestamp("1930-01-01").date(), pd.Timestamp("1995-01-01").date()))
@pytest.mark.slow
def test_an_age_is_as_good_as_a_date_of_birth(born):
    age = (pd.Timestamp("2027-01-01") - pd.Timestamp(born)).days / 365.25
    one = {"sex": ["F"], "pension": 1, "nra": 65}
    assert worth(pd.DataFrame(one | {"dob": born})) == pytest.approx(
        worth(pd.DataFrame(one | {"age": age})), rel=1e-3
    )


@pytest.mark.parametrize("age", [50, 64, 65])
def test_a_value_is_continuous_in_age(age):
    def at(own):
        return worth(pd.DataFrame({"sex": ["M"], "age": own, "pension": 1, "nra": 65}))

    assert at(age - 0.01) == pytest.approx(at(age), rel=0.001)
    assert at(age - 1e-6) == pytest.approx(at(age + 1e-6), rel=1e-5)


def test_tranches_of_one_life_end_together(monkeypatch):
    monkeypatch.setattr("bayes_mortality.valuation.scheme._RUNS_OF_A_TABLE", 50)
    whole = pd.DataFrame({"id": [7], "sex": "M", "age": 70, "pension": 30})
    parts = pd.concat([whole.assign(pension=10), whole.assign(pension=20)])
    np.testing.assert_allclose(*(bm.value(BASIS, own, 2027, 0.03, 1).outcome for own in (whole, parts)))


def test_monthly_outcomes_average_to_the_liability(monkeypatch):
    monkeypatch.setattr("bayes_mortality.valuation.scheme._RUNS_OF_A_TABLE", 500)
    table = PLAIN.assign(lives=200, reversion=0.5)
    result = bm.value(BASIS, table, 2027, [0.01, 0.04], 1, frequency=12, escalation=0.02)
    assert result.outcome.mean() == pytest.approx(result.liability.mean().item(), rel=0.001)
