"""`read_events` and `iter_events` give the events that `reweight` takes."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from bench import events
from pfjax._events.six_legs import SixLegs
from pfjax._runs import reading
from tests.generators import Z_GLUONS, event, file, legs

pytestmark = pytest.mark.quick

CABIBBO = [2, -3, -11, 12, 21, 21]
CODES = [Z_GLUONS, events.W_GLUONS, [2, -2, 25, 22, 21, 21], Z_GLUONS, CABIBBO, events.W_GLUONS]
CONTENT = file(
    *(
        event(legs(codes, p), weight=k + 1, alpha_s=0.12 + k / 100)
        for k, (codes, p) in enumerate(zip(CODES, events.sample(6), strict=True))
    )
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "events.lhe"
    path.write_text(CONTENT)
    return path


def test_the_arrays_are_those_of_reweight_s_output(path, reweighted, tmp_path):
    options = {"mu2": "2*mass", "nf": 4, "parameters": {"alpha_s": 0.12}}
    arrays, summary = reweighted(CONTENT, loops=0, **options)
    for source in (path, tmp_path / "out.npz"):
        sample = pickle.loads(pickle.dumps(pfjax.read_events(source, **options)))
        for name in set(SixLegs._fields) - ({"event"} if source != path else set()):
            assert getattr(sample, name).dtype == arrays[name].dtype
            np.testing.assert_allclose(getattr(sample, name), arrays[name], 1e-12, 1e-11)
    sample = pfjax.read_events(path, **options)
    assert sample.event.tolist() == [0, 1, 3, 4, 5] and sample.summary.skipped == summary.skipped
    assert str(sample.summary).startswith("read 6, selected 5, skipped 1\n  1 skipped: it has a Hi")
    factors = arrays["tree_weight"] / arrays["weight"]
    assert sample.cross_section(factors) == pytest.approx(summary.cross_sections["tree"])


@given(st.integers(1, 7))
def test_blocks_add_up_to_the_whole_and_keep_their_indices(path, size):
    whole = pfjax.read_events(path)
    blocks = list(pfjax.iter_events(path, block_size=size))
    assert [len(block) for block in blocks[:-1]] == [size] * (len(blocks) - 1)
    for name in (*SixLegs._fields, "subprocess"):
        assert (np.concatenate([getattr(b, name) for b in blocks]) == getattr(whole, name)).all()
    assert all((block.subprocesses[block.subprocess] == block.pdg).all() for block in blocks)
    assert whole.subprocess.tolist() == [0, 1, 0, 2, 1] and blocks[0].summary == whole.summary


@given(st.lists(st.integers(1, 5), max_size=4), st.integers(0, 12))
def test_a_stream_splits_at_any_point(sizes, count):
    class Part(tuple):
        def __new__(cls, *arrays):
            return super().__new__(cls, arrays)

    numbers = np.arange(sum(sizes))
    parts = [Part(piece) for piece in np.split(numbers, np.cumsum(sizes, dtype=int))[:-1]]
    first, rest = reading.split(parts, count)
    assert ([] if first is None else first[0].tolist()) == numbers[:count].tolist()
    assert [k for (part,) in rest or () for k in part] == numbers[count:].tolist()
    assert (rest is None) == (len(numbers) <= count)


def test_they_are_ready_for_hard_and_for_an_evaluator(path, toy, x64):
    sample = pfjax.read_events(path)
    assert "without_mixing()" in str(sample.summary)
    sample = sample.without_mixing()
    hard = toy.hard(sample.momenta, sample.pdg, sample.mu2, loops=0)
    some = sample[sample.subprocess > 0]
    f = toy.evaluator(some.subprocesses, loops=0)
    assert not hard.status.any() and len(some) == 3 and len(sample[-1]) == 1
    born = f(some.momenta, some.mu2, subprocess=some.subprocess)["born"]
    np.testing.assert_allclose(born, hard["born"][[1, 3, 4]], 1e-10)


def test_errors_name_their_cause(path, tmp_path):
    (tmp_path / "higgs.lhe").write_text(file(event(legs(CODES[2]))))
    for read in (pfjax.read_events, lambda source: list(pfjax.iter_events(source))):
        with pytest.raises(pfjax.FileError, match=r"no event of W or Z .*Higgs"):
            read(tmp_path / "higgs.lhe")
        with pytest.raises(pfjax.FileError, match="cannot read"):
            read(tmp_path / "missing.lhe")
    with pytest.raises(pfjax.InputError, match="block_size must be a whole number"):
        pfjax.iter_events(path, block_size=0)
    with pytest.raises(pfjax.InputError, match="has not reached its end"):
        next(pfjax.iter_events(path, block_size=2)).cross_section()
    with pytest.raises(pfjax.InputError, match="1 factors are not finite"):
        pfjax.read_events(path).cross_section([1, 1, np.nan, 1, 1])
