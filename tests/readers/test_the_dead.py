"""The dead are never valued as alive, and no death is dropped."""

import pandas as pd
import pytest
from synthetic import CASES

import bayes_mortality as bm

FROZEN = pd.read_csv(CASES / "people/frozen_pensions.csv")
FEW = FROZEN[:200]
ALIVE = FEW["date of death"].isna()
TABLE = bm.load_elt().isel(epoch=-1)
DECADE = "2010-01-01", "2019-12-31"


def members(source, **options):
    return bm.value(TABLE, source, 2020, 0.03, 1, **options).attrs["members"]


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False)
    return path


def test_a_usual_heading_for_the_date_of_death():
    assert members(FROZEN.rename(columns={"date of death": "Deceased on"})) == 5392


@pytest.mark.parametrize("use", [members, lambda source, **options: bm.exposures(source, *DECADE, **options)])
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("DT_FIN", FEW["date of death"]),
        ("Year ended", FEW["date of death"].str[:4]),
        ("Sterbetag", ALIVE.map({True: None, False: 42000})),
        ("DT_FIN", ALIVE.map({True: None, False: 42000})),
        ("DT_FIN", FEW["date of death"].str[:7]),
        ("Zustand", ALIVE.map({True: "in payment", False: "deceased"})),
    ],
    ids=["dates", "years", "a word for death", "day numbers", "months", "words"],
)
def test_a_column_that_may_tell_of_deaths_is_refused(use, heading, cells):
    with pytest.raises(bm.InputError, match=f"'{heading}' could change the answer.*nobody dies"):
        use(FEW.drop(columns="date of death").assign(**{heading: cells}))


def test_such_a_column_may_be_named_or_left_out():
    table = FEW.rename(columns={"date of death": "DT_FIN"})
    assert members(table, columns={"DT_FIN": "date of death"}) == ALIVE.sum()
    assert members(table, columns={"DT_FIN": None}) == len(FEW)


@pytest.mark.filterwarnings("error")
def test_an_extracts_own_date_and_other_columns_are_only_noted():
    result = bm.value(TABLE, FEW.assign(extracted="2020-01-01", town="Hull"), 2020, 0.03, 1)
    assert result.attrs["members"] == ALIVE.sum() and "not used: 'extracted', 'town'" in result.attrs["notes"]


DEATHS = FEW[~ALIVE]
LIVING = FEW.drop(columns="date of death")


@pytest.mark.parametrize(
    ("living", "deaths", "cause"),
    [
        (LIVING, DEATHS[["id", "date of death"]].assign(id=DEATHS.id.map("{:05}".format)), "no member has"),
        (LIVING, DEATHS[["id", "date of death"]].rename(columns={"id": "Kennung"}), "It tells of deaths"),
        (LIVING, DEATHS.assign(**{"date of birth": "1930-01-01"}), "unclear whose death"),
        (LIVING.drop(columns="id"), DEATHS.drop(columns="id").assign(pension=1.0), "but not their pension"),
    ],
    ids=["padded identifiers", "no identifiers", "another birth", "another pension"],
)
def test_deaths_on_another_sheet_that_cannot_be_linked_are_refused(tmp_path, living, deaths, cause):
    with pytest.raises(bm.InputError, match=cause):
        members(workbook(tmp_path / "scheme.xlsx", Members=living, Deaths=deaths))


def test_dates_under_no_heading_are_refused(tmp_path):
    path = workbook(tmp_path / "scheme.xlsx", Members=LIVING.assign(**{"": FEW["date of death"]}))
    with pytest.raises(bm.InputError, match="'E' could change the answer"):
        members(path)


def test_records_with_no_column_of_deaths_are_refused():
    with pytest.raises(bm.InputError, match="no column says who died"):
        bm.exposures(LIVING, *DECADE)


def test_frozen_pensions_give_their_rate_once_the_rise_is_known():
    data = bm.exposures(FROZEN, *DECADE, revalue=0.03)
    assert data.deaths.sum() / data.exposure.sum() == pytest.approx(0.0317, abs=5e-5)


def test_pensions_of_zero_are_believed_if_the_living_have_them_too():
    rows = FEW.assign(pension=FEW.pension.where(FEW.id % 5 > 0, 0))
    data = bm.exposures(rows, *DECADE, revalue=0)
    assert data.deaths.sum() == pytest.approx(rows.pension[~ALIVE].sum())
    with pytest.raises(bm.InputError, match="died with a pension of 0"):
        bm.exposures(rows.assign(pension=FEW.pension.where(ALIVE | (FEW.id % 2 > 0), 0)), *DECADE, revalue=0)
