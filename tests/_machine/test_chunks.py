"""The one chunking routine, in NumPy and inside `jit`."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfjax._machine import chunks

pytestmark = pytest.mark.quick

COUNT, SIZE = 11, 4
TABLES = np.array([10, 20, 30])
GROUPS = st.lists(st.integers(-1, 2), min_size=COUNT, max_size=COUNT).filter(lambda g: max(g) >= 0)


def tagged(table, used, chunk):
    """Each point reports its group's table, and the number of points in its chunk."""
    return table + chunk, used + 0 * chunk


def run(numbers, group, **options):
    return chunks.in_chunks(tagged, SIZE, numbers, group, TABLES, **options)


COMPILED = jax.jit(run)


@given(GROUPS)
def test_every_point_gets_its_own_result_from_its_own_table(group):
    group, numbers = np.array(group), 100 * np.arange(1, COUNT + 1)
    for sums, used in (run(numbers, group), COMPILED(numbers, group)):
        assert np.array_equal(sums, np.where(group < 0, 0, numbers + TABLES[group]))
        for index in range(len(TABLES)):  # all chunks of a group are full, except its last one
            full, rest = divmod(np.sum(group == index), SIZE)
            assert used[group == index].tolist() == [SIZE] * SIZE * full + [rest] * rest


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
def test_keys_sort_the_points(wrap):
    key = np.arange(COUNT)[::-1].copy()
    sums, used = wrap(run)(np.arange(COUNT), np.zeros(COUNT, int), sort_key=key)
    assert sums.tolist() == list(range(10, 10 + COUNT)) and used.tolist() == [3] * 3 + [4] * 8
