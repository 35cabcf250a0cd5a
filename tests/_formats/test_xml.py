"""Namespaces, CDATA sections and loose text come through `reweight`, and mislead no reader."""

from xml.etree import ElementTree

import pytest

from tests import readers
from tests._formats.test_lhe_writer import NAMED, declared, header
from tests._formats.test_readers import read
from tests.generators import event, file

WEIGHTS = [{"": 2, "a": 3, "b": 4, "pfjax_tree": 2}]
HEADER = header(declared("a", "b"))


@pytest.fixture
def copied(reweighted):
    def run(content, reader=readers.agreed_weights):
        path, _ = reweighted(content, "out.lhe", loops=0, keep_coupling=True)
        assert reader(path) == WEIGHTS
        return path.read_text()

    return run


def with_tags(tags, opening="<event>"):
    return file(
        NAMED.replace("<rwgt>", f"{tags}\n<rwgt>").replace("<event>", opening), header=HEADER
    )


@pytest.mark.parametrize(
    "content",
    [
        with_tags("<a:b xmlns:a='u'>x</a:b>"),
        with_tags("<c xmlns:a='u'><a:b a:unit='GeV'>x</a:b></c>"),
        with_tags("<a:b>x</a:b>", "<event xmlns:a='u'>"),
        with_tags("<a:b>x</a:b>").replace('version="3.0"', 'version="3.0" xmlns="v" xmlns:a="u"'),
    ],
    ids=["in the tag", "around it", "in the event", "in the root"],
)
def test_a_declared_namespace_stays_xml(copied, content):
    assert ElementTree.fromstring(copied(content, readers.by_pylhe)).find("event//{u}b").text == "x"


KEPT = {  # the text that each event's tags must still have
    "<a:b xmlns:a='u'>x</a:b>": "x",
    "<a:b>x</a:b>": "<a:b>x</a:b>",
    "<open>x": "<open>x",
    "<?generator x?>": "<?generator x?>",
    "<!-- a -->\n<![CDATA[x]]>": "x",
    "<![CDATA[ never closed": "never closed",
    "<rwgt></rwgt> x": " x",
    "<rwgt xmlns:a='u'><a:b>x</a:b></rwgt>": "x",
    "<b a:c='1'>x</b>": "x",
}


def test_no_text_follows_the_numbers(reweighted):
    texts = [NAMED.replace("<rwgt>", f"{tags}\n<rwgt>") for tags in KEPT]
    path, _ = reweighted(file(*texts, header=HEADER), "out.lhe", loops=0, keep_coupling=True)
    assert readers.agreed_weights(path) == WEIGHTS * len(KEPT)
    for element, kept in zip(ElementTree.parse(path).iter("event"), KEPT.values(), strict=True):
        assert len(element.text.strip().splitlines()) == 7
        assert kept in "".join(element.itertext())


def test_no_text_follows_the_numbers_of_init(copied):
    text = copied(file(NAMED, header=HEADER).replace("</init>", "<a:b>x</a:b>\n</init>"))
    assert "<a:b>x</a:b>" in "".join(ElementTree.fromstring(text).itertext())


def test_a_card_in_cdata_is_left_as_it_is(copied):
    card = f"<![CDATA[\n{declared('a', 'c', group='<weightgroup>')}<event>\n<!-- a & b\n]]>"
    text = copied(file(NAMED, header=header(f"<card>{card}</card>\n", declared("a", "b"))))
    ids = [weight.get("id") for weight in ElementTree.fromstring(text).iter("weight")]
    assert card in text
    assert ids == ["a", "b", "pfjax_tree"]


def test_a_whole_file_in_cdata_is_only_text(copied):
    inner = "\n" + file(event(weight=7, tags="<rwgt><wgt id='c'> 1D0 </wgt></rwgt>\n<!-- a -->\n"))
    card = f"<card><![CDATA[{inner}]]></card>\n"
    content = with_tags(card).replace("<header>\n", f"<header>\n{card}", 1)
    cards = ElementTree.fromstring(copied(content)).iter("card")
    assert [element.text for element in cards] == [inner, inner]


def test_cdata_that_is_never_closed_hides_no_event():
    closed = event(tags="<a><![CDATA[x]]></a>\n")
    block, _ = read(file(event(), closed, header=header("<![CDATA[\n")))
    assert block.event.tolist() == [0, 1]
    block, summary = read(file(event(), f"<![CDATA[\n{event()}]]>\n"))
    assert (len(block.event), summary.notes) == (1, ["events inside CDATA sections are not read"])


@pytest.mark.parametrize(
    ("opening", "tags", "scale"),
    [
        ("<event>", "<scales fscale='70.0' rscale='80.0'/>", 80),
        ("<event>", "<scales rscale='80' muR=\" 0.4D2 \"></scales>", 40),
        ("<event>", "<scales mur='-1' rscale=80/>", 80),
        ("<event trials='3' muf2='4900' mur2='6.4e+03'>", "", 80),
        ("<event mur2='6400'>", "<scales mur='40'/>", 40),
        ("<event>", "<a><![CDATA[<scales mur='5'/>]]></a><!-- <scales mur='6'/> -->", 60),
        ("<event>", "<a><![CDATA[<!--]]></a><scales mur='40'/>", 40),
    ],
)
def test_the_renormalisation_scale_however_it_is_written(opening, tags, scale):
    block, _ = read(file(event(scale=60, tags=tags, opening=opening)), mu2="event")
    assert block.mu2.tolist() == [scale**2]
