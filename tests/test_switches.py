"""An argument that is True or False takes nothing that merely looks true."""

import inspect

import numpy as np
import pytest

import pfjax
from bench import events
from pfjax.compat import evaluate_pentagon_functions
from tests.support import PAPER_BASE

P = events.sample(2)


@pytest.fixture
def calls(toy, tmp_path):
    """Each public call that has a switch, with its other arguments."""
    source = events.write(tmp_path / "events.lhe", P, [events.W_GLUONS] * 2)
    product, event = pfjax.monomials("F[1,6]"), (P, events.W_GLUONS, 1e4)
    return {
        pfjax.alphabet: (),
        pfjax.evaluate: (PAPER_BASE, "F[1,6]"),
        pfjax.evaluate_file: (source, tmp_path / "values.npz", "F[1,6]"),
        pfjax.evaluator: (),
        pfjax.master_evaluator: ("1L",),
        pfjax.master_integrals: (PAPER_BASE, "1L"),
        pfjax.reweight_file: (source, toy, tmp_path / "weights.npz"),
        product: (PAPER_BASE,),
        product.evaluator: (),
        toy.evaluator: (events.W_GLUONS,),
        toy.hard: event,
        toy.remainders: (P, "gluonspp"),
        toy.weights: event,
        evaluate_pentagon_functions: (None, None, 1, "m1"),
    }


def switches(call):
    parameters = inspect.signature(call).parameters.values()
    return [
        p.name for p in parameters if isinstance(p.default, bool) or "bool" in str(p.annotation)
    ]


@pytest.mark.parametrize("bad", ["no", "cpu", 0.118, ["yes"]])
def test_every_switch_refuses(calls, bad):
    public = (getattr(pfjax, name) for name in pfjax.__all__)
    assert {call for call in public if inspect.isfunction(call) and switches(call)} <= set(calls)
    for call, arguments in calls.items():
        assert switches(call)
        for name in switches(call):
            with pytest.raises(pfjax.InputError, match=f"{name} must be True"):
                call(*arguments, **{name: bad})


def test_numpy_s_booleans_and_0_and_1_still_pass(toy):
    assert pfjax.evaluator(wide=1) == pfjax.evaluator(wide=np.True_) != pfjax.evaluator(wide=0)
    assert pfjax.evaluate(PAPER_BASE, "F[1,6]", rescue=np.False_).status == 0
    as_numbers, as_booleans = (
        toy.weights(P, events.W_GLUONS, 1e4, average_decay=mask, with_hard=1, loops=0)["born"]
        for mask in ([1, 0], np.array([True, False]))
    )
    plain = toy.hard(P, events.W_GLUONS, loops=0)["born"]
    assert (as_numbers == as_booleans).all() and (as_numbers == plain).tolist() == [False, True]


def test_a_coupling_in_the_place_of_nf_is_warned_of(toy):
    for call in (
        lambda: toy.hard(P[:0], events.W_GLUONS, 1e4, 0.118),
        lambda: toy.evaluator(events.W_GLUONS, 0.118),
        lambda: pfjax.amplitudes.alpha_s(1e4, 0.12, 0.118),
    ):
        with pytest.warns(UserWarning, match="nf is 0.118, which is no whole number"):
            call()
