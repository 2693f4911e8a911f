import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr
from synthetic import QUICK, STORED, abridge, counts

import bayes_mortality as bm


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
        assert (tree.attrs["format_version"], tree.attrs["random_seed"]) == (5, 1)
        assert json.loads(tree.attrs["specification"])["law"] == "hp"
        assert "pymc" in json.loads(tree.attrs["versions"]) and "qx" in tree["data"]
    assert len(az.summary(az.from_netcdf(saved), var_names=["F"])) == 10


def test_a_fit_that_xarray_wrote_again_with_more_still_opens(small_fit, saved, tmp_path):
    with xr.open_datatree(saved) as tree:
        tree["mine"] = xr.DataTree(xr.Dataset({"answer": 42}))
        tree.to_netcdf(tmp_path / "more.nc")
    assert bm.load(tmp_path / "more.nc").spec == small_fit.spec


def test_a_fit_saved_without_its_log_likelihood_opens(saved):
    fit = bm.load(saved)
    fit.idata = fit.idata.drop_nodes("log_likelihood")
    fit.save(saved)
    assert "log_likelihood" not in bm.load(saved).idata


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


def retype(old, new):
    def damage(path):
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new, 1))

    return damage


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
        (retype(b'"drift_years": 12', b'"drift_years": 92'), "damaged.*attributes"),
        (retype(b"level A female", b"level B female"), "damaged.*posterior/component"),
        (edit(lambda file: file.attrs.modify("random_seed", 2)), "damaged.*attributes"),
        (edit(lambda file: file.attrs.__delitem__("notes")), "damaged.*attributes"),
        (edit(lambda file: file["cells"].attrs.modify("least_noise", 0.5)), "damaged.*cells"),
        (edit(lambda file: file["data/year"].__setitem__(0, 1900)), "damaged.*data/year"),
        (edit(lambda file: file.__delitem__("latent")), "a part is missing.*latent"),
        (edit(lambda file: file.__delitem__("log_likelihood")), "a part is missing.*log_likelihood"),
        (edit(lambda file: file.attrs.modify("format_version", 6)), "format version 6; upgrade"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "not a saved fit"),
        (lambda path: path.unlink(), "no such file"),
    ],
)
def test_damage_is_named(saved, damage, message):
    damage(saved)
    with pytest.raises(bm.InputError, match=rf"fit\.nc: .*{message}"):
        bm.load(saved)


@pytest.mark.slow
def test_results_are_saved_whole_while_a_dask_cluster_is_in_use(small_fit, tmp_path):
    from distributed import Client

    from bayes_mortality.fits.storage.netcdf import write_netcdf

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
