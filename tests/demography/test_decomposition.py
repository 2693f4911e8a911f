import numpy as np
import pytest
import xarray as xr
from synthetic import TRUTH, abridge, counts, hp_qx, noted

import bayes_mortality as bm

AGES = np.arange(121)


@pytest.fixture(scope="module")
def paths(small_fit):
    return small_fit.project([1991, 2001, 2031], 1, draws=40)


def arriaga(first, second):
    """Arriaga (1984), as in Preston, Heuveline and Guillot's equations 3.11 and 3.12."""
    l1, L1, l2, L2, T2 = (column.values for column in (first.lx, first.Lx, second.lx, second.Lx, second.Tx))
    direct = l1 * (L2 / l2 - L1 / l1)
    indirect = np.append(T2[1:] * (l1[:-1] / l2[:-1] - l1[1:] / l2[1:]), 0)
    return (direct + indirect) / l1[0]


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("age", [0, 65])
def test_by_age_is_the_mean_of_arriagas_two_directions(grouped, age):
    rows = counts(years=[1970, 2010], sexes=["male"], ages=range(96))
    data = bm.read(abridge(rows, 85) if grouped else rows).isel(sex=0)
    tables = [bm.life_table(data.isel(epoch=k)).sel(age=slice(age, None)) for k in (0, 1)]
    parts = bm.decompose(data.isel(epoch=0), data.isel(epoch=1), age)
    np.testing.assert_allclose(parts, (arriaga(*tables) - arriaga(*tables[::-1])) / 2, atol=1e-10)


def expectancy(parameters):
    alive = np.cumprod(1 - hp_qx(AGES[:-1], **parameters))
    return 0.5 + alive.sum()


def test_components_match_an_integral_along_the_path():
    """Horiuchi, Wilmoth and Pletcher's, with each parameter on a straight path in its log."""
    later = TRUTH | {"A": 4e-4, "C": 0.11, "D": 5e-4, "F": 23.0, "G": 1.6e-5, "H": 1.109}

    def at(share):
        return {name: TRUTH[name] * (later[name] / TRUTH[name]) ** share for name in TRUTH}

    integral = np.zeros(3)
    for step in np.arange(50) / 50:
        for index, letters in enumerate(["ABC", "DEF", "GH"]):
            before, after = (
                at(step + 0.01) | {name: at(end)[name] for name in letters} for end in (step, step + 0.02)
            )
            integral[index] += expectancy(after) - expectancy(before)
    first, second = (
        xr.Dataset({"qx": ("age", hp_qx(AGES[:-1], **values)), **values}, {"age": AGES[:-1]})
        for values in (TRUTH, later)
    )
    parts = bm.decompose(first, second, by="component")
    assert parts.component.values.tolist() == ["childhood", "hump", "senescence", "rest"]
    np.testing.assert_allclose(parts[:3], integral, atol=0.003)
    assert abs(parts[3]) < 1e-6


@pytest.mark.parametrize("by", ["age", "component"])
@pytest.mark.parametrize("age", [0, 40])
@pytest.mark.parametrize(("dim", "labels"), [("year", (1991, 2031)), ("sex", ("male", "female"))])
def test_parts_add_up_and_swapping_changes_their_sign(paths, by, age, dim, labels):
    first, second = (paths.sel({dim: label}, drop=dim == "year") for label in labels)
    parts = bm.decompose(first, second, age, by)
    xr.testing.assert_allclose(parts.sum(by), (second.ex - first.ex).sel(age=age, drop=True), atol=1e-9)
    xr.testing.assert_allclose(bm.decompose(second, first, age, by), -parts, atol=1e-9)


def test_the_rest_is_what_the_law_misses_of_the_tables(paths, elt):
    men = paths.sel(sex="male")
    parts = bm.decompose(men.sel(year=1991), men.sel(year=2001), by="component")
    of_law = bm.law_table(men).ex.sel(age=0)
    gain = of_law.sel(year=2001) - of_law.sel(year=1991)
    np.testing.assert_allclose(parts.drop_sel(component="rest").sum("component"), gain, atol=1e-9)
    assert parts.sum("component").mean() == pytest.approx(2.54, abs=0.02)


@pytest.mark.parametrize("by", ["age", "component"])
def test_populations_and_chunks_are_kept(paths, by):
    both = xr.concat([paths, paths.roll(draw=1)], "population").assign_coords(population=["a", "b"])
    lazy = both.chunk(population=1)
    parts = bm.decompose(lazy.sel(year=[1991]), lazy.sel(year=[2001, 2031]), by=by)
    assert parts.chunksizes["population"] == (1, 1) and parts.year.values.tolist() == [2001, 2031]
    alone = bm.decompose(paths.sel(year=1991), paths.sel(year=2031), by=by)
    np.testing.assert_allclose(parts.sel(population="a", year=2031).transpose(*alone.dims), alone)


def test_tables_meet_a_projection_in_their_years(paths, recent):
    tables = bm.life_table(recent, by_year=True)
    gap = (paths.ex - tables.ex).sel(age=0, drop=True)
    assert gap.year.values.tolist() == [1991, 2001] and abs(gap).max() < 0.3
    np.testing.assert_allclose(bm.decompose(recent, paths).sum("age").transpose(*gap.dims), gap, atol=1e-9)


def test_single_ages_meet_groups_in_the_groups(elt):
    rows = counts(years=[2000], sexes=["male"], ages=range(96))
    single, grouped = bm.read(rows), bm.read(abridge(rows.assign(deaths=rows.deaths * 0.8), 85))
    parts = bm.decompose(single, grouped)
    assert parts.age.values.tolist() == [0, 1, *range(5, 90, 5)]
    whole = (bm.life_table(grouped).ex - bm.life_table(single).ex).sel(age=0)
    assert parts.sum().item() == pytest.approx(whole.item())


def test_the_bundled_tables_meet_a_projection_though_two_share_a_year(elt, paths):
    with noted("same middle year as a shorter table: 1838-1844"):
        gap = paths.ex - bm.life_table(elt, by_year=True).ex
    assert gap.year.values.tolist() == [1991, 2001]
    by_hand = paths.ex.sel(year=2001, age=0) - bm.life_table(elt.sel(epoch="2000-2002")).ex.sel(age=0)
    for found in (gap.sel(age=0), bm.decompose(elt, paths).sum("age")):
        np.testing.assert_allclose(found.sel(year=2001).transpose(*by_hand.dims), by_hand, atol=1e-6)


def test_a_table_with_no_expectancy_has_no_parts(elt):
    parts = bm.decompose(elt.sel(epoch="1930-1932"), elt.sel(epoch="2000-2002"))
    assert parts.isnull().all()


def test_refusals(paths, recent):
    for arguments, words in (
        ((recent, recent, 0, "component"), "need the law's parameters"),
        ((paths, paths.assign_attrs(law="kostaki"), 0, "component"), "hp and kostaki"),
        ((paths.isel(year=[0, 1]), paths.isel(year=[1, 2])), "first has the year 1991, 2001"),
        ((paths, paths, 0.5), "no row starts at age 0.5"),
        ((paths, paths, 0, "cause"), "age or component"),
    ):
        with pytest.raises(bm.InputError, match=words):
            bm.decompose(*arguments)
