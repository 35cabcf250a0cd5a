"""No row, column or array is dropped, or invented, without a note; names count over places."""

import collections
import io
import tarfile
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from tests._formats.test_readers import BARE, MOMENTA, ROWS, TABLE, read, saved

NAMES = ["p1s", "s12", "s23", "s34", "s45", "s15"]
COLUMNS = dict(zip(NAMES, np.array(ROWS).T, strict=True))
FIRST, SECOND = BARE.splitlines()
HEADER = ",".join(NAMES)
LOGS = ["F[1,1]", "F[1,2]", "F[1,3]", "F[1,4]", "F[1,5]", "F[1,6]"]


def records(**extra):
    return np.rec.fromarrays([*COLUMNS.values(), *extra.values()], names=[*NAMES, *extra])


NOTED = {
    "not used: muR2, w": f"# {HEADER},muR2,w\n{FIRST},4,1\n{SECOND},4,1\n".replace(",", " "),
    "label starts like a comment is read, on line 2": f"id,{HEADER}\n#1,{FIRST}\nb,{SECOND}\n",
    "is read, on line 2 and 1 more": f"id,{HEADER}\n%a,{FIRST}\n!b,{SECOND}\n",
    "not used: id": f"id,{HEADER}\nrun #1,{FIRST}\nrun #2,{SECOND} # last\n",
    "row of empty cells is not counted, on line 3": f"{HEADER}\n{FIRST}\n,,,,,\n{SECOND}\n",
    "comment that holds a row of numbers": f"{TABLE}#{FIRST}\n",
    "total or a mean is not counted": f"id,{HEADER}\na,{FIRST}\nb,{SECOND}\nTotal,{FIRST}\n",
    "numbers the columns": "0,1,2,3,4,5\n" + BARE,
    "unnamed column 1": f",{HEADER}\n0,{FIRST}\n1,{SECOND}\n",
    "k and 1 more": HEADER + ",b,c,d,e,f,g,h,i,j,k,l\n" + BARE.replace("\n", ",0" * 11 + "\n"),
    "only a part of the table has mu2": f"{HEADER},mu2\n{FIRST},4\n{HEADER}\n{SECOND}\n",
    "arrays not used: momenta, muR": saved(np.savez, points=ROWS, momenta=MOMENTA, muR=[2, 2]),
    "arrays not used: points": saved(np.savez, points=np.ones((3, 6)), **COLUMNS),
    "arrays not used: pt": saved(np.save, records(pt=[1.0, 2.0])),
    "weight of shape [1] is repeated": saved(np.savez, points=ROWS, weight=[2.0]),
}


@pytest.mark.parametrize("words", NOTED)
def test_what_is_left_out_or_filled_in_is_noted(words):
    block, summary = read(NOTED[words])
    assert (block.points.tolist(), block.event.tolist()) == (ROWS, [0, 1])
    assert words in str(summary)


def archive():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as file:
        file.addfile(tarfile.TarInfo("events.lhe"))
    return buffer.getvalue()


