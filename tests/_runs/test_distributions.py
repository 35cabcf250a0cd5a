"""The plot shows cross sections in pb, with their errors, the overflow and the scales."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfjax._events.cross_section import CrossSection
from pfjax._formats import lhe
from pfjax._formats.records import Account
from pfjax._runs.distributions import Histogram
from tests.generators import Particle, event, file


@pytest.mark.parametrize(
    ("strategy", "stated", "weight", "picobarn"),
    [(-4, 2.1, 2, 2), (4, -1, 5, 5), (3, 7, 1, 7), (-4, 7, 7 / 9, 7), (3, -1, 1, None)],
    ids=["mean", "mean alone", "unit weights", "sum", "unknown"],
)
def test_all_weights_add_up_to_the_cross_section(strategy, stated, weight, picobarn):
    text, total = file(*[event(weight=weight)] * 9), CrossSection()
    for events in lhe.batches([text.replace("-4 1\n2.0", f"{strategy} 1\n{stated}")], Account()):
        total.see(events)
    unit = total.picobarn_per_weight()
    assert (unit and unit * 9 * weight) == pytest.approx(picobarn)


def picobarn_per_weight(*texts, strategy=1, stated=2.0):
    total = CrossSection()
    for events in lhe.batches(
        [file(*texts).replace("-4 1\n2.0", f"{strategy} 1\n{stated}")], Account()
    ):
        total.see(events)
    return total.picobarn_per_weight()


@pytest.mark.parametrize(
    "spelling",
    ['trials="25"', "ntrials='25.0'", "ntries=25", 'NTrials = " 2.5e+01 "', "id='1' TRIALS=0.25D2"],
)
def test_trials_however_they_are_spelled(spelling):
    assert picobarn_per_weight(*[event(weight=50, opening=f"<event {spelling}>")] * 2) == 1 / 50
    group = f"<eventgroup {spelling}>\n{event(weight=60)}{event(weight=-10)}</eventgroup>\n"
    assert picobarn_per_weight(group, group) == 1 / 50


@given(
    st.lists(st.tuples(st.floats(2, 1e3), st.integers(2, 10**6)), min_size=1, max_size=4),
    st.integers(0, 1000),
    st.sampled_from([1, 3, -3, -4]),
    st.sampled_from([1.0, -1, 1e6]),
)
def test_the_weights_over_the_trials_whatever_init_states(rows, failed, strategy, stated):
    texts = [event(weight=weight, opening=f"<event trials='{count}'>") for weight, count in rows]
    zeros = [Particle(0, 0, 0, np.zeros(4))] * 6
    texts.append(event(zeros, weight=0, opening=f"<event trials='{failed}'>"))
    texts.append(f"<event trials='{failed}'>\n0 1 0 -1 -1 -1\n</event>\n")
    trials = sum(count for _, count in rows) + 2 * failed
    assert picobarn_per_weight(*texts, strategy=strategy, stated=stated) == 1 / trials


@pytest.mark.parametrize(("weight", "trials", "strategy"), [(1, 25, 3), (3.5, 1, -4), (3.5, 0, 3)])
def test_trials_do_not_count_where_the_weights_are_no_means(weight, trials, strategy):
    text = event(weight=weight, opening=f"<event trials='{trials}'>")
    assert picobarn_per_weight(
        text, text, strategy=strategy, stated=7
    ) * 2 * weight == pytest.approx(7)


def test_text_keeps_its_trials_and_gets_a_note(reweighted):
    content = file(event(weight=50, opening="<event trials='25'>"))
    output, summary = reweighted(content, "out.lhe", loops=0)
    assert "<event trials='25'>\n6 1 50 " in output.read_text()
    assert "over the 25 trials is the cross section, 2 pb" in str(summary)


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
