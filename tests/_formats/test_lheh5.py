"""LHEH5 as Sherpa writes it and Pythia reads it, in every version."""

import h5py
import numpy as np
import pylhe
import pytest

import pfjax
from bench.events import DECAY_GLUONS
from pfjax._events import six_legs
from pfjax._formats import source
from pfjax._formats.records import Account
from tests import readers
from tests.generators import JETS, P, Particle, event, file, legs, lheh5, with_resonance

THREE = {"weights": [[2, 3, 1], [4, 6, 2]], "names": ["NOMINAL", "up", "down"]}
VERSIONS = [(0, 1, 0), (0, 2, 0), (1, 0, 0), (2, 0, 1)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events.h5"


@pytest.fixture
def run(reweighted):
    def call(path, output="out.npz", **options):
        return reweighted(path.read_bytes(), output, loops=0, keep_coupling=True, **options)

    return call


def read(path):
    account = Account()
    with source.opened_events(str(path), account) as opened:
        (events,) = opened.batches(account)
    return events, account


@pytest.mark.parametrize("version", VERSIONS, ids=str)
def test_every_version(path, version):
    events, account = read(lheh5(path, version=version, **THREE))
    assert np.array_equal(events.momentum, np.vstack([P, P]))
    assert events.weight.tolist() == [2, 4]
    assert events.renormalisation_scale().tolist() == [80, 80]
    assert not account.notes


@pytest.mark.parametrize(
    ("layout", "others"),
    [
        ({"version": (1, 0, 0), "attribute": "labels"}, {"up": 3, "down": 1}),
        ({"attribute": "columns"}, {"up": 3, "down": 1}),
        ({"attribute": None}, {"weight_1": 3, "weight_2": 1}),
        ({"names": ["central", "up", "up"]}, {"up": 3, "up_2": 1}),
        ({"names": ["up", "NOMINAL", "scale"], "weights": [[3, 2, 1]]}, {"up": 3, "scale_2": 1}),
        ({"names": ["central", "up", "down"], "version": (1, 0, 0)}, {"up": 3, "down": 1}),
    ],
)
def test_every_weight_keeps_its_name(run, path, layout, others):
    output, summary = run(lheh5(path, **THREE | layout), "out.lhe")
    assert readers.by_pylhe(output)[0] == {"": 2, "pfjax_tree": 2} | others
    assert ("the first one, central," in str(summary)) == ("central" in layout.get("names", ()))


def test_the_first_nine_columns_are_known_by_their_position(path):
    with h5py.File(lheh5(path, trials=5), "r+") as opened:
        names = "pid numParticles start nTrials muQ muF muR aqed aqcd weight"
        opened["events"].attrs["properties"] = names.split()
    events, _ = read(path)
    assert (events.weight[0], events.renormalisation_scale()[0]) == (2, 80)
    assert 'trials="5.0"' in events.texts[0].opening


def test_padding_between_particles_keeps_their_mothers(path):
    particles = with_resonance([*legs(), Particle(0, 0, 0, np.zeros(4))], 24, [2, 3])
    events, _ = read(lheh5(path, particles=particles))
    assert events.code[events.mother[[2, 3]]].tolist() == [24, 24]


@pytest.mark.parametrize("strategy", [1, 3])
def test_pythia_gets_the_weights_and_the_cross_section(run, path, strategy):
    """The weights add up to 400, and the trials to 200."""
    weights = np.outer([10, 0, 90, 30, 270, 0], [1, 2])
    layout = {"trials": [20, 40, 30, 30, 30, 50], "names": ["NOMINAL", "up"], "strategy": strategy}
    colours = [(501, 0), (0, 503), (0, 0), (0, 0), (501, 502), (502, 503)]
    output, summary = run(
        lheh5(path, weights, particles=legs(colours=colours), **layout), "out.lhe"
    )
    expected = [0.2, 1.8, 0.6, 5.4]
    assert readers.by_pylhe(output) == [
        pytest.approx({"": weight, "up": 2 * weight, "pfjax_tree": weight}) for weight in expected
    ]
    weights_seen, picobarn = readers.cross_section_by_pythia(output)
    assert (weights_seen, picobarn) == (pytest.approx(expected), pytest.approx(2))
    assert "multiplied by 0.02," in str(summary) and "trials=" not in output.read_text()
    arrays, summary = run(path)
    assert (arrays["weight"].tolist(), arrays["event"].tolist()) == (
        [10, 90, 30, 270],
        [0, 2, 3, 4],
    )
    assert "200 trials is the cross section, 2 pb" in str(summary)
    assert "holds no particle (first at row 1, counted from 0)" in str(summary)


def test_placeholders_in_the_processes_are_replaced(run, path):
    processes = [(number, 6, -1, 1, 1, 1) for number in (1, 2)]
    lheh5(path, [[100], [300], [600]], trials=10 / 3, processes=processes, process=[1, 1, 2])
    output, summary = run(path, "out.lhe")
    stated = pylhe.LHEFile.fromfile(output).init.procInfo
    assert [process.xSection for process in stated] == pytest.approx([40, 60])
    assert "states a cross section of 2 pb, but its weights and trials give 100 pb" in str(summary)


@pytest.mark.parametrize(("version", "picobarn"), [((2, 0, 0), 389.379656), ((2, 0, 1), 1e-6)])
def test_the_unit_of_the_largest_weight(run, path, version, picobarn):
    output, _ = run(lheh5(path, version=version, processes=[(1, 6, -1, 2, 0, 1e-6)]), "out.lhe")
    assert pylhe.LHEFile.fromfile(output).init.procInfo[0].unitWeight == pytest.approx(picobarn)


@pytest.mark.parametrize("version", VERSIONS, ids=str)
@pytest.mark.parametrize("legs_at_nlo", [-1, 0, 5])
def test_weights_beyond_leading_order(run, path, version, legs_at_nlo):
    lheh5(path, version=version, processes=[(1, 6, legs_at_nlo, 2, 0, 1)])
    warnings = run(path)[1].warnings
    assert ["no leading order" in text for text in warnings] == [True] * (legs_at_nlo >= 0)


@pytest.mark.parametrize(
    ("spins", "is_polarised"), [([1, 1, 1, 1, 2, 2], False), ([1, -1, 1, -1, 1, 1], True)]
)
@pytest.mark.filterwarnings("ignore:.*polarised")
def test_twice_the_spin_is_no_helicity(path, spins, is_polarised):
    particles = legs(DECAY_GLUONS, JETS, helicity=spins)
    text = path.with_suffix(".lhe")
    text.write_text(file(event(particles), event(particles)))
    for written in (text, lheh5(path, [[2], [2]], particles=particles)):
        account = Account()
        rules = six_legs.Rules(None, 0, pfjax.amplitudes.Parameters())
        ((_, selected),) = six_legs.batches(str(written), "", rules, account)
        assert (len(selected.event), "polarised" in str(account.warnings)) == (2, is_polarised)


def test_messages_name_rows_and_columns(reweighted, path):
    with h5py.File(lheh5(path, [[2]] * 4), "r+") as opened:
        opened["events"][1, 4:7] = -1
        opened["events"][2, 8] = -1
        opened["particles"][24, 0] = 2.5
    text = str(reweighted(path.read_bytes(), loops=0, mu2="event")[1])
    assert "rscale and scale holds a positive number" in text and "first at row 1," in text
    assert "in the column aqcd (first at row 2," in text
    assert "is no whole number (first at row 3," in text
    assert not any(word in text for word in ("SCALUP", "AQCDUP", " line "))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("event/trials", [1.0], "columns of /event differ in length"),
        ("event/scale", ["a", "b"], "/event/scale is no table of real numbers"),
        ("event/weight", None, "no column of weights"),
        ("particle/px", None, "/particle has no column px"),
    ],
)
def test_a_bad_table_is_named(path, name, content, words):
    with h5py.File(lheh5(path, version=(1, 0, 0), **THREE), "r+") as opened:
        del opened[name]
        if content:
            opened[name] = content
    with pytest.raises(pfjax.FileError, match=words):
        read(path)
