"""The default surrogate: a ridge regression of H2_ref on the `Moments` of the one-loop result.

With z the moments, shifted and scaled to the mean 0 and the variance 1 on the training events,

    H2_ref = c . x(z) + d[kind] . y(z).

The terms x are 1, all z, and the products of two of the `_QUADRATIC` ones. The terms y are 1 and
the `_BY_KIND` ones. They let each kind of subprocess deviate a little from the common fit.
"""

from __future__ import annotations  # so that `help` shows the short names of the types

from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from pfjax._errors import InputError, warn
from pfjax._machine.arrays import namespace
from pfjax._types import Array
from pfjax.amplitudes._physics.one_loop import Moments
from pfjax.amplitudes._surrogates import models
from pfjax.amplitudes._surrogates.inputs import KINDS, LABELS
from pfjax.amplitudes._surrogates.models import Model

_QUADRATIC = ("H1_ref", "H1_ref_nf", "phase", "log_mass2")
_BY_KIND = ("H1_ref", "H1_ref_nf", "phase")
_LEAST_WIDTH = 0.05  # of a moment, since some are the same in all events of a sample

# The penalties on the squared coefficients, in units of one event's squared residual.
_COMMON_PENALTY = 0.01
_PENALTY_BY_KIND = 3.0

# An event is unlike the training events if fewer of them have its kind, or if its leverage
# x . (X^T X)^-1 . x is larger. Then the fit's own uncertainty exceeds the usual residual.
_FEWEST_OF_A_KIND = 5
_LARGEST_LEVERAGE = 1.0

_MOMENTS = np.array([LABELS.index(name) for name in Moments._fields])
_SHIFT = LABELS.index("H2_shift")
_KIND = LABELS.index("kind")


def _columns(
    inputs: Float[Array, "event input"],
    model: Model | None,
) -> Float[Array, "event column"]:
    """Return the moments, and after them the H2_ref that a user's model predicts."""
    moments = inputs[:, _MOMENTS]
    if model is None:
        return moments
    own = models.predictions(model, inputs) - inputs[:, _SHIFT]
    return namespace(inputs).column_stack([moments, own])


def _terms(
    z: Float[Array, "event column"],
) -> tuple[Float[Array, "event term"], Float[Array, "event term_by_kind"]]:
    """Return the terms x and y."""
    xp = namespace(z)
    named = dict(zip(Moments._fields, z.T, strict=False))
    one = xp.ones(len(z))
    products = [named[a] * named[b] for a, b in combinations_with_replacement(_QUADRATIC, 2)]
    x = xp.column_stack([one, z, *products])
    y = xp.column_stack([one, *(named[name] for name in _BY_KIND)])
    return x, y


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Surrogate:
    """A fitted prediction of H2, which `Amplitudes.fit_surrogate` makes.

    Pass it to `Amplitudes.weights` or `reweight_file`, for any scheme and any scale. It is a JAX
    pytree, and can be pickled.

    Attributes:
        centre: the mean of each input of the fit, over the training events.
        width: the standard deviation of each.
        common: the coefficients that all events share.
        by_kind: the further coefficients of each kind of subprocess.
        covariance: that of `common`, for a residual of variance 1.
        counts: the number of training events of each kind.
        model: the user's own surrogate that the fit started from, or None.
        nf: the number of light flavours that it was fitted for.
        scheme: the scheme that it was fitted in. This matters only for `model`.
    """

    centre: np.ndarray
    width: np.ndarray
    common: np.ndarray
    by_kind: np.ndarray
    covariance: np.ndarray
    counts: np.ndarray
    model: Model | None
    nf: float = field(metadata={"static": True})
    scheme: str = field(metadata={"static": True})

    def __call__(self, inputs: ArrayLike) -> np.ndarray | jax.Array:
        """Predict H2. This also works under `jit`.

        Args:
            inputs: `[..., input]`, the values of `Amplitudes.surrogate_inputs`.

        Returns:
            H2 in the scheme and at the scale of the inputs. It is NaN for an event that is unlike
            the training events.
        """
        xp = namespace(self.common, inputs)
        given = xp.asarray(inputs)
        if given.shape[-1:] != (len(LABELS),):
            raise InputError(
                f"a surrogate takes the values of surrogate_inputs, [..., {len(LABELS)}], and not "
                f"the shape {list(given.shape)}"
            )
        rows = given.reshape(-1, len(LABELS))
        kind = xp.nan_to_num(rows[:, _KIND]).astype(int)
        with np.errstate(all="ignore"):
            x, y = _terms((_columns(rows, self.model) - self.centre) / self.width)
            # These sums avoid BLAS, whose rounding depends on its number of threads.
            h2_ref = (x * self.common).sum(axis=1) + (y * xp.asarray(self.by_kind)[kind]).sum(
                axis=1
            )
            leverage = (xp.einsum("ei,ij->ej", x, self.covariance) * x).sum(axis=1)
        is_familiar = xp.asarray(self.counts)[kind] >= _FEWEST_OF_A_KIND
        is_familiar &= leverage <= _LARGEST_LEVERAGE
        return xp.where(is_familiar, h2_ref + rows[:, _SHIFT], np.nan).reshape(given.shape[:-1])

    def _check(self, nf: float, scheme: str) -> None:
        if nf != self.nf:
            raise InputError(f"the surrogate was fitted for nf={self.nf:g}, and not for nf={nf:g}")
        if self.model is not None and scheme != self.scheme:
            raise InputError(
                f"the surrogate holds your model, which predicts H2 in the scheme {self.scheme!r}, "
                f"and not in {scheme!r}"
            )


