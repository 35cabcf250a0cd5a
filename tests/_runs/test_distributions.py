"""The plot shows cross sections in pb, with their errors, the overflow and the scales."""

import numpy as np
import pytest

from pfjax._events.cross_section import CrossSection
from pfjax._formats import lhe
from pfjax._formats.records import Account
from pfjax._runs.distributions import Histogram
from tests.generators import event, file


@pytest.mark.parametrize(
    ("strategy", "stated", "weight", "picobarn"),
    [(-4, 2.1, 2, 2), (4, -1, 5, 5), (3, 7, 1, 7), (-4, 7, 7 / 9, 7), (3, -1, 1, None)],
    ids=["mean", "mean alone", "unit weights", "sum", "unknown"],
)
def test_all_weights_add_up_to_the_cross_section(strategy, stated, weight, picobarn):
    text, total = file(*[event(weight=weight)] * 9), CrossSection()
    for events in lhe.batches([text.replace("-4 1\n2.0", f"{strategy} 1\n{stated}")], Account()):
        total.see(events)
    unit = total.picobarn_a_weight()
    assert (unit and unit * 9 * weight) == pytest.approx(picobarn)


def test_a_bin_s_error_is_that_of_the_mean():
    values, weights = np.array([0.01, 0.02, 0.5, 7]), np.array([1.0, 3, 2, 5])
    histogram = Histogram((0, 1), *np.zeros((2, 1, 1, 20)), np.zeros(2, bool))
    histogram.add(values, weights[:, None, None])
    contents, errors = (array[0, 0] for array in histogram.cross_sections(1 / 4, 4))
    assert contents[[0, 10, 19]].tolist() == [1, 0.5, 1.25]
    assert errors[0] == pytest.approx(np.std([1, 3, 0, 0]) / 2)
    assert histogram.beyond.tolist() == [False, True]


def test_the_picture_says_what_it_shows(reweighted, tmp_path):
    reweighted(file(event(), event()), plot=tmp_path / "a.svg", scales=[0.5, 2], scheme="msbar")
    text = (tmp_path / "a.svg").read_text()
    assert all(words in text for words in ("[pb]", "MS-bar", "Monte Carlo", "times 0.5, 2"))
