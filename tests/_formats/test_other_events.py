"""Events in LHEH5, packed with zstd, and as tables or arrays of momenta and codes."""

import gzip

import h5py
import numpy as np
import pylhe
import pytest

import pfjax
from bench import events
from pfjax._formats.compression import zstd
from pfjax._inputs.column_names import CODES, MOMENTA
from tests import readers

P, PDG = events.sample(3), np.array([events.W_GLUONS, [21, 2, -11, 12, 1, 21], events.Z_QUARKS])
COMPARED = ("momenta", "pdg", "mu2", "weight", "event", "values", "tree_weight", "status")


@pytest.fixture
def arrays(toy, tmp_path):
    def run(source, **options):
        summary = pfjax.reweight_file(source, toy, tmp_path / "out.npz", loops=0, **options)
        with np.load(tmp_path / "out.npz") as file:
            return [file[name].tolist() for name in COMPARED], summary

    return run


@pytest.fixture
def text(tmp_path):
    return events.write(tmp_path / "events.lhe", P, PDG)


def converted(source, target):
    pylhe.LHEFile.fromfile(str(source)).tofile(str(target), lheformat=pylhe.LHEHDF5Format())
    return target


def test_lheh5_from_pylhe_and_zstd(arrays, text, tmp_path):
    lheh5, packed = converted(text, tmp_path / "events.hdf5"), tmp_path / "packed"
    assert arrays(lheh5)[0] == arrays(text)[0]
    for source in (text, lheh5):
        content = source.read_bytes()
        packed.write_bytes(zstd.compress(content[:300]) + zstd.compress(content[300:]))
        assert arrays(packed)[0] == arrays(text)[0]
    packed.write_bytes(zstd.compress(lheh5.read_bytes())[:-20])
    with pytest.raises(pfjax.FileError, match="not a readable HDF5"):
        arrays(packed)


@pytest.mark.slow
def test_madgraph_s_file_as_lheh5(arrays, toy, shared, tmp_path):
    text = shared / "events/madgraph_wp_2j.lhe.gz"
    lheh5, outputs = converted(text, tmp_path / "events.hdf5"), []
    assert arrays(lheh5)[0] == arrays(text)[0]
    for source in (text, lheh5):
        pfjax.reweight_file(source, toy, tmp_path / "out.lhe", loops=0)
        pfjax.evaluate_file(source, tmp_path / "x.npz", "F[1,1]", mu2="event", rescue=False)
        with np.load(tmp_path / "x.npz") as file:
            points = [file[name].tolist() for name in ("points", "mu2", "parity", "weight")]
        outputs.append((points, list(readers.agreed_weights(tmp_path / "out.lhe"))))
    assert outputs[0] == outputs[1]


def test_lheh5_as_generators_lay_it_out(arrays, text, tmp_path):
    """They pad the particles, keep trials that gave no event, and the oldest use groups."""
    source, expected = converted(text, tmp_path / "events.hdf5"), arrays(text)[0]
    with h5py.File(source, "r+") as file:
        names = {name: list(file[name].attrs["properties"]) for name in ("events", "particles")}
        rows, particles = file["events"][()], file["particles"][()].reshape(3, 6, -1)
        rows[:, 2] = [16, 8, 0]
        tables = {
            "events": np.vstack([rows, 0 * rows[:1]]),
            "particles": np.pad(particles[::-1], ((0, 0), (0, 2), (0, 0))).reshape(24, -1),
        }
        for name, table in tables.items():
            del file[name]
            file[name] = table
            file[name].attrs[name] = names[name]
    found, summary = arrays(source)
    assert found == expected and summary.skipped == {"the event holds no particle": 1}
    with h5py.File(source, "r+") as file:
        for name, table in tables.items():
            del file[name]
            for column, values in zip(names[name], table.T, strict=True):
                column = column.decode() if isinstance(column, bytes) else column
                file[f"{name[:-1]}/{column.replace('NOMINAL', 'weight')}"] = values
    assert arrays(source)[0] == expected
    with h5py.File(source, "r+") as file:
        file["event/start"][1] = 20
    with pytest.raises(pfjax.FileError, match="event 1 lie outside"):
        arrays(source)


def test_tables_and_arrays_of_momenta_and_codes(arrays, toy, text, tmp_path):
    given = {"weight": np.arange(3) + 0.5, "mu2": np.full(3, 1e4), "generator_alpha_s": 0.118}
    expected, table = arrays(text, mu2="event")[0], tmp_path / "table.csv.gz"
    np.savez(tmp_path / "a.npz", momenta=P, pdg=PDG, **given)
    rows = np.column_stack([P.reshape(3, -1), PDG, *np.broadcast_arrays(*given.values())])
    with gzip.open(table, "wt") as file:
        np.savetxt(
            file, rows, "%.17g", ";", header=";".join([*MOMENTA, *CODES, *given]), comments=""
        )
    pfjax.reweight_file(text, toy, tmp_path / "own.csv", loops=0, mu2="event")
    for name in ("a.npz", "table.csv.gz", "own.csv"):
        found, summary = arrays(tmp_path / name)
        assert found == expected and summary.read == 3
    with pytest.raises(pfjax.FileError, match="no colours"):
        pfjax.reweight_file(table, toy, tmp_path / "out.lhe")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"momenta": P}, "momenta and pdg"),
        ({"momenta": P[:, :5], "pdg": PDG}, r"not \[3, 6, 4\]"),
        ({"momenta": P, "pdg": PDG, "weight": [1, 2]}, "weight has shape"),
        ({"momenta": P, "pdg": PDG, "undecayed": True}, "stand-ins"),
    ],
)
def test_bad_arrays(arrays, tmp_path, given, words):
    np.savez(tmp_path / "a.npz", **given)
    with pytest.raises(pfjax.FileError, match=words):
        arrays(tmp_path / "a.npz")
