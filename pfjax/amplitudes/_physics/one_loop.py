"""What the one-loop amplitudes tell about H2.

A change of the scheme or of the scale alters H2 only through the one-loop result. So

    H2 = H2_ref + H2_shift,

where H2_shift is known at one loop, and H2_ref is the value in Catani's scheme at the event's own
reference scale mu_ref. A surrogate only has to predict H2_ref, whatever the scheme and the scale.

Below, <...> is the mean over helicities and colour flows with the weight |T0|^2, and r = T1 / T0;
`squares.py` defines these amplitudes. With l = log |s_ij| for the pairs of partons that colour
joins, log(mu_ref^2) is the mean <l> over those pairs.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Shaped

from pfjax._types import Array
from pfjax.amplitudes._physics.estimate import Estimate, interference
from pfjax.amplitudes._physics.helicities import COLOUR_PAIRS, GLUON_LEGS
from pfjax.amplitudes._physics.operations import Operations
from pfjax.amplitudes._physics.schemes import catani
from pfjax.amplitudes._physics.series import NfPolynomial, Series, Symbols
from pfjax.amplitudes._physics.setting import PARTON_PAIRS, Setting
from pfjax.amplitudes._physics.squares import Hard, squared

_Column = TypeVar("_Column")


class Moments(NamedTuple, Generic[_Column]):
    """Properties of an event that depend on neither the scheme nor the scale.

    Attributes:
        H1_ref: H1 in Catani's scheme at mu_ref, which is 2 <Re r>.
        H1_ref_nf: its coefficient of Nf / Nc.
        phase: <Im r>.
        spread: the variance <|r - <r>|^2>.
        log_mass2: log(p1^2 / mu_ref^2), where p1 is the boson's momentum.
        log_spread: the variance of l among the pairs of a flow.
        timelike: the share of those pairs that have s_ij > 0.
    """

    H1_ref: _Column
    H1_ref_nf: _Column
    phase: _Column
    spread: _Column
    log_mass2: _Column
    log_spread: _Column
    timelike: _Column


# What follows the values of the view. `log_mu2` is log(mu^2 / mu_ref^2), and `to_reference` is
# H2_ref minus H2 in Catani's scheme at mu.
FURTHER_LABELS = (*Moments._fields, "log_mu2", "to_reference")


@dataclass(frozen=True)
class OneLoop(Hard):
    """The request for the values of a two-loop `view`, as far as one loop gives them.

    They are exact through H1. In place of H2 stands its change from Catani's scheme at mu to the
    view's scheme and scale. The `FURTHER_LABELS` follow. They enter only predictions, so their
    errors are given as 0.
    """

    @property
    def loops(self) -> int:
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.relative.shape

    @property
    def relative(self) -> np.ndarray:
        return np.append(self.view.relative, np.zeros(len(FURTHER_LABELS), dtype=bool))

    def _further(
        self, ops: Operations, amplitudes: Estimate, square: Series, setting: Setting
    ) -> list[Shaped[Array, " event"]]:
        """Return the values of the `FURTHER_LABELS`."""
        n = setting.flavours
        assert n is not None
        born_by_flow = square.coefficient(0, 0).value
        born = born_by_flow.sum(axis=0)

        def mean(by_flow: Shaped[Array, "flow event"]) -> Shaped[Array, " event"]:
            return (born_by_flow * by_flow).sum(axis=0) / born

        def overlap(u: Array, v: Array) -> Shaped[Array, " event"]:
            """Return sum Re(conj(u) v) / sum |T0|^2, for arrays [helicity, flow, event]."""
            no_error = np.zeros(u.shape)
            by_flow = interference(ops, Estimate(u, no_error), Estimate(v, no_error)).value
            return by_flow.sum(axis=0) / born

        tree, gluon_loops, quark_loops = (amplitudes.value[:, :, k] for k in range(3))
        one_loop = gluon_loops + n * quark_loops
        h1 = square.terms[1].map(lambda by_flow: by_flow.sum(axis=0) / born)
        phase = overlap(1j * tree, one_loop)
        spread = overlap(one_loop, one_loop) - (h1.at(n) / 2) ** 2 - phase**2

        pairs = np.sort(COLOUR_PAIRS[self.kind], axis=-1)  # [flow, pair, end], with legs from 1
        indices = np.array([[PARTON_PAIRS.index((i, j)) for i, j in flow] for flow in pairs])
        pair_count = indices.shape[1]
        logs = ops.log(setting.invariants[indices])  # [flow, pair, event]
        log_by_flow = logs.sum(axis=1) / pair_count
        log_spread = ((logs - log_by_flow[:, None]) ** 2).sum(axis=1) / pair_count
        is_timelike = setting.signs[pairs[..., 0] - 1] * setting.signs[pairs[..., 1] - 1] > 0
        log_reference = mean(log_by_flow)
        log_mu2 = ops.log(setting.mu2) + 2 * ops.log(setting.unit) - log_reference

        gluons = len(GLUON_LEGS[self.kind])
        change = catani.to_scale(Symbols.of(ops), gluons, NfPolynomial(-log_mu2), np.zeros(1))
        h1_ref = h1 + change.first
        moments = Moments(
            H1_ref=h1_ref.at(n),
            H1_ref_nf=h1_ref.coefficients[1],
            phase=phase,
            spread=spread,
            log_mass2=ops.log(setting.mass2) - log_reference,
            log_spread=mean(log_spread),
            timelike=mean(is_timelike.mean(axis=1)),
        )
        return [*moments, log_mu2, (change.mixed * h1 + change.second).at(n)]

    def __call__(self, ops: Operations, remainders: Estimate, setting: Setting) -> Estimate:
        amplitudes, rescaling = self._amplitudes(ops, remainders, setting)
        square = squared(ops, amplitudes, self.loops)
        zero_value, zero_error = (0 * array for array in square.coefficient(0, 0))
        without_two_loops = Series(
            [*square.terms, NfPolynomial(*[zero_value] * 3)],
            [*square.errors, NfPolynomial(*[zero_error] * 3)],
        )
        values, error = self._values(ops, amplitudes, without_two_loops, rescaling, setting)
        further = np.stack(self._further(ops, amplitudes, square, setting))
        return Estimate(np.vstack([values, further]), np.vstack([error, np.zeros(further.shape)]))
