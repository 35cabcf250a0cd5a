"""One partial amplitude as `Amplitudes.remainders` returns it: the tree, and the loops over it.

    A = R0 [1 + a (R1[0] + n R1[1]) + a^2 (R2[0] + n R2[1] + n^2 R2[2])]

Here a = alpha_s(mu) Nc / (4 pi) and n = Nf / Nc.
"""

from dataclasses import dataclass

import numpy as np

from pfjax._kinematics.region import Region
from pfjax.amplitudes._data.clone import DIMENSION, REMAINDERS
from pfjax.amplitudes._physics.estimate import Estimate, ratio, stack
from pfjax.amplitudes._physics.images import Image, Images
from pfjax.amplitudes._physics.operations import Operations
from pfjax.amplitudes._physics.series import Change, NfPolynomial, Series
from pfjax.amplitudes._physics.setting import Setting, in_given_units, scheme_exponent

# The indices of R1[j] and of R2[j] among the `REMAINDERS`.
_ONE_LOOP = np.array([1, 2])
_TWO_LOOPS = np.array([3, 4, 5])


@dataclass(frozen=True)
class Remainders:
    """The request for one partial amplitude. `squares.Target` explains the attributes."""

    partial: str
    region: Region
    scheme: str = "catani"

    labels = tuple(REMAINDERS)
    shape = (len(REMAINDERS),)
    runs = 1
    loops = 2
    lips_phases = True
    is_real = False
    relative = np.arange(len(REMAINDERS)) == 0

    @property
    def images(self) -> Images:
        return (Image(self.partial, "123456"),)

    def _in_scheme(self, ops: Operations, series: Series, setting: Setting) -> Series:
        """Convert A / R0 from Catani's scheme."""
        exponent = scheme_exponent(ops, self.scheme, self.images[0].kind, setting)
        if exponent is None:
            return series
        # With its legs in the published order, a partial amplitude belongs to the first flow.
        c1 = exponent.c1.map(lambda by_flow: by_flow[0])
        c2 = exponent.c2.map(lambda by_flow: by_flow[0])
        return series.changed(ops, Change.exponential(c1, c2, exponent.log_bound[0]))

    def __call__(self, ops: Operations, remainders: Estimate, setting: Setting) -> Estimate:
        """Return the values [label, event], given [run, starred, image, remainder, event]."""
        amplitude = remainders.part((0, 0, 0))  # [remainder, event]
        tree = amplitude.part(0)
        ratios = ratio(ops, amplitude, tree)
        loops = ratios.part(_ONE_LOOP), ratios.part(_TWO_LOOPS)
        series = Series(
            [NfPolynomial(ops.one), *(NfPolynomial(*loop.value) for loop in loops)],
            [NfPolynomial(0.0), *(NfPolynomial(*loop.error) for loop in loops)],
        )
        series = self._in_scheme(ops, series, setting)
        rows = [in_given_units(ops, tree, setting.unit, -DIMENSION)]
        rows += [series.coefficient(loop, power) for loop in (1, 2) for power in range(loop + 1)]
        return stack(ops.xp, rows)
