"""Every form of a file gives the clean file's points, or an error that names the cause."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from pfjax._events.legs import Selection
from pfjax._runs import reading
from pfjax._runs.summary import Summary
from tests.support import lhe

MOMENTA = pfjax.sample_momenta(3)
EVENTS = lhe(MOMENTA)
ROWS = [[1.0, 3.5, 2.0, -2.0, 7.25, -2.125], [0.5, 3.0, 2.5, -2.0, 8.0, -2.0]]
TABLE = "p1s,s12,s23,s34,s45,s15\n1,3.5,2,-2,7.25,-2.125\n0.5,3,2.5,-2,8,-2\n"
BARE = TABLE.partition("\n")[2]


def read(content, exact=False, mu2=None, **selection):
    summary = Summary()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        blocks = list(reading.blocks(str(path), 1000, exact, mu2, summary, Selection(**selection)))
    return (blocks or [None])[0], summary


def saved(save, *arrays, **named):
    buffer = io.BytesIO()
    save(buffer, *arrays, **named)
    return buffer.getvalue()


EVENT_FORMS = {
    "clean": EVENTS,
    "gzip": gzip.compress(EVENTS.encode()),
    "xz": lzma.compress(EVENTS.encode()),
    "bzip2": bz2.compress(EVENTS.encode()),
    "old Macintosh": EVENTS.replace("\n", "\r"),
    "comments and blank lines among the particles": EVENTS.replace(
        "\n23 2", "\n\n# Z\n<!-- 1 2\n3 4 -->\n23 2"
    ),
    "comment after the particles": EVENTS.replace("</event>", "#rwgt 1 23 667.0\n</event>"),
    "comment after the end": EVENTS + "# Random number generator exit values: 1 2\n",
    "escape codes": EVENTS.replace("<header>", "<header>\n\x1b[1;31mWarning\x1b[0m"),
    "bare < and &": EVENTS.replace("<header>", "<header>\npt < 20 & eta <3 <!-- <event>"),
    "header never closed": EVENTS.replace("</header>", ""),
    "misspelt end": EVENTS.replace("</LesHouchesEvents>", "</LesHouchesEvent>"),
    "Fortran exponents": re.sub(r"E([+-])", r"D\1", EVENTS),
    "attributes and weights": EVENTS.replace("<event>", '<event npLO=" -1 ">').replace(
        "</event>", "<rwgt>\n<wgt id='1'> 1 </wgt>\n1 2 3\n</rwgt></event>"
    ),
    "tags on the data's lines": EVENTS.replace("<event>\n", "<event>").replace(
        "\n</event>", "</event>"
    ),
    "Windows": EVENTS.replace("\n", "\r\n").encode("utf-16"),
    "Latin-1 header": EVENTS.replace("<header>", "<header>J\xe4ger").encode("latin-1"),
}


@pytest.mark.parametrize("form", EVENT_FORMS)
def test_event_forms(form):
    block, summary = read(EVENT_FORMS[form])
    x, parity = pfjax.invariants(MOMENTA)
    np.testing.assert_allclose(block.points, x, rtol=1e-14)
    assert block.parity.tolist() == parity.tolist()
    assert (block.weight.tolist(), block.event.tolist()) == ([0.5, 1.5, 2.5], [0, 1, 2])
    assert (summary.read, summary.notes, dict(summary.skipped)) == (3, [], {})


def test_a_cut_file_keeps_the_events_before():
    block, summary = read(EVENTS[:-200])
    assert block.event.tolist() == [0, 1]
    assert "cut off in the event at line 27" in str(summary)
    block, summary = read(gzip.compress(lhe(pfjax.sample_momenta(200)).encode())[:-3000])
    assert 100 < len(block.event) < 200
    assert "compressed data is cut off" in str(summary)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (r"\n2 1 1 1", "\n22 1 1 1", "1 final parton instead of two"),
        (r"\n-?11 1 3 3", "\n1 1 1 1", "3 final partons instead of two"),
        (r"(\n2 1 1 1.*) \S+ 0\. 9\.", r"\1 4.7 0. 9.", "a parton is massive"),
        (r"(\n11 1 3 3 0 0) \S+", r"\1 1000.0", "the momenta do not add up"),
        (r"(\n11 1 3 3 0 0) \S+", r"\1 NaN", "NaN or infinite"),
        (r"(\n11 1 3 3 0 0) \S+", r"\1 *****", "malformed"),
        (r"\n11 1 3 3.*", "", "not the one declared"),
        (r"</event>", "", "no closing tag"),
        (r"<event>", "", "no opening tag"),
    ],
)
def test_a_bad_event_is_reported_with_its_cause(old, new, cause):
    block, summary = read(re.sub(old, new, EVENTS, count=1))
    assert (block.event.tolist(), summary.read, summary.skipped.total()) == ([1, 2], 3, 1)
    assert cause in str(summary)


def test_quarks_from_the_boson_belong_to_it():
    assert (read(re.sub(r"11 1 3 3", "1 1 3 3", EVENTS))[0].points == read(EVENTS)[0].points).all()


def test_scales():
    half = np.hypot(MOMENTA[..., 1], MOMENTA[..., 2]).sum(axis=1) / 2
    for mu2, expected in {
        None: 1,
        "91.5": 91.5,
        "event": 1e4,
        "HT/2": half**2,
        "mass": 80.379**2,
        "ht": 4 * half**2,
        "3 * ht / 4": 2.25 * half**2,
        "1/2*event": 2500,
        "2mass": 4 * 80.379**2,
        "mass*0.5": 80.379**2 / 4,
    }.items():
        np.testing.assert_allclose(read(EVENTS, mu2=mu2)[0].mu2.astype(float), expected, rtol=1e-9)
    with pytest.raises(pfjax.FileError, match="needs Les Houches"):
        read(TABLE, mu2="ht/2")
    assert read(TABLE, mu2="mass/2")[0].mu2.tolist() == [0.25, 0.125]


TABLE_FORMS = {
    **{
        f"separator {s!r}": TABLE.replace(",", s) for s in (",", ";", "\t", " ", "   ", ", ", " | ")
    },
    **{
        name: TABLE.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{
        f"line end {end!r}": TABLE.replace("\n", end)
        for end in ("\r\n", "\r", "\n\n", ",\n,,,,,\n")
    },
    "no header": BARE,
    "gzip": gzip.compress(TABLE.encode()),
    "title in a code page": ("Points f\xfcr W + 2 jets, 13 TeV\n" + TABLE).encode("cp1252"),
    "comments": "# cuts on s12 and s45 were made here\n"
    + TABLE.replace("125\n", "125 # first\n% next\n"),
    "decimal comma": TABLE.replace(",", ";").replace(".", ","),
    "decimal comma and spaces": BARE.replace(",", " ").replace(".", ","),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', TABLE),
    "fractions": TABLE.replace("3.5", "7/2").replace("-2.125", "-17/8"),
    "Fortran and minus signs": TABLE.replace("7.25", "0.725D+01").replace("-", "\N{MINUS SIGN}"),
    "named in another order": "id,S51,s45,S34,s_23,s12,p1^2\n"
    "7,-2.125,7.25,-2,2,3.5,1\n8,-2,8,-2,2.5,3,0.5\n",
    "named in a comment": "# columns: s15 s45 s34 s23 s12 p1s\n"
    "-2.125 7.25 -2 2 3.5 1\n-2 8 -2 2.5 3 0.5\n",
    "Mathematica": "{{1, 3.5, 2, -2, 7.25, -17/8},\n {1/2, 3, 2.5, -2, 8, -2}}\n",
    "npy, packed": lzma.compress(saved(np.save, ROWS)),
    "bzip2": bz2.compress(TABLE.encode()),
    "comment that mentions invariants": "# s12 <-> s15\n" + BARE,
    "npy": saved(np.save, ROWS),
    "npz": saved(np.savez, points=ROWS, other=[1]),
    "npz of columns": saved(
        np.savez,
        **dict(
            zip(["s51", "s45", "s34", "s23", "S12", "p1s"], np.array(ROWS).T[::-1], strict=True)
        ),
    ),
}


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_table_forms(form):
    block, summary = read(TABLE_FORMS[form])
    assert (block.points.tolist(), block.event.tolist(), summary.read) == (ROWS, [0, 1], 2)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE.replace("3.5", "3.5x"), "line 2: '3.5x' is not a number"),
        (BARE.replace("3.5", "three"), "line 1: 'three' is not a number"),
        (TABLE.replace("0.5,", "#DIV/0!,"), "line 3: '#DIV/0!' is not a number"),
        (BARE.replace("1,3.5", "#N/A,3.5"), "line 1: '#N/A' is not a number"),
        (TABLE.replace("3.5", ""), "line 2: a cell is empty"),
        (TABLE.replace("-2.125", ""), "line 2: .* the column s15 has no value"),
        (TABLE.replace("7.25", "?"), r"line 2: '\?' is not a number \(column 5, s45\)"),
        (TABLE.removesuffix(BARE), "a header, but no row"),
        (BARE + "1,2,3\n", "line 3: expected 6 columns, found 3"),
        (BARE.replace("\n", ",9\n"), "line 1: expected 6 columns, found 7"),
        (TABLE.replace("s15", "s13"), "line 1: no column is named s15"),
        (TABLE.replace("p1s", "s21"), "line 1: two columns are named s12"),
        ("1,234;3;2;-2;7;-2\n", "line 1: the comma in '1,234' could mark decimals or thousands"),
        (TABLE.replace("3.5", "1/0"), "divides by zero"),
        (TABLE.replace("3.5", "1e99999999"), "exponent"),
        (TABLE.replace("3.5", "1" * 2000), "at most 1000 characters"),
        ("1 " * 10**6, "line 1 is longer than"),
        ("", "found neither"),
        (b"PK\x03\x04" + bytes(50), "spreadsheet"),
        (saved(np.save, np.ones((2, 5))), r"\[\.\.\., 6\]"),
        (saved(np.save, np.array([None])), "not a readable NumPy file"),
        (saved(np.savez, a=ROWS, b=ROWS), "named 'points'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_tables_name_the_line_and_the_cause(content, words):
    with pytest.raises(pfjax.FileError, match=words):
        read(content)


def test_decimals_are_exact_above_double():
    assert [read("0.1 3 2 -2 7 -2", exact)[0].points[0, 0] for exact in (False, True)] == [
        0.1,
        Fraction(1, 10),
    ]


@settings(max_examples=400)
@given(
    st.sampled_from([*EVENT_FORMS.values(), *TABLE_FORMS.values()]),
    st.lists(
        st.tuples(
            st.integers(0, 10**6),
            st.integers(0, 9),
            st.binary(max_size=3) | st.sampled_from([b"<", b",", b"\n", b'"', b"e999"]),
        ),
        max_size=4,
    ),
)
def test_damaged_files_end_in_a_result_or_our_own_error(content, edits):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for place, length, new in edits:
        start = place % (len(data) + 1)
        data[start : start + length] = new
    try:
        block, summary = read(bytes(data))
    except pfjax.FileError as error:
        assert "input" in str(error)
    else:
        assert summary.read == summary.skipped.total() + (len(block.event) if block else 0)


@given(
    st.lists(
        st.lists(
            st.floats(-1e200, 1e200).filter(lambda v: not 0 < abs(v) < 1e-200),
            min_size=6,
            max_size=6,
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(" ,;\t"),
)
def test_tables_keep_every_bit(rows, separator):
    assert (
        read("\n".join(separator.join(map(repr, row)) for row in rows))[0].points.tolist() == rows
    )
