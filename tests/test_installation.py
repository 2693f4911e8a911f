"""The package works away from the checkout."""

import os
import shlex
import shutil
import subprocess
import sys

import pytest
from synthetic import ROOT

UV = [sys.executable, "-m", "uv"]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A copy of the sources, committed, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source")
    for name in ("bayes_mortality", "data", "models"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    for step in ("init -q", "add .", "-c user.name=test -c user.email=test@example.invalid commit -qm copy"):
        subprocess.run(["git", *step.split()], cwd=copy, check=True)
    return copy


@pytest.mark.parametrize("kind", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_package_does_the_job(repository, tmp_path, kind):
    tools = ["--quiet", "--no-build-isolation", "--python", sys.executable]
    source = f"git+{repository.as_uri()}"
    if kind == "wheel":
        subprocess.run([*UV, "build", "--wheel", *tools, "--out-dir", tmp_path, repository], check=True)
        (source,) = tmp_path.glob("*.whl")
    subprocess.run(
        [*UV, "pip", "install", "--no-deps", *tools, "--target", tmp_path / "site", source], check=True
    )

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    where = run(
        sys.executable, "-c", "from bayes_mortality.support.files import *; print(bundled_folder('models'))"
    )
    assert where.startswith(str(tmp_path))
    if kind == "git":  # the same files by another route, so the kernels need not be compiled again
        assert "backtest" in run(tmp_path / "site/bin/bayes-mortality", "--help")
        return
    options = shlex.split("run --out out --from-year 1980 --years 2020 --draws 30 --chains 2 --rivals")
    assert "e0 female" in run(tmp_path / "site/bin/bayes-mortality", *options)
    assert (tmp_path / "out/report.html").stat().st_size > 100_000


@pytest.mark.slow
def test_the_lowest_versions_that_are_allowed_do_the_job(repository, tmp_path):
    subprocess.run([*UV, "venv", "--quiet", "--python", sys.executable, tmp_path / "env"], check=True)
    python = tmp_path / "env/bin/python"
    install = [*UV, "pip", "install", "--quiet", "--python", python, "--resolution", "lowest-direct"]
    subprocess.run([*install, "--requirements", repository / "pyproject.toml"], check=True)
    options = (
        "-m bayes_mortality run --from-year 1980 --ages 50-90 --years 2020 --draws 30 --chains 2 --rivals"
    )
    options += f" textbook --out {tmp_path}/out --export {tmp_path}/rates.xlsx"
    subprocess.run([*install, "--no-deps", repository], check=True)
    subprocess.run([python, *options.split()], cwd=tmp_path, check=True)
    assert (tmp_path / "out/report.html").stat().st_size > 100_000
