"""Each plot draws the values that it says it does."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import QUICK, counts, hp_qx, parameters, rates

import bayes_mortality as bm
from bayes_mortality import plots

MEN = {"sexes": ["male"], "ages": range(60, 90)}
TABLES = bm.read(rates(range(1980, 2011, 10), **MEN))
TRUTH = hp_qx(MEN["ages"], **parameters(2010, "male"))
SAMPLE = ["chain", "draw"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return bm.fit(TABLES, **QUICK | {"draws": 50})


@pytest.fixture(scope="module")
def future(fit):
    return fit.project(range(2011, 2070), 1)


def heights(figure, label):
    return np.asarray(next(own for own in figure.axes[0].lines if own.get_label() == label).get_ydata())


def mapped(figure):
    return figure.axes[0].collections[0].get_array()


def test_curves(fit, future):
    np.testing.assert_allclose(heights(plots.tables(TABLES), "2010"), TRUTH)
    np.testing.assert_allclose(heights(plots.terms(fit), "Senescent"), TRUTH, rtol=0.05)
    median = future.qx.sel(sex="male", year=2030, age=slice(105)).median(SAMPLE)
    np.testing.assert_allclose(heights(plots.projected_curves(future, years=[2030]), "2030"), median)


def test_lifespans():
    expected = 60 + bm.life_table(TABLES).ex.sel(sex="male", age=60)
    np.testing.assert_allclose(heights(plots.age_at_death(TABLES), "At age 60"), expected)
    measures = bm.lifespan(TABLES, 60)
    np.testing.assert_allclose(
        heights(plots.lifespan(measures, "median"), "Male, tables"), measures["median"][0]
    )


def test_surfaces_span_the_rates():
    lowest = np.log(1e5 * TRUTH[0])
    assert plots.surface(TABLES).axes[0].zz_dataLim.x0 == pytest.approx(lowest)
    assert plots.contours(TABLES).axes[0].collections[0].levels[0] == np.floor(lowest)


def test_the_maps_of_misfit_find_a_raised_rate():
    table = rates(range(1980, 2011, 10), **MEN)
    table.loc[(table.year == 1990) & (table.age == 70), "qx"] *= 1.1
    raised = bm.fit(bm.read(table), bm.specification(observation={"likelihood": "normal"}), **QUICK)
    for plot in (plots.residuals, plots.departure):
        values = mapped(plot(raised))
        assert np.unravel_index(values.argmax(), values.shape)[0] == 10
    assert values.max() == pytest.approx(np.log(1.1), abs=0.03)


def test_a_generation_stands_out_and_the_last_years_fall_is_lasting():
    table = counts(1e6, years=range(2008, 2020), **MEN)
    table["deaths"] *= np.where(table.year - table.age == 1940, 1.1, 1)
    annual = bm.fit(bm.read(table), "apc", **QUICK | {"draws": 30})
    line = next(own for own in plots.cohorts(annual).axes[0].lines if own.get_label() == "Male")
    assert line.get_xdata()[np.argmax(np.asarray(line.get_ydata()))] == 1940
    assert bm.recent_years(annual).lasting.median().item() == pytest.approx(-0.015, abs=0.005)


def test_scores():
    scores = bm.backtest(TABLES, origins=[2000], **QUICK | {"draws": 30})
    truth = bm.life_table(TABLES).ex.sel(age=65, epoch="2010").item()
    assert heights(plots.backtest_bands(scores, "e65"), "What happened") == pytest.approx([truth], abs=0.3)
    assert heights(plots.coverage(scores, "e65"), "default") == [100]
    table = pd.DataFrame({"elpd_diff": [0, -3.0], "dse": [0, 2.0], "sampling": "trusted", "judges": "x"})
    assert plots.comparison(table).axes[0].collections[0].get_segments()[1][:, 0].tolist() == [-7, 1]


def test_a_scheme_and_its_excess(fit, future):
    deaths = bm.read(counts(1e6, years=[2011], shocks={2011: 1.25}, **MEN))
    (bar,) = plots.excess(bm.excess(fit, deaths, 1)).axes[0].patches
    assert bar.get_height() == pytest.approx(deaths.deaths.sum().item() / 5, rel=0.1)
    scheme = bm.fit(deaths, reference=fit, random_seed=1, progressbar=False)
    np.testing.assert_allclose(heights(plots.experience(scheme), "Male, crude"), 1.25, atol=0.04)
    value = bm.value(future, pd.DataFrame({"sex": ["M"], "age": 70, "pension": 1000}), 2011, 0.03, 1)
    assert plots.cash_flows(value).axes[0].lines[-1].get_ydata()[:2] == pytest.approx(
        [1000, 1000 * (1 - TRUTH[10])], rel=2e-3
    )


def test_a_waterfall_goes_from_step_to_step():
    parts = xr.DataArray([[0.2], [-0.5], [0.1]], {"step": ["level", "trend", "assumptions"], "sex": ["male"]})
    change = parts.sum("step").assign_attrs(long_name="Annuity", units="yearly payments")
    moved = xr.Dataset(
        {"old": 20 + 0 * change, "new": 20 + change, "change": change, "part": parts},
        {"age": 65, "year": 2025},
    )
    bars = plots.movement(moved).axes[0].patches
    np.testing.assert_allclose(
        [(bar.get_y(), bar.get_height()) for bar in bars], [(0, 0.2), (0.2, -0.5), (-0.3, 0.1), (0, -0.2)]
    )


def test_every_years_bar_of_excess_has_its_label():
    years = np.arange(2010, 2022)
    found = xr.Dataset({"excess": (("year", "age"), np.ones((12, 1)))}, {"year": years, "age": [70]})
    ax = plots.excess(found).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, years))
