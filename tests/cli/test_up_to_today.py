"""Later tables extend the bundled ones, and the results stay the user's own files."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, counts, noted, rates

import bayes_mortality as bm
from bayes_mortality.cli import main
from bayes_mortality.cli.with_elt import serving
from bayes_mortality.fits.result import problem_of
from bayes_mortality.sampling.nuts import usable_cores


def rolling(middles):
    table = rates(middles, ages=range(60, 90))
    return bm.read(table.assign(year=[f"{year - 1}-{year + 1}" for year in table.year]))


@pytest.mark.parametrize(
    ("last", "added"),
    [(2019, ["2010-2012", "2018-2020"]), (2023, ["2010-2012", "2022-2024"]), (2012, ["2011-2013"])],
)
def test_the_latest_table_and_others_ten_years_apart_are_added(elt, last, added):
    with noted(f"Added to the English Life Tables: {', '.join(added)}"):
        chosen = serving(rolling(range(1981, last + 1)), elt, [])
    assert chosen.epoch.values.tolist() == added


def test_a_file_that_only_repeats_the_bundled_periods_is_refused(elt):
    with pytest.raises(bm.InputError, match=r"each table of .* overlaps an English Life Table"):
        serving(rolling([1981, 2000]), elt, [])


@pytest.mark.slow
def test_run_keeps_every_elt_and_its_report_answers_for_the_parameters(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = rates(range(1981, 2020), ["male"], range(60, 90))
    table.assign(year=[f"{year - 1}-{year + 1}" for year in table.year]).to_csv("ons.csv", index=False)
    options = "--with-elt --quick --draws 20 --from-year 1980 --sexes male --ages 60-89 --years 2030 2040"
    assert main(f"run ons.csv {options} --out out --rivals".split()) == 0
    printed = capsys.readouterr()
    assert "weight" not in printed.out and "Projecting" in printed.err.splitlines()
    assert bm.load("out/fit.nc").data.table.values.tolist() == ["ELT 14", "ELT 15", "ELT 16", "", ""]
    rows = pd.read_csv("out/parameters.csv").query("parameter == 'H'")
    assert rows.least_squares.iloc[-1] == pytest.approx(1.105, abs=1e-4)
    assert rows.chance_of_rise.isna().tolist() == [True, False, False, False, False]
    page = (tmp_path / "out/report.html").read_text()
    for words in (
        "The data end in 2020, which is",
        "--with-elt",
        "H in every table",
        "We fitted 5 tables",
        "Age 95",
    ):
        assert words in page
    assert "Weight" not in page


def test_changes_are_the_known_ratios():
    fit = bm.fit(bm.read(rates([1980, 2000], ["male"])), **QUICK)
    changes = fit.changes().squeeze()
    for letter, ratio in {"A": np.exp(-0.3), "D": np.exp(-0.3), "H": 1}.items():
        assert changes["lower"].sel(parameter=letter) < ratio < changes["upper"].sel(parameter=letter)
    assert changes.chance_of_rise.sel(parameter="A") < 0.02 < changes.chance_of_rise.sel(parameter="H") < 0.98


@pytest.mark.skipif(os.name != "posix", reason="links and modes are those of POSIX")
@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_writing_over_a_file_keeps_its_permissions_and_its_links(small_fit, tmp_path, link):
    (real := tmp_path / "real.csv").write_text("earlier")
    real.chmod(0o640)
    getattr(other := tmp_path / "other.csv", link)(real)
    bm.export(small_fit.project([2030], 1, draws=4), other)
    assert real.read_text().startswith("quantile") and other.samefile(real)
    assert real.stat().st_mode & 0o777 == 0o640


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")
def test_only_the_processors_that_may_be_used_are_counted(small_fit):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert usable_cores(problem_of(small_fit), {}) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.slow
def test_everything_returned_or_stored_is_labelled(small_fit, recent, tmp_path):
    future = small_fit.project(range(2003, 2060), 1, draws=20, exposure=1000)
    members = pd.DataFrame({"sex": ["F"], "age": 70, "pension": 1})
    small_fit.save(tmp_path / "fit.nc")
    results = [
        *(node.to_dataset() for node in xr.load_datatree(tmp_path / "fit.nc").subtree),
        *(node.to_dataset() for node in small_fit.idata.subtree),
        recent,
        future,
        small_fit.changes(),
        bm.interval(future.ex),
        bm.life_table(recent),
        bm.cohort_life_table(future, 65, 2003),
        bm.lifespan(recent),
        bm.both_sexes(recent),
        bm.law_table(bm.published_parameters()),
        bm.excess(small_fit, bm.read(counts(years=[2003])), 1),
        bm.value(future, members, 2003, 0.03, 1),
        bm.survival(future, 65, 2003).to_dataset(),
        bm.improvement_scale(small_fit, [2030]).to_dataset(),
    ]
    for result in results:
        assert [
            name for name, own in result.variables.items() if not {"long_name", "units"} <= set(own.attrs)
        ] == []
    assert bm.annuity(future, 65, 2003, 0.03).attrs["long_name"] == "Present value of the annuity"
    assert bm.interval(future.ex)["median"].attrs == {
        "long_name": "Life expectancy: median",
        "units": "years",
    }


def test_the_latest_table_is_the_latest_that_is_not_left_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates(range(2005, 2023), ["male"], range(60, 90)).to_csv("later.csv", index=False)
    options = "--with-elt --leave-out 2020-2022 --quick --draws 10 --from-year 1980 --sexes male --ages 60-89"
    assert main(f"fit later.csv {options} --out fit.nc".split()) == 0
    assert problem_of(bm.load("fit.nc")).years.tolist() == [1981, 1991, 2001, 2011, 2019]


def test_the_bundled_tables_have_no_total_to_extend(tmp_path, capsys):
    counts(years=[2019]).to_csv(tmp_path / "later.csv", index=False)
    assert main(["inspect", str(tmp_path / "later.csv"), "--with-elt", "--sexes", "total"]) == 1
    assert "have no total" in capsys.readouterr().err
