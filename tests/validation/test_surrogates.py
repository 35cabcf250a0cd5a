"""The surrogate on the published amplitudes and on real event files."""

import numpy as np
import pytest

import pfjax
from bench import events, surrogates

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("name", ["madgraph_wp_2j.lhe.gz", "madgraph_z_0to2j.lhe.gz"])
def test_the_default_surrogate_cuts_the_variance(vjj, shared, name):
    figures = surrogates.variance_cut(vjj, pfjax.read_events(shared / "events" / name), "msbar")
    assert figures["cut"] > 150 and figures["share_unlike"] < 0.02


def test_one_fit_gives_the_same_residual_in_any_scheme_and_at_any_scale(vjj, shared):
    sample = pfjax.read_events(shared / "events/madgraph_ee_uugg.lhe.gz")
    surrogate = vjj.fit_surrogate(sample.momenta, sample.pdg, sample.mu2)
    residuals = []
    for options in ({"mu2": sample.mu2}, {"mu2": 30.0, "scheme": "msbar"}):
        inputs = vjj.surrogate_inputs(sample.momenta, sample.pdg, **options)
        exact = vjj.hard(sample.momenta, sample.pdg, **options)["H2"]
        residuals.append(exact - surrogate(inputs.values))
    np.testing.assert_allclose(*residuals, atol=1e-2)
    assert np.nanstd(residuals[0]) < 5


@pytest.mark.parametrize("surrogate", [None, surrogates.always_zero])
def test_many_seeds_agree_with_the_exact_weights_bin_by_bin(vjj, shared, tmp_path, surrogate):
    """The selected events are stored first, since reading the others would take most time."""
    sample = pfjax.read_events(shared / "events/madgraph_z_0to2j.lhe.gz")
    source = events.write(
        tmp_path / "z.lhe", sample.momenta, sample.pdg, 1, 1.0, sample.generator_alpha_s
    )
    figures = surrogates.over_seeds(vjj, str(source), 24, surrogate=surrogate)
    assert np.abs(figures["pull"]).max() < 3.5
    assert all(0.6 < ratio < 1.6 for ratio in figures["scatter_over_stated"])
