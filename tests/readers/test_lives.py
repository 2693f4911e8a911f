"""Exposure and value read one table of lives, however a file tells it."""

import re
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from schemes import FIRST, LAST, TELLINGS, counted, simulated
from synthetic import CASES, noted

import bayes_mortality as bm

BASIS = bm.load_elt().isel(epoch=-1)
PEOPLE = CASES / "people"
FILES = CASES / "files"


@pytest.fixture(autouse=True)
def few_runs_of_chance(monkeypatch):
    monkeypatch.setattr("bayes_mortality.valuation.scheme._RUNS_OF_A_TABLE", 4)


def worth(source, year=2020, **options):
    return bm.value(BASIS, source, year, 0.03, 1, **options).liability.mean().item()


def lived(source, start="2012-01-01", **options):
    data = bm.exposures(source, start, "2019-12-31", **options)
    return data.get("exposure_by_lives", data.exposure).sum().item()


def roll_forward(result):
    """Lives and pensions at the start, of entrants, changes, deaths and other exits, and at the end."""
    lines = [re.split(r"  +", line)[1:] for line in result.attrs["understood"].splitlines() if "  " in line]
    figures = [
        [np.nan if "few" in cell else float(cell.replace(",", "")) for cell in line] for line in lines[1:7]
    ]
    return np.array(figures)


@cache
def truth(seed, year):
    people = simulated(seed)

    def annuity(person):
        days = (date(person.born.year + 1, 1, 1) - date(person.born.year, 1, 1)).days
        age = year - person.born.year - (person.born.timetuple().tm_yday - 1) / days
        return bm.annuity(table.sel(sex={"F": "female", "M": "male"}[person.sex]), age, None, 0.03).item()

    table = bm.life_table(BASIS)
    in_force = [person for person in people if person.is_in_force(date(year, 1, 1))]
    return people, counted(people), sum(person.pension * annuity(person) for person in in_force), in_force


@pytest.mark.parametrize("telling", TELLINGS)
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]
)
def test_every_telling_gives_the_truth(telling, seed, tmp_path):
    year = 2019 + seed % 2
    people, counts, value, in_force = truth(seed, year)
    told = TELLINGS[telling](people)
    if isinstance(told, dict):
        with pd.ExcelWriter(path := tmp_path / "scheme.xlsx") as book:
            for name, rows in told.items():
                rows.to_excel(book, sheet_name=name, index=False)
    else:
        told.to_csv(path := tmp_path / "scheme.csv", index=False)

    data = bm.exposures(path, FIRST, LAST)
    found = data.drop_vars("qx").swap_dims(epoch="year").to_dataarray().to_series()
    assert found[found > 1e-9].to_dict() == pytest.approx(counts)
    valued = bm.value(BASIS, path, year, 0.03, 1)
    assert valued.liability.mean() == pytest.approx(value, rel=1e-9)

    def totals(chosen):
        chosen = list(chosen)
        return [
            len(chosen),
            sum(person.pension for person in chosen) if len(chosen) not in (1, 2) else np.nan,
        ]

    after = LAST + timedelta(1)
    lines = roll_forward(data)
    np.testing.assert_array_equal(lines[0], totals(p for p in people if p.is_in_force(FIRST)))
    np.testing.assert_array_equal(-lines[3], totals(p for p in people if p.dies and FIRST <= p.end <= LAST))
    np.testing.assert_array_equal(lines[5], totals(p for p in people if p.is_in_force(after)))
    np.testing.assert_array_equal(roll_forward(valued)[5], totals(in_force))
    for table in (lines, roll_forward(valued)):
        assert table[:5, 0].sum() == table[5, 0] and not abs(table[:5, 1].sum() - table[5, 1]) > 0


@pytest.mark.parametrize(
    ("name", "right", "year"),
    [
        ("spells_dead_valued", "spells_right", 2020),
        ("dead_after_valuation", "dead_after_valuation_right", 2019),
        ("spouse_annual_freq", "spouse_annual_freq_right", 2020),
        ("age_last", "age_last_right", 2020),
    ],
)
def test_each_case_is_worth_its_plain_twin(name, right, year):
    assert worth(PEOPLE / f"{name}.csv", year) == pytest.approx(worth(PEOPLE / f"{right}.csv", year))


def test_a_member_on_a_sheet_of_deaths_is_not_valued():
    alive = pd.read_excel(PEOPLE / "deaths_sheet.xlsx", engine="calamine")[:2]
    assert worth(PEOPLE / "deaths_sheet.xlsx") == pytest.approx(worth(alive))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sentinel_death.csv", "line 2: .*death is before the birth"),
        ("two_extracts.xlsx", "hold the same people"),
    ],
)
@pytest.mark.parametrize("read", [worth, lived])
def test_both_refuse_alike(name, words, read):
    with pytest.raises(bm.InputError, match=words):
        read(PEOPLE / name)


@pytest.mark.parametrize("read", [worth, lived])
def test_the_death_of_no_member_is_refused_by_both(read, tmp_path):
    members = pd.DataFrame({"id": ["A1"], "sex": "M", "dob": "1950-01-01", "pension": 1})
    with pd.ExcelWriter(path := tmp_path / "scheme.xlsx") as book:
        members.to_excel(book, sheet_name="Members", index=False)
        pd.DataFrame({"id": ["B7", "A1"], "dod": "2021-01-01"}).to_excel(
            book, sheet_name="Deaths", index=False
        )
    with pytest.raises(bm.InputError, match="'Deaths', row 2: no member has this identifier"):
        read(path)
    assert read(path, labels={"B7": None}) == read(members.assign(dod="2021-01-01"))


