"""Pythia 8 and pylhe read what `reweight` writes, with every weight by name."""

import dataclasses
import gzip
import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from pfjax._formats import lhe_writer, markup
from tests import readers
from tests.generators import MZ2, event, file

OURS = ["pfjax_1loop", "pfjax_2loop", "pfjax_tree"]


def declared(*ids, group="<weightgroup name='g'>"):
    weights = "".join(f"<weight id='{name}'> {name} &lt; 1 </weight>\n" for name in ids)
    return f"<initrwgt>\n{group}\n{weights}</weightgroup>\n</initrwgt>\n"


def header(*texts):
    return f"<header>\n{''.join(texts)}</header>\n"


NAMED = event(tags="<rwgt>\n<wgt id='a'> 3 </wgt>\n<wgt id=\"b\">4</wgt>\n</rwgt>\n")
POSITIONAL, BOTH = event(tags="<weights> 3.0\n0.4D+01 </weights>\n"), {"a": 3, "b": 4}
MADGRAPH = """<!--
#*** MadGraph5_aMC@NLO -- Going Beyond ***
-->
<MG5ProcCard>
generate p p > e+ ve j j
</MG5ProcCard>
<MGRunCard>
# Matching - Warning! ickkw > 1 is beta, and pt < 20 & eta <3 are <cuts>
 0 = ickkw ! \x1b[1;31mred\x1b[0m
</MGRunCard>
"""
FORMS = {
    "version 1.0": (file(version="1.0"), {}),
    "no version": (file().replace(' version="3.0"', ""), {}),
    "empty header": (file(header="<header />\n"), {}),
    "empty header, no space": (file(header="<header/>\n"), {}),
    "no header": (file(header=""), {}),
    "MadGraph": (file(NAMED, header=header(MADGRAPH, declared("a", "b")), version="1.0"), BOTH),
    "comments around": (
        '<?xml version="1.0"?>\n'
        + file(NAMED, header=f"<!-- a -- <init> -->\n<!-- b -->\n{header(declared('a', 'b'))}c\n")
        + "# exit values\n",
        BOTH,
    ),
    "positional": (file(POSITIONAL, header=header(declared("a", "b"))), BOTH),
    "two initrwgt": (file(POSITIONAL, header=header(declared("a"), declared("b"))), BOTH),
    "no group's name": (file(NAMED, header=header(declared(*BOTH, group="<weightgroup>"))), BOTH),
    "no header around": (file(POSITIONAL, header=declared("a", "b")), BOTH),
    "weightinfo": (
        file(POSITIONAL).replace(
            "</init>", "<weightinfo name='a'/>\n<weightinfo name='b'/></init>"
        ),
        BOTH,
    ),
    "not declared": (file(NAMED), BOTH),
    "too few declared": (file(POSITIONAL, header=header(declared("a"))), {"a": 3, "weight_2": 4}),
    "no quotes": (file(NAMED, header=header(declared(*BOTH))).replace("'", ""), BOTH),
    "two rwgt": (file(NAMED.replace("</wgt>\n<wgt", "</wgt></rwgt><rwgt/><rwgt><wgt")), BOTH),
    "Windows": (file(NAMED).replace("\n", "\r\n").encode("utf-16"), BOTH),
    "old Macintosh": (file(NAMED).replace("\n", "\r"), BOTH),
    "Latin-1": (file(header=header("J\xe4ger\n")).encode("latin-1"), {}),
    "Fortran": (re.sub(r"E([+-])", r"D\1", file()).replace("6500", "6.5D3"), {}),
    "remarks": (file().replace("\n12 1", "\n\n# a < b\n<!-- 1 2\n-->\ntext\n12 1"), {}),
    "one line": (file(NAMED).replace(">\n", ">").replace("\n<", "<"), BOTH),
    "few columns": (file().replace(" 0. 9.", ""), {}),
    "cut off": (file(event(), event())[:-200], {}),
    "packed": (gzip.compress(file().encode()), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_both_readers_find_every_weight(reweighted, form):
    content, old = FORMS[form]
    options = {"mu2": MZ2, "loops": 2 if form in ("MadGraph", "positional") else 0}
    arrays = reweighted(file(), **options)[0]
    new = dict(zip(OURS[: options["loops"]], arrays["reweighted"][0], strict=True))
    new["pfjax_tree"] = arrays["tree_weight"][0]
    path = reweighted(content, "out.lhe", **options)[0]
    assert readers.agreed_weights(path) == [{"": 2} | old | new]
    ElementTree.parse(path)


def test_files_that_were_reweighted_or_joined_before(reweighted):
    once = reweighted(file(POSITIONAL, header=header(declared("a", "b"))), "a.lhe")[0]
    (first,) = readers.agreed_weights(once)
    other = file(POSITIONAL, header=header(declared("b", "c")), version="1.0", process=7)
    joined = once.read_text() + "# exit values\n" + other.replace("\n6 1 ", "\n6 7 ") + file()
    path, summary = reweighted(joined, "b.lhe.gz")
    further = {f"{name}_2": first[name] for name in OURS}
    old = [first, {"": 2, "b": 3, "c": 4}, {"": 2}]
    assert readers.agreed_weights(path) == [weights | further for weights in old]
    assert "joined" in str(summary) and not summary.warnings
    assert "differ in the beams" in str(reweighted(file() + file(beams="2212 -2212"), "c.lhe")[1])


def test_a_description_names_all_that_changes_the_weight(reweighted):
    def description(**options):
        text = reweighted(file(), "out.lhe", loops=0, **options)[0].read_text()
        return re.search("<weight id='pfjax_tree'>(.*)", text)[1]

    changes = [{}, {"mu2": 900}, {"nf": 4}, {"keep_coupling": True}, {"max_mass": 5}]
    changes += [{"tolerance": 1e-3}, {"rescue": False}, {"scheme": "msbar"}]
    fields = dataclasses.fields(pfjax.amplitudes.Parameters)
    changes += [{"parameters": {field.name: field.default * 1.0000001}} for field in fields]
    assert len({description(**change) for change in changes}) == len(changes)


PIECES = ["<a>", "</a>", "<b x=1>", "</b>", "<c x='<'/>", "<!--", "-->", "-", "&", "&amp;", "&#1;"]
PIECES += ["<![CDATA[", "]]>", "<", ">", "<event>", "<d x='1'x='2'>", "</d>", "\x00", "\udce4", "w"]
PIECES += ["<p:e>", "</p:e>", "<p:e xmlns:p='u'>", "<a xmlns:p='u'>", "<a p:x='1'>", "<p:f/>"]
PIECES += ["<a xmlns:p=''>", "<a xmlns:xml='u'>", "<a xmlns:p='u' xmlns:q='u' p:x='1' q:x='2'>"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_text_becomes_xml_and_keeps_its_words(pieces):
    mended = markup.well_formed(markup.plain("".join(pieces)), {})
    ElementTree.fromstring(f"<root>{mended}</root>")
    assert mended.count("w") == pieces.count("w") and "<event" not in mended


@given(
    st.lists(st.tuples(st.integers(0, 700), st.sampled_from([*" \n\r\t#<.+-e1D", ""])), max_size=2),
    st.sampled_from(["", "\n", "# remark\n", "<a> 1 </a>\n", "<!-- c -->\n<a/>", "1 1 1\n", " "]),
)
@settings(max_examples=400)
def test_usual_events_are_copied_as_the_careful_way_copies_them(changes, rest):
    body = (
        re.sub(r"(\.\d{3})\d+", r"\1", event()).removeprefix("<event>").removesuffix("</event>\n")
    )
    assert lhe_writer._usual_content(body)
    for index, character in changes:
        index %= len(body)
        body = body[:index] + character + body[index + 1 :]
    quick = lhe_writer._usual_content(body + rest)
    assert quick is None or quick == lhe_writer._content(body + rest)
