import pytest
from hypothesis import settings
from synthetic import SHARED, SHORT

import bayes_mortality as bm

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def elt():
    return bm.load_elt()


@pytest.fixture(scope="session")
def recent(elt):
    """ELT 12 to 16."""
    return elt.isel(epoch=slice(-5, None))


@pytest.fixture(scope="session")
def small_fit(recent):
    return bm.fit(recent, **SHORT)


@pytest.fixture(scope="session")
def specimens():
    if not (SHARED / "specimens").is_dir():
        pytest.skip("the official specimen files are not beside this checkout")
    return SHARED / "specimens"
