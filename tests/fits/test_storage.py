import json
import warnings
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr
from synthetic import QUICK, abridge, counts

import bayes_mortality as bm
from bayes_mortality.fits.result import posterior_of, problem_of
from bayes_mortality.fits.storage import spec_to_json
from bayes_mortality.model.problem import Problem

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def saved(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_a_loaded_fit_is_the_saved_one(small_fit, saved):
    loaded = bm.load(saved)
    xr.testing.assert_identical(loaded.project([1975, 2030], 4), small_fit.project([1975, 2030], 4))
    xr.testing.assert_equal(loaded.data, small_fit.data)
    assert (loaded.spec, loaded.diagnostics) == (small_fit.spec, small_fit.diagnostics)
    assert bm.compare({"a": loaded, "b": small_fit}).elpd_diff.abs().max() == 0


@pytest.mark.parametrize("model", ["default", "textbook"])
@pytest.mark.slow
def test_grouped_counts_survive_a_second_save(model, tmp_path):
    fit = bm.fit(bm.read(abridge(counts(), 85)), model, **QUICK)
    fit.save(path := tmp_path / "fit.nc")
    bm.load(path).save(path)
    xr.testing.assert_identical(bm.load(path).project([2030], 1), fit.project([2030], 1))


def test_plain_xarray_and_arviz_open_it(saved):
    with xr.open_datatree(saved) as tree:
        assert (tree.attrs["format_version"], tree.attrs["random_seed"]) == (4, 1)
        assert json.loads(tree.attrs["specification"])["law"] == "hp"
        assert "pymc" in json.loads(tree.attrs["versions"]) and "qx" in tree["data"]
    assert len(az.summary(az.from_netcdf(saved), var_names=["F"])) == 10


def test_an_interrupted_save_leaves_the_earlier_file(small_fit, saved, monkeypatch):
    def interrupted(path, _):
        path.write_text("half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        small_fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def flip_a_draw(path):
    with h5py.File(path) as file:
        offset = file["posterior/state"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 3] ^= 0xFF
    path.write_bytes(content)


def edit(change):
    def damage(path):
        with h5py.File(path, "a") as file:
            change(file)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (flip_a_draw, "damaged"),
        (edit(lambda file: file.__delitem__("latent")), "a part is missing.*latent"),
        (edit(lambda file: file.__delitem__("log_likelihood")), "a part is missing.*log_likelihood"),
        (edit(lambda file: file.attrs.modify("format_version", 5)), "format version 5; upgrade"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "not a saved fit"),
        (lambda path: path.unlink(), "no such file"),
    ],
)
def test_damage_is_named(saved, damage, message):
    damage(saved)
    with pytest.raises(bm.InputError, match=rf"fit\.nc: .*{message}"):
        bm.load(saved)


def test_a_fit_stored_in_format_1_still_opens_whole():
    """The file is never regenerated: it stands for what users have on disk."""
    fit = bm.load(STORED / "fit_format_1.nc")
    posterior, future = fit.idata.posterior.to_dataset(), fit.project([2000, 2020], 1)
    np.testing.assert_allclose(future.G.sel(year=2000), posterior.G.isel(epoch=-1), rtol=1e-12)
    np.testing.assert_allclose(
        posterior_of(fit).log_likelihood(problem_of(fit).cells), fit.idata.log_likelihood["qx"][0], atol=1e-4
    )
    assert bm.specification(STORED / "model_format_1.toml") == fit.spec


@pytest.mark.parametrize("kind", ["tables", "counts", "one_table", "lee_carter"])
@pytest.mark.slow
def test_each_kind_of_format_1_projects_as_it_did_and_moves_to_the_current_format(kind, tmp_path):
    """The expected rates were projected by the release that wrote the files."""
    expected = json.loads((STORED / "projected_by_format_1.json").read_text())[kind]
    (old := bm.load(STORED / f"{kind}_format_1.nc")).save(tmp_path / "new.nc")
    for fit in (old, bm.load(tmp_path / "new.nc")):
        np.testing.assert_allclose(
            fit.project([2003, 2030], 1).qx[0, :2, -1, :, :30:10].values.ravel(), expected, rtol=1e-6
        )
    with (
        xr.open_datatree(STORED / f"{kind}_format_1.nc") as before,
        xr.open_datatree(tmp_path / "new.nc") as after,
    ):
        assert (before.attrs["format_version"], after.attrs["format_version"]) == (1, 4)
        for name, group in before.children.items():
            xr.testing.assert_equal(
                group.to_dataset(), after[name].to_dataset().drop_vars("first_age", errors="ignore")
            )