def check(surrogate: object, nf: float, scheme: str) -> None:
    """Raise an error unless this is a surrogate that suits these options."""
    models.check(surrogate)
    if isinstance(surrogate, Surrogate):
        surrogate._check(nf, scheme)


def fit(
    inputs: Float[np.ndarray, "event input"],
    h2: Float[np.ndarray, " event"],
    model: Model | None,
    nf: float,
    scheme: str,
) -> Surrogate:
    """Fit the events whose numbers are all finite. Without any, every prediction will be NaN."""
    is_usable = np.isfinite(inputs).all(axis=1) & np.isfinite(h2)
    inputs = inputs[is_usable]
    columns = np.asarray(_columns(inputs, model))
    is_predicted = np.isfinite(columns).all(axis=1)
    inputs = inputs[is_predicted]
    columns = columns[is_predicted]
    h2_ref = h2[is_usable][is_predicted] - inputs[:, _SHIFT]
    count = len(inputs)

    centre = columns.sum(axis=0) / max(count, 1)
    variance = ((columns - centre) ** 2).sum(axis=0) / max(count, 1)
    width = np.maximum(np.sqrt(variance), _LEAST_WIDTH)
    x, y = _terms((columns - centre) / width)
    has_kind = inputs[:, _KIND, None] == np.arange(KINDS)  # [event, kind]
    y_by_kind = has_kind[:, :, None] * y[:, None]  # [event, kind, term]
    terms = np.hstack([x, y_by_kind.reshape(count, KINDS * y.shape[1])])

    shared = x.shape[1]
    penalty = np.where(np.arange(terms.shape[1]) < shared, _COMMON_PENALTY, _PENALTY_BY_KIND)
    normal = np.einsum("ei,ej->ij", terms, terms) + np.diag(penalty)
    coefficients = np.linalg.solve(normal, np.einsum("ei,e->i", terms, h2_ref))
    return Surrogate(
        centre=centre,
        width=width,
        common=coefficients[:shared],
        by_kind=coefficients[shared:].reshape(KINDS, -1),
        covariance=np.linalg.inv(normal[:shared, :shared]),
        counts=has_kind.sum(axis=0),
        model=model,
        nf=float(nf),
        scheme=scheme,
    )


def report_unused(surrogate: Surrogate, given: int) -> None:
    """Tell the caller if the fit could not use all of the `given` number of events."""
    used = int(surrogate.counts.sum())
    cause = "their status is not OK, or their H2 or its prediction is not finite"
    if not used:
        raise InputError(f"none of the {given} events can train a surrogate: {cause}")
    if used < given:
        warn(f"{given - used} of the {given} events do not train the surrogate: {cause}")
