import pytest

import pfjax
from tests.validation import tables


@pytest.fixture(scope="session")
def vjj(shared):
    return pfjax.amplitudes.load(shared / "amplitudes/antares-results")


@pytest.fixture(scope="session")
def table(shared):
    return lambda name: tables.rows(shared / f"amplitudes/{name}.tsv")