def test_a_sheet_of_periods_of_service_ends_no_pension(tmp_path):
    members = pd.DataFrame({"id": ["A1"], "sex": "M", "dob": "1950-01-01", "pension": 1})
    service = pd.DataFrame({"id": ["A1"], "start date": "1975-01-01", "end date": "2005-01-01"})
    with pd.ExcelWriter(path := tmp_path / "scheme.xlsx") as book:
        members.to_excel(book, sheet_name="Members", index=False)
        service.to_excel(book, sheet_name="History", index=False)
    with noted("'History' has no column .* It is not read"):
        assert worth(path) == worth(members)


def test_totals_tranches_and_the_start_of_a_pension():
    assert bm.exposures(
        PEOPLE / "count_total.csv", "2019-01-01", "2019-12-31"
    ).exposure.sum() == pytest.approx((365 * 1e6 + 364 * 2e4) / 365.25)
    tranches = bm.exposures(PEOPLE / "tranche_rows.csv", "2010-01-01", "2019-12-31")
    assert (tranches.deaths_by_lives.sum(), tranches.deaths.sum()) == (1, 10_000)
    assert lived(PEOPLE / "retirement_date.csv", "2010-01-01") == pytest.approx((365 + 1461) / 365.25)


def test_a_rise_between_spells_is_in_the_roll_forward():
    lines = roll_forward(
        bm.exposures(
            pd.read_csv(PEOPLE / "spells_dead_valued.csv").assign(count=3), FIRST - timedelta(1), LAST
        )
    )
    assert lines.tolist() == [[6, 60_000], [0, 0], [0, 3000], [-3, -31_500], [0, 0], [3, 31_500]]


@pytest.mark.parametrize("status", ["deferred", "pensioner"])
def test_one_who_left_service_is_still_in_force(status):
    stayed = pd.DataFrame({"sex": ["M", "F"], "dob": "1950-01-01", "pension": 1, "status": status, "nra": 65})
    left = stayed.assign(**{"date of leaving": ["1990-03-04", "1995-05-06"]})
    assert (worth(left), lived(left)) == (worth(stayed), lived(stayed))


def test_an_exit_on_the_last_day_of_the_records_is_no_exit():
    open_ended = pd.DataFrame({"sex": "M", "dob": ["1950-01-01", "1951-01-01"], "pension": 1})
    assert worth(open_ended.assign(exit="2019-12-31", status="alive")) == worth(open_ended)


@pytest.mark.parametrize(
    "name", ["camel_case", "units_row", "repeated_heading", "zero_dates", "german", "two_digit_years"]
)
def test_awkward_files_are_read_as_the_plain_one(name):
    plain = pd.read_csv(FILES / "camel_case.csv").set_axis(
        ["id", "sex", "dob", "entry", "dod", "pension"], axis=1
    )
    found, expected = (
        bm.exposures(source, "2012-01-01", "2019-12-31") for source in (FILES / f"{name}.csv", plain)
    )
    xr.testing.assert_allclose(found, expected)
    assert worth(FILES / f"{name}.csv") == pytest.approx(worth(plain))


@pytest.mark.parametrize(
    ("name", "years", "said"),
    [
        ("decimal_years", 3.25, "decimal years"),
        ("year_of_birth", 3.25, "taken as 1 July"),
        ("entry_and_exit_ages", 3.5, "exact age"),
    ],
)
def test_records_in_years_and_ages(name, years, said):
    with noted(said):
        assert lived(FILES / f"{name}.csv") == pytest.approx(years, abs=1 / 365)


def test_headings_with_their_words_run_together():
    plain = pd.read_csv(FILES / "camel_case.csv").assign(PartnerPension=100)
    for read in (worth, lived):
        assert read(plain.rename(columns=str.upper)) == read(plain)
    assert worth(plain) > worth(plain.drop(columns="PartnerPension"))


def test_policies_and_coded_statuses():
    assert 365.25 * lived(FILES / "policy_dates.csv") == pytest.approx(2313)
    with pytest.raises(bm.InputError, match=re.escape("labels={'status': {'0': <meaning>, '1': <meaning>}}")):
        lived(FILES / "coded_status.csv")
    labels = {"status": {"0": "alive", "1": "dead"}}
    deaths = bm.exposures(FILES / "coded_status.csv", labels=labels).deaths.sum(["epoch", "age"])
    assert deaths.to_series().to_dict() == {"female": 1, "male": 0}


def test_a_birth_with_no_century_takes_an_option():
    short = pd.DataFrame({"sex": ["M"], "dob": "13/02/25", "pension": 1})
    with pytest.raises(bm.InputError, match="born_by=<year>"):
        worth(short)
    assert worth(short, born_by=1999) == worth(short.assign(dob="1925-02-13"))


def test_unused_dates_are_refused_until_they_are_named():
    table = pd.DataFrame({"sex": ["M"], "dob": "1950-01-01", "dod": "2018-01-01", "Beitritt": "2015-06-07"})
    with pytest.raises(bm.InputError, match=r"'Beitritt' could change the answer.*in force from the start"):
        lived(table)
    assert lived(table, columns={"Beitritt": "date of entry"}) == pytest.approx(939 / 365.25)
