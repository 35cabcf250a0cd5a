"""What does the event weigh? The two-loop leading-colour remainders of W or Z + 4 partons.

The data are those of De Laurentis, Ita, Page and Sotnikov, JHEP 06 (2025) 093, and come from the
user's own clone of antares-results.
"""

from pfjax.amplitudes._api import Amplitudes, load
from pfjax.amplitudes._evaluator import HardEvaluator
from pfjax.amplitudes._physics.coupling import alpha_s
from pfjax.amplitudes._physics.subprocess import Parameters
from pfjax.amplitudes._surrogates.regression import Surrogate
from pfjax.amplitudes._surrogates.sampling import EstimatedWeights

__all__ = [
    "Amplitudes",
    "EstimatedWeights",
    "HardEvaluator",
    "Parameters",
    "Surrogate",
    "alpha_s",
    "load",
]
