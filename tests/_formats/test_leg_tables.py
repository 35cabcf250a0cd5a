"""Messages about tables and arrays of momenta speak of the user's own rows and columns."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench import events
from pfjax._inputs.column_names import CODES, MOMENTA
from pfjax._kinematics.momentum_order import has_energy_last
from tests._formats.test_readers import read, saved

P = events.sample(3)
PDG = np.array([events.W_GLUONS] * 3)
LES_HOUCHES_WORDS = ("SCALUP", "AQCDUP", "<event", "line of the event")


def as_table(momenta=P, pdg=PDG, **columns):
    """The rows are on the lines 3, 5 and 7."""
    rows = np.column_stack([pdg, momenta.reshape(3, -1), *columns.values()])
    lines = [[*CODES, *MOMENTA, *columns], *(map(repr, row) for row in rows.tolist())]
    return "\n\n".join(map(",".join, lines)) + "\n"


def as_arrays(momenta=P, pdg=PDG, **columns):
    return saved(np.savez, momenta=momenta, pdg=pdg, **columns)


@pytest.mark.parametrize(
    ("write", "kind", "places"),
    [
        (as_table, "column", ["line 5, which is row 1", "line 7, which is row 2"]),
        (as_arrays, "array", ["row 1", "row 2"]),
    ],
)
def test_a_missing_scale_or_coupling(reweighted, write, kind, places):
    content = write(mu2=[1e4, -1, 1e4], generator_alpha_s=[0.118, 0.118, 0])
    arrays, summary = reweighted(content, loops=0)
    text = str(summary)
    assert arrays["event"].tolist() == [0, 2]
    assert f"the {kind} mu2 holds no positive number" in text
    assert f"(first at {places[0]}, counted from 0)" in text
    assert f"the {kind} generator_alpha_s (first at {places[1]}, counted from 0)" in text
    assert not any(word in text for word in LES_HOUCHES_WORDS)
    with pytest.raises(pfjax.FileError, match=f"3 skipped: there is no {kind} mu2"):
        reweighted(write(), loops=0, mu2="event")


def test_bad_cells_of_a_table(reweighted):
    pdg = PDG.astype(float)
    pdg[2, 3] = 12.5
    text = str(reweighted(as_table(pdg=pdg), loops=0, keep_coupling=True)[1])
    assert "the column pdg4 holds no whole number (first at line 7, which is row 2" in text
    with pytest.raises(pfjax.FileError, match=r"line 3: 'W' is not a number.*\(column 4, pdg4\)"):
        reweighted(as_table().replace(",12.0,", ",W,"), loops=0)
    with pytest.raises(pfjax.FileError, match="line 5, which is row 1, counted from 0: undecayed"):
        reweighted(as_table(undecayed=[0, 1, 0]), loops=0)


@pytest.mark.parametrize("write", [as_table, as_arrays])
def test_momenta_with_the_energy_last_get_a_hint(reweighted, write):
    momenta = np.concatenate([P[:1], np.roll(P[1:], -1, axis=-1)])
    arrays, summary = reweighted(write(momenta), loops=0, keep_coupling=True)
    (warning,) = summary.warnings
    assert "order px, py, pz, E" in warning and "row 1," in warning
    assert arrays["event"][arrays["status"] == pfjax.Status.OK].tolist() == [0]


def test_the_hint_for_five_momenta_names_the_row_in_the_file():
    momenta = np.repeat(pfjax.sample_momenta(1), 5000, axis=0)
    momenta[4500] = np.roll(momenta[4500], -1, axis=-1)
    with pytest.raises(pfjax.FileError, match=r"in row 4500, .* order px, py, pz, E"):
        read(saved(np.save, momenta))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["production", "decay"]))
def test_the_order_of_any_event_is_recognised(seed, region):
    momenta = events.sample(2, seed, region)
    assert not has_energy_last(momenta).any()
    assert has_energy_last(np.roll(momenta, -1, axis=-1)).all()


WRONG_TYPES = {
    "text": lambda array: array.astype(bytes),
    "complex numbers": lambda array: array.astype(complex),
    "booleans": lambda array: array.astype(bool),
    "records": lambda array: array.astype([("a", float)]),
    "Python objects": lambda array: array.astype(object),
    "timedelta": lambda array: array.astype(int).astype("m8[s]"),
}


@pytest.mark.parametrize("kind", WRONG_TYPES)
@pytest.mark.parametrize("name", ["momenta", "pdg", "weight"])
def test_arrays_of_the_wrong_type(reweighted, kind, name):
    arrays = {"momenta": P, "pdg": PDG, "weight": np.ones(3)}
    arrays[name] = WRONG_TYPES[kind](arrays[name])
    with pytest.raises(pfjax.FileError, match=f"{name} must hold real numbers, not {kind}"):
        reweighted(as_arrays(**arrays), loops=0)


@pytest.mark.parametrize("kind", WRONG_TYPES)
def test_points_of_the_wrong_type(kind):
    points = np.full((2, 6), "x") if kind == "text" else WRONG_TYPES[kind](np.ones((2, 6)))
    with pytest.raises(pfjax.FileError, match="points"):
        read(saved(np.savez, points=points, weight=[1, 2]))


@pytest.mark.parametrize("code", [21.5, np.nan, np.inf, 1e30])
def test_codes_that_are_not_whole(reweighted, code):
    pdg = PDG.astype(float)
    pdg[1, 4] = code
    with pytest.raises(pfjax.FileError, match=r"pdg\[1, 4\] is .*whole number \(row 1,"):
        reweighted(as_arrays(pdg=pdg), loops=0)


def test_names_in_the_place_of_codes_in_hdf5(reweighted, tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(momenta=P, pdg=["u", "d~", "e+", "ve", "g", "g"])
    with pytest.raises(pfjax.FileError, match="pdg must hold real numbers, not objects or text"):
        reweighted(path.read_bytes(), loops=0)
