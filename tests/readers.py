"""The weights of a Les Houches file, as Pythia 8 and pylhe see them."""

import gzip
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest


def by_pylhe(path):
    """Return for each event its own weight under "", and the others under their ids."""
    import pylhe

    with warnings.catch_warnings():
        warnings.simplefilter("error")  # it only warns where the XML breaks off
        events = pylhe.LHEFile.fromfile(path).events
        return [{"": event.eventinfo.weight, **event.weights} for event in events]


@contextmanager
def _pythia_reading(path):
    pythia = pytest.importorskip("pythia8mc").Pythia("", False)
    with tempfile.TemporaryDirectory() as folder:
        if str(path).endswith(".gz"):
            (plain := Path(folder) / "events.lhe").write_bytes(gzip.decompress(path.read_bytes()))
            path = plain
        for line in (
            "Beams:frameType = 4",
            f"Beams:LHEF = {path}",
            "PartonLevel:all = off",
            "HadronLevel:all = off",
            "ProcessLevel:resonanceDecays = off",
            "Check:event = off",
            "Print:quiet = on",
            "SLHA:verbose = 0",
        ):
            assert pythia.readString(line)
        assert pythia.init()
        yield pythia


def cross_section_by_pythia(path):
    """Return the weights that Pythia gives the events, and its cross section in pb."""
    with _pythia_reading(path) as pythia:
        weights = []
        while pythia.next() or not pythia.infoPython().atEndOfFile():
            weights.append(pythia.infoPython().weight())
        return weights, pythia.infoPython().sigmaGen() * 1e9


def by_pythia(path, ids):
    """Return each event's weights of these ids. Pythia has read an event even if it then fails."""
    with _pythia_reading(path) as pythia:
        events = []
        while pythia.next() or not pythia.infoPython().atEndOfFile():
            info = pythia.infoPython()
            assert info.LHEFversion() == 3 and info.getInitrwgtSize() >= len(ids)
            events.append({name: info.getWeightsDetailedValue(name) for name in ids})
        return events


def agreed_weights(path):
    """Return what pylhe reads, once Pythia has read the same."""
    events = by_pylhe(path)
    ids = sorted({name for event in events for name in event} - {""})
    seen = [{k: w for k, w in event.items() if w == w} for event in by_pythia(path, ids)]
    assert seen == [{k: w for k, w in event.items() if k} for event in events]
    return events
