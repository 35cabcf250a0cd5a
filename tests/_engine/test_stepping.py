"""The step controller, on a model in which the excess grows as a power of the length."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfjax._engine import rules, stepping

CONTROLLERS = [stepping.IN_DOUBLE, stepping.in_double_double(rules.double_double_grid(1e-20))]


@np.errstate(all="ignore")
def accepted_lengths(controller, excess_of, first):
    part, left, steps, lengths = np.array([first]), 1.0, np.zeros(1, int), []
    while part[0]:
        part = controller.limited(part, steps)
        length = left * part
        is_accepted, part = controller.adapt(part, excess_of(length), steps)
        if is_accepted[0]:
            lengths.append(length[0])
            left -= length[0]
        steps += 1
    return lengths, steps[0]


@pytest.mark.parametrize("controller", CONTROLLERS)
@given(st.floats(0.05, 2), st.floats(0.1, 1))
def test_the_stretches_are_short_enough_and_cover_the_path(controller, longest, first):
    def excess_of(length):
        return (length / longest) ** controller.order

    lengths, steps = accepted_lengths(controller, excess_of, first)
    assert sum(lengths) == pytest.approx(1, abs=1e-12) and max(lengths) <= longest
    assert steps <= 8 + 2.5 / longest


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_hopeless_path_ends(controller):
    lengths, steps = accepted_lengths(controller, lambda length: np.nan * length, 0.5)
    assert lengths == [1.0] and steps == controller.most_steps + 1
