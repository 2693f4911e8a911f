import numpy as np
import pytest
from synthetic import QUICK

import bayes_mortality as bm
from bayes_mortality.model.layers import bundled_names


@pytest.mark.parametrize("name", sorted(set(bundled_names()) - {"cbd", "m7"}))  # those two are for old ages
@pytest.mark.slow
def test_every_bundled_model_fits_and_projects(name, recent):
    fit = bm.fit(recent, name, **QUICK)
    e0 = fit.project([2001, 2011], 1).ex.sel(sex="male", age=0).median(["chain", "draw"])
    assert fit.spec.name == name
    assert e0[0] == pytest.approx(75.96, abs=0.8)
    assert 75 < e0[1] < 80


def test_a_file_changes_only_what_it_states(tmp_path):
    (path := tmp_path / "mine.toml").write_text('[walk]\ndrift = "none"\n[priors]\nF = { sigma = 0.1 }\n')
    mine, default = bm.specification(path), bm.specification()
    assert (mine.name, mine.walk.drift, mine.observation) == ("mine", "none", default.observation)
    assert mine.priors["F"].arguments == {"median": default.priors["F"].arguments["median"], "sigma": 0.1}


def test_an_overridden_prior_governs_the_posterior(elt):
    table = elt.sel(sex="male", epoch="2000-2002")
    fit = bm.fit(table, priors={"F": {"family": "Normal", "mu": 25, "sigma": 0.01}}, **QUICK)
    np.testing.assert_allclose(fit.idata.posterior["F"], 25, atol=0.06)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[walk]\ndrfit = "none"', "walk.drfit is not a setting; did you mean drift"),
        ('law = "gompertz"', "law must be one of hp"),
        ("[priors]\nZ = { sigma = 1 }", "priors.Z is not a setting"),
        ("[priors]\nA = { sigma = -1 }", "priors.A: sigma must be above 0"),
        ('[priors]\nnoise = { family = "Normal", mu = 0, sigma = 1 }', "must be positive"),
        ('[priors]\nA = { family = "Gamma", alpha = 2 }', "Gamma takes alpha, beta"),
        ("hump_ages = [50, 14]", "a lower and a higher age"),
        ("format_version = 9", "format_version is 9"),
        ('format_version = "4"', "format_version is '4'"),
        ("format_version = true", "format_version is True"),
        ("law = ", "Invalid value"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_setting(tmp_path, text, message):
    (path := tmp_path / "bad.toml").write_text(text)
    with pytest.raises(bm.InputError, match=rf"bad\.toml: .*{message}"):
        bm.specification(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_means_the_same_in_any_encoding(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_text('# modèle\r\nname = "modèle"\r\nlaw = "hp2"\r\n', encoding)
    assert bm.specification(path) == bm.specification(name="modèle", law="hp2")
