import matplotlib.pyplot as plt
import numpy as np
import pytest
from synthetic import QUICK, abridge, counts

import bayes_mortality as bm
from bayes_mortality import plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def future(small_fit):
    return small_fit.project(range(2001, 2061), 1, draws=40)


def line(figure, label, panel=0):
    return next(own for own in figure.axes[panel].lines if own.get_label() == label)


def test_a_fan_draws_the_projection_and_the_tables(future, recent):
    figure, band = plots.fan(future, age=65, data=recent), bm.interval(future.ex.sel(sex="male", age=65))
    np.testing.assert_allclose(line(figure, "Male").get_ydata(), band["median"])
    assert (
        line(figure, "Male, tables").get_ydata()[-1] == bm.life_table(recent).ex.sel(sex="male", age=65)[-1]
    )
    assert figure.axes[0].collections[-1].get_paths()[0].vertices[:, 1].max() == band["upper"].max()
    assert line(figure, "Male").get_linestyle() != line(figure, "Female").get_linestyle()


def test_cohort_fans_follow_the_diagonal(future):
    table = bm.cohort_life_table(future, 65, 2001).sel(sex="male").median(["chain", "draw"])
    assert line(plots.fan(future, "ex", 65, cohort=True), "Male").get_ydata()[0] == pytest.approx(
        table.ex[0].item()
    )
    np.testing.assert_allclose(
        line(plots.fan(future, "qx", 65, cohort=True), "Male").get_ydata(), table.qx[:-1]
    )


def test_parameters_show_the_papers_points(small_fit, future):
    figure = plots.parameters(small_fit, future, bm.published_parameters())
    assert len(figure.axes) == 8 and any(28.592 in own.get_ydata() for own in figure.axes[5].lines)
    legend = [text.get_text() for text in figure.axes[0].get_legend().texts]
    assert legend == ["Female", "Male", "Forfar and Smith", "Their forecast"]
    assert line(figure, "Male").get_xdata()[-1] == 2060


def test_improvement_is_the_yearly_fall(recent):
    qx = recent.qx.sel(sex="male", age=70).values
    drawn = plots.improvement(recent, "male").axes[0].collections[0].get_array()
    np.testing.assert_allclose(drawn[70], 100 * (1 - (qx[1:] / qx[:-1]) ** 0.1))


@pytest.mark.slow
def test_every_plot_draws_into_given_axes(small_fit, future, recent):
    result, table = bm.backtest(recent, origins=[1981], **QUICK), bm.compare({r"$\bad{": small_fit})
    for plot, *arguments in [
        (plots.table_fit, small_fit),
        (plots.terms, small_fit),
        (plots.residuals, small_fit),
        (plots.tables, recent),
        (plots.contours, recent),
        (plots.improvement, future),
        (plots.surface, recent),
        (plots.projected_curves, future),
        (plots.age_at_death, recent, future),
        (plots.backtest_bands, result),
        (plots.coverage, result),
        (plots.comparison, table),
    ]:
        figure, ax = plt.subplots(subplot_kw={"projection": "3d"} if plot is plots.surface else {})
        assert plot(*arguments, ax=ax) is figure and ax.has_data() and ax.get_xlabel()
        assert ("approximate" in ax.get_title()) == (arguments[0] is result)
        figure.canvas.draw()


def test_an_age_group_is_drawn_as_a_yearly_rate():
    figure = plots.table_fit(bm.fit(bm.read(abridge(counts(1e7), 85)), **QUICK))
    table, formula = line(figure, "Table"), line(figure, "Formula, with 90% band")
    assert table.get_xdata()[12] == 57
    assert table.get_ydata()[12] == pytest.approx(formula.get_ydata()[57], rel=0.04)


def test_an_unknown_label_lists_the_choices(small_fit):
    with pytest.raises(bm.InputError, match="choose from 1960-1962"):
        plots.table_fit(small_fit, epoch="1999")


def test_a_fan_takes_any_column_of_a_life_table(future):
    early = future.isel(year=slice(3))
    alive = 1e5 * (1 - early.qx.sel(sex="male", age=slice(79))).prod("age").median(["chain", "draw"])
    np.testing.assert_allclose(line(plots.fan(early, "lx", 80), "Male").get_ydata(), alive)
    assert line(plots.fan(future, "lx", 65, cohort=True), "Male").get_ydata()[0] == 1e5


def test_an_open_group_makes_no_spike():
    figure = plots.table_fit(bm.fit(bm.read(abridge(counts(), 80)), **QUICK))
    assert line(figure, "Whole model").get_xdata()[-1] == 77


def test_a_decomposition_is_drawn_by_decades_of_age(recent):
    first, last = (recent.isel(epoch=index, sex=1) for index in (0, -1))
    bars = [bar.get_height() for bar in plots.decomposition(bm.decompose(first, last)).axes[0].patches]
    gain = (bm.life_table(last).ex - bm.life_table(first).ex).sel(age=0)
    assert len(bars) == 12 and sum(bars) == pytest.approx(gain.item())
