"""The wheel carries the top-level data/ and models/ inside the package, which pyproject.toml cannot find."""

from setuptools import find_packages, setup

BUNDLED = {"bayes_mortality._data": "data", "bayes_mortality._models": "models"}

setup(
    packages=[*find_packages(include=["bayes_mortality*"]), *BUNDLED],
    package_dir={"bayes_mortality": "bayes_mortality", **BUNDLED},
)
