"""The exact factoring that makes the systems of the other channels small."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pfjax._basis.quantities import functions
from pfjax._engine import equations, spans
from pfjax._engine.exact import joined


def exact(numerators, denominator=1):
    rows, columns = np.nonzero(numerators)
    entries = rows, columns, numerators[rows, columns], 0 * rows + denominator, 0 * rows
    return joined(numerators.shape, [entries])


@given(st.integers(0, 2**31), st.integers(1, 4))
def test_a_matrix_is_its_kept_columns_times_the_mixing(seed, rank):
    generator = np.random.default_rng(seed)
    whole = generator.integers(-9, 10, (30, rank)) @ generator.integers(1, 3, (rank, 8))
    kept, mixing = spans.factored(exact(whole, 7))
    assert len(kept) == np.linalg.matrix_rank(whole)
    np.testing.assert_allclose(whole[:, kept] @ mixing.in_doubles().toarray(), whole, atol=1e-11)


def test_a_near_miss_is_not_taken_for_a_dependence():
    assert spans.factored(exact(np.array([[10**6, 10**6], [10**6, 10**6 + 1]]))) is None


def test_the_cyclic_set_is_about_as_small_in_every_channel():
    sizes = [equations.equations(functions("cyclic").request, k).sizes[3] for k in range(6)]
    assert max(sizes) < 1.1 * sizes[0]
