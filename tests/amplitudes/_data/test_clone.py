"""The reader of antares-results, on clones that are whole, spelt otherwise, or damaged."""

import pickle
import shutil

import numpy as np
import pytest

import pfjax
from bench import events
from tests import toy_clone
from tests.support import published_order

P = published_order(events.sample(1)[0])
MHV = "antares_results/Vjj/qggqll/mhv"


@pytest.fixture
def clone(tmp_path, monkeypatch):
    monkeypatch.setenv("PFJAX_CACHE_DIR", str(tmp_path / "cache"))
    return toy_clone.write(tmp_path / "clone")


def tree(clone):
    return complex(toy_clone.load(clone).remainders(P, "gluonspp", 1, precision=6)["R0"])


def test_other_spellings_give_the_same_tree(clone):
    expected, below = tree(clone), "<12><23><34><65>"
    for lines in (
        [("1/3<46>^2<1|2+3|1]", f"{below}(s_{{12}}+s_{{13}})"), ("2(<64>)^2", f"3{below}")],
        [("<46>^2\u0394_{12|34|56}", f"{below}\u0394_{{34|56|12}}")],
        [("-<46><4|1+2+3+5|5|6>", f"{below}s_{{56}}")],
    ):
        (clone / MHV / "coeff_0.tex").write_text(toy_clone.latex(lines), "utf-8")
        assert tree(clone) / expected == pytest.approx(1, 1e-9)


def test_windows_line_ends_and_byte_order_marks_change_nothing(clone):
    digest = toy_clone.load(clone).digest
    for path in (clone / MHV).iterdir():
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert toy_clone.load(clone / "antares_results/Vjj").digest == digest


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("coeff_0.tex", None, "No such file"),
        ("coeff_0.tex", "$\\begin{gathered}\\frac{", "no whole formula"),
        ("coeff_0.tex", toy_clone.latex([("__import__('os')", "1")]), "unexpected"),
        ("coeff_0.tex", toy_clone.latex([("<46>", "<12>")]), "helicities"),
        ("coeff_0.tex", toy_clone.latex([("<46>", "0")]), "denominator is 0"),
        ("basis.txt", "['../coeff_0']", "unexpected"),
        ("basis.txt", "['coeff_0', ('112345', True)]", "no permutation"),
        ("basis_transcendental", "F[9,9]", "F[9,9]"),
        ("gluonspp_1L_Nf0", "0 0 2/1\n", "cut off"),
        ("gluonspp_tree", "0 0 1/0\n", "row column p/q"),
        ("gluonspp_tree", f"0 0 {'9' * 400}/1\n", "size is outside"),
        ("gluonspp_tree", f"0 0 1/{'9' * 400}\n", "size is outside"),
        ("coeff_0.tex", toy_clone.latex([("9" * 400 + "<46>", "<12>")]), "size is outside"),
        ("coeff_0.tex", toy_clone.latex([("((99999)^99)^99<46>", "<12>")]), "size is outside"),
        ("gluonspp_tree", "", "row column p/q"),
    ],
    ids=lambda text: str(text)[:20],
)
def test_a_damaged_clone_names_the_file_and_the_cure(clone, name, text, words):
    path = clone / MHV / name
    path.unlink() if text is None else path.write_text(text, "utf-8")
    with pytest.raises(pfjax.FileError) as caught:
        pfjax.amplitudes.load(clone)
    assert all(part in str(caught.value) for part in (str(path), words, "git clone"))


def test_a_missing_or_partial_clone(clone):
    shutil.rmtree(clone / MHV)
    for path in (clone, clone / "nothing", clone.parent):
        with pytest.raises(pfjax.FileError, match="git clone"):
            pfjax.amplitudes.load(path)


@pytest.mark.quick
def test_the_cache_follows_the_content_and_mends_itself(clone, tmp_path):
    with pytest.warns(UserWarning, match="differ from antares-results v0.2.0"):
        first = pickle.loads(pickle.dumps(pfjax.amplitudes.load(clone)))
    expected, (entry,) = tree(clone), (tmp_path / "cache").glob("amplitudes-*")
    assert np.isclose(
        complex(first.remainders(P, "gluonspp", 1, precision=6)["R0"]), expected, 1e-9, 0
    )
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9])
    assert tree(clone) == expected and len(entry.read_bytes()) == len(whole)
    (clone / MHV / "gluonspp_tree").write_text("0 0 3/1\n")
    assert tree(clone) / expected == pytest.approx(3)