REFUSED = {
    "HepMC": "\nHepMC::Version 3.02.05\nE 0 1 3\n",
    "LZ4": b"\x04\x22\x4d\x18" + bytes(40),
    "tar archive": archive(),
    "another order": f"{TABLE}# s15,s12,s23,s34,s45,p1s\n{FIRST}\n",
    "no column is named p1s": "m,s,t,s15,s45,s34\n" + BARE,
    "different units": "p1s [GeV2],s12,s23,s34,s45,s15,mu2 [TeV2]\n" + FIRST + ",1\n",
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_is_named(words):
    with pytest.raises(pfjax.FileError, match=words):
        read(REFUSED[words])


@pytest.mark.parametrize(
    "arrays",
    [{"points": ROWS}, {"run/x": ROWS}, {"anything": ROWS}, COLUMNS, {"table": records()}],
    ids=lambda arrays: next(iter(arrays)),
)
@pytest.mark.quick
def test_hdf5_input(arrays):
    buffer = io.BytesIO()
    with pytest.importorskip("h5py").File(buffer, "w") as file:
        file.update(arrays)
    block, summary = read(buffer.getvalue())
    assert (block.points.tolist(), summary.notes) == (ROWS, [])
    with pytest.raises(pfjax.FileError, match="not a readable HDF5 file"):
        read(buffer.getvalue()[:900])


@pytest.mark.parametrize("suffix", ["npz", "csv", "h5"])
@pytest.mark.quick
def test_our_own_output_reads_back_with_all_digits(tmp_path, suffix):
    if suffix == "h5":
        pytest.importorskip("h5py")
    source, output = tmp_path / "x.csv", tmp_path / f"a.{suffix}"
    source.write_text(f"{HEADER},mu2,parity,weight\n1/7,3,2,-2,7,-2,1/3,-1,0.25\n")
    pfjax.evaluate_file(source, output, "F[1,1]", "quad")
    (given, _), (again, summary) = (read(path.read_bytes(), True) for path in (source, output))
    assert [array.tolist() for array in again] == [array.tolist() for array in given]
    assert "not used" in str(summary)


@settings(max_examples=10)
@given(st.permutations(NAMES))
@pytest.mark.quick
def test_whatever_has_names_is_read_by_name(order):
    import pandas

    expected = pfjax.evaluate(ROWS, LOGS, tuned=False).values
    frame, row = pandas.DataFrame(COLUMNS)[order], collections.namedtuple("Row", order)
    for named in (
        frame,
        frame.to_dict("list"),
        frame.to_dict("records"),
        frame.to_records(index=False),
        frame.rename(columns=str.upper),
        [row(*numbers) for numbers in frame.values],
        [frame.iloc[0], frame.iloc[1].iloc[::-1]],
        pandas.DataFrame(ROWS),
    ):
        assert (pfjax.evaluate(named, LOGS, tuned=False).values == expected).all()


@pytest.mark.slow
def test_named_columns_in_every_call(x64):
    import jax
    import pandas

    frame = pandas.DataFrame(COLUMNS | {"mu2": [4.0, 9.0], "parity": [-1, 1]}).iloc[:, ::-1]
    settings = {"mu2": [4.0, 9.0], "parity": [-1, 1]}
    product = pfjax.monomials("str5*F[1,2]")
    f, expected = product.evaluator(channels="45"), product(ROWS, **settings).values
    for result in (
        product(frame),
        product(frame, precision=16),
        f(frame),
        f.rescue(f(frame), frame),
        jax.jit(f)({name: frame[name].values for name in frame}),
    ):
        np.testing.assert_allclose(np.asarray(result.values, complex), expected, rtol=1e-13)
    components = {name: MOMENTA[..., k] for k, name in ((1, "px"), (2, "py"), (3, "pz"), (0, "E"))}
    assert (pfjax.invariants(components)[0] == pfjax.invariants(MOMENTA)[0]).all()


@pytest.mark.parametrize(
    ("names", "settings", "words"),
    [
        ([*NAMES, "pt"], {}, "not used: pt"),
        ([*NAMES, "mu2"], {"mu2": 1}, "replaces the column mu2"),
        (["mV2", *NAMES[1:]], {}, "read by position"),
    ],
)
def test_columns_that_are_not_read_by_name_are_warned_about(names, settings, words):
    x = np.rec.fromarrays([*COLUMNS.values(), [5.0, 5.0]][: len(names)], names=names)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert (
            pfjax.evaluate(x, LOGS, **settings).values == pfjax.evaluate(ROWS, LOGS).values
        ).all()
    assert [(words in str(warning.message), warning.filename) for warning in caught] == [
        (True, __file__)
    ]


@pytest.mark.parametrize("names", [[*NAMES[:5], "s13"], ["m", "s12", "s23", "s15", "s45", "s34"]])
def test_names_that_contradict_their_places_are_refused(names):
    with pytest.raises(pfjax.InputError, match="no column is named"):
        pfjax.evaluate(np.rec.fromarrays(COLUMNS.values(), names=names), LOGS)