@pytest.mark.parametrize("kind", ["annual", "rival", "populations", "scheme"])
@pytest.mark.slow
def test_each_kind_of_format_2_opens_whole_and_projects_as_it_did(kind, tmp_path):
    """The expected values were projected by the release that wrote the files."""
    expected = json.loads((STORED / "projected_by_format_2.json").read_text())[kind]
    old = bm.load(STORED / f"{kind}_format_2.nc")
    old.save(tmp_path / "new.nc")
    for fit in (old, bm.load(tmp_path / "new.nc")):
        future = fit.project([2016, 2030], 1).isel(chain=0, draw=slice(2), age=slice(0, 30, 10))
        for name, values in expected.items():
            np.testing.assert_allclose(future[name].values.ravel(), values, rtol=1e-5)
    with (
        xr.open_datatree(STORED / f"{kind}_format_2.nc") as before,
        xr.open_datatree(tmp_path / "new.nc") as after,
    ):
        for group in before.subtree:
            xr.testing.assert_equal(group.to_dataset(), after[group.path].to_dataset())


def test_a_model_of_format_2_means_what_it_did():
    expected = json.loads((STORED / "model_read_by_format_2.json").read_text())
    assert json.loads(spec_to_json(bm.specification(STORED / "model_format_2.toml"))) == expected


@pytest.mark.parametrize("kind", ["tables", "open_group", "annual_open_group"])
def test_a_fit_of_format_2_keeps_its_discrepancy_and_its_closing(kind, tmp_path):
    """The expected values were projected by the release that wrote the files."""
    expected = json.loads((STORED / "closed_by_format_2.json").read_text())[kind]
    old = bm.load(STORED / f"{kind}_format_2.nc")
    old.save(tmp_path / "new.nc")
    for fit in (old, bm.load(tmp_path / "new.nc")):
        for closure, variables in expected.items():
            future = fit.project([2005, 2030], 1, closure=closure).isel(chain=0, draw=slice(2), sex=-1)
            for name, values in variables.items():
                np.testing.assert_allclose(
                    future.sel(age=[60, 80, 95, 110])[name].values.ravel(), values, rtol=1e-5
                )
    stored = old.idata.log_likelihood["qx"].values
    again = posterior_of(old).log_likelihood(problem_of(old).cells)
    np.testing.assert_allclose(again, stored.reshape(again.shape), atol=1e-3)


@pytest.mark.parametrize("name", ["tables", "default"])
def test_a_model_of_format_2_chooses_the_terms_and_priors_that_it_did(name, elt):
    expected = json.loads((STORED / "models_chosen_by_format_2.json").read_text())[name]
    annual = bm.read(counts(years=range(2001, 2011), sexes=["male"], ages=range(50, 101)))
    for kind, data in (("tables", elt), ("annual", annual)):
        chosen = Problem.prepare(data, bm.specification(STORED / f"{name}_format_2.toml")).spec
        assert json.loads(spec_to_json(chosen)) == expected[kind]


@pytest.mark.parametrize("kind", ["tables", "annual", "changed"])
def test_each_kind_of_format_3_projects_as_it_did(kind, tmp_path):
    """The expected values were projected by the release that wrote the files."""
    expected = json.loads((STORED / "projected_by_format_3.json").read_text())[kind]
    old = bm.load(STORED / f"{kind}_format_3.nc")
    old.save(tmp_path / "new.nc")
    for fit in (old, bm.load(tmp_path / "new.nc")):
        future = fit.project([2016, 2030], 1).isel(chain=0, draw=slice(2)).sel(age=[60, 80, 95, 110])
        for name, values in expected.items():
            np.testing.assert_allclose(future[name].values.ravel(), values, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "count"), [("tables_format_3", 1), ("tables_format_1", 1), ("annual_format_3", 0)]
)
def test_an_older_fit_of_tables_says_once_that_a_refit_is_better(name, count):
    fit = bm.load(STORED / f"{name}.nc")
    with warnings.catch_warnings(record=True, action="always") as said:
        for _ in range(2):
            fit.project([2030], 1)
    assert sum("past age 85. A refit" in str(warning.message) for warning in said) == count


def test_a_stored_annual_fit_says_what_its_parameters_are():
    for kind in ("annual", "scheme"):
        assert sum("keeps its A to H" in note for note in bm.load(STORED / f"{kind}_format_2.nc").notes) == 1
    assert "keeps its A to H" not in str(bm.load(STORED / "populations_format_2.nc"))


@pytest.mark.slow
def test_results_are_saved_whole_while_a_dask_cluster_is_in_use(small_fit, tmp_path):
    from distributed import Client

    from bayes_mortality.fits.storage import write_netcdf

    lazy = xr.Dataset({"qx": ("age", np.linspace(0, 1, 10))}).chunk(age=3)
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        small_fit.save(tmp_path / "fit.nc")
        write_netcdf(lazy, tmp_path / "lazy.nc")
    xr.testing.assert_equal(bm.load(tmp_path / "fit.nc").idata["posterior"], small_fit.idata["posterior"])
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "lazy.nc"), lazy.compute())


@pytest.mark.parametrize("heap", [0, -1])
def test_a_fit_whose_text_is_damaged_in_place_is_refused_and_does_not_hang(heap, tmp_path):
    content = bytearray((STORED / "tables_format_3.nc").read_bytes())
    start = (content.rfind if heap else content.find)(b"GCOL") + 1300
    content[start : start + 512] = bytes(512)
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(bm.InputError, match=r"fit\.nc: damaged"):
        bm.load(tmp_path / "fit.nc")
