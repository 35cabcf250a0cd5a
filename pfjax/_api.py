"""The calls that evaluate: functions, master integrals and monomials."""

from __future__ import annotations  # so that `help` shows the short names of the types

from collections.abc import Iterable
from typing import Any

from pfjax._basis import quantities
from pfjax._basis.catalogue import Functions
from pfjax._driver.evaluator import Evaluator
from pfjax._driver.functions import evaluate as _evaluate
from pfjax._driver.settings import Settings
from pfjax._inputs.checks import Batch, is_traced
from pfjax._kinematics.permutations import Orderings
from pfjax._result import Result
from pfjax._types import ArrayInput, Progress


def evaluate(
    x: ArrayInput,
    functions: Functions = "all",
    precision: str | int = "double",
    tolerance: float | None = None,
    ordering: Orderings = "2345",
    *,
    mu2: ArrayInput | None = None,
    parity: ArrayInput | None = None,
    rescue: bool | str = True,
    rule: str = "tanh-sinh",
    workers: int | None = None,
    progress: Progress | None = None,
    region: str = "production",
    tuned: bool | None = None,
) -> Result:
    """Evaluate pentagon functions at any number of points, rescuing the unstable ones.

    Args:
        x: `[..., 6]` invariants (p1^2, s12, s23, s34, s45, s15), in any channel of the region.
            Floats, fractions, decimal strings and `mpmath.mpf` are all taken exactly. A data
            frame, a mapping or a record array is read by its columns' names.
        functions: `"all"`, `"cyclic"`, or a list of labels.
        precision: `"double"`, `"quad"` (32 digits), `"octuple"` (64), or a number of digits.
            Up to 24 digits come from double-double arithmetic, wherever that has enough.
        tolerance: a point is OK if `error <= tolerance * max(1, |value|)` for all its values.
            The default is 1e-9 in double, and all the digits otherwise.
        ordering: evaluate at s_ij -> s_o(i)o(j) and tr5 -> sign(o) tr5. A list, or `"all"`, is
            computed in one pass, and gives the values `[..., ordering, n]`.
        mu2: the squared scale that divides `x`; one number, or one for each point. The default
            is a column `mu2` of `x`, or 1.
        parity: the sign of Im tr5, given in the same ways.
        rescue: the highest precision in which an unstable point is recomputed: `"double"` (finer
            grids only), `"double-double"`, `"quad"` or `"octuple"`. `True` means `"octuple"`, and
            `False` leaves such points flagged.
        rule: `"tanh-sinh"` or `"gauss-legendre"`, in double precision.
        workers: the number of threads in double and double-double (default: one for each core),
            and of processes in higher precision (default: one).
        progress: called with the number of points finished since the last call.
        region: `"production"`, where two massless legs come in, or `"decay"`, for 1 -> 2345.
        tuned: whether to compile the fast program. By default that happens once the calls for
            these functions add up to about 500 points; until then NumPy computes them. The two
            agree within their errors, so pass True or False if calls must repeat bit for bit.

    >>> result = evaluate(["1/7", "17/19", "11/13", "-1/3", 5, "-23/29"], "F[1,1]", "quad")
    >>> import mpmath
    >>> mpmath.nstr(result["F[1,1]"].real, 30)
    '-1.94591014905531330510535274344'
    """
    settings = Settings.of(precision, tolerance, ordering, rescue, rule, workers, region, tuned)
    return _evaluate(quantities.functions(functions), Batch.of(x, mu2, parity), settings, progress)


def master_integrals(
    x: ArrayInput,
    family: str,
    ordering: Orderings = "2345",
    precision: str | int = "double",
    tolerance: float | None = None,
    *,
    mu2: ArrayInput | None = None,
    parity: ArrayInput | None = None,
    rescue: bool | str = True,
    rule: str = "tanh-sinh",
    workers: int | None = None,
    progress: Progress | None = None,
    region: str = "production",
    tuned: bool | None = None,
) -> Result:
    """Evaluate orders 0 to 4 in eps of a family's masters; the values are `[..., order, master]`.

    `master_definition` says which integral each one is. It takes the arguments of `evaluate`, and
    these:

    Args:
        family: `"1L"`, `"mzz"`, `"zmz"` or `"zzz"`, ordered and normalised as in arXiv:2005.04195;
            or `"1L^2"`, which is each one-loop master times the bubble in p1^2.
        region: `"production"`, `"decay"`, or `"any"`. That is any real point, with +i0 in every
            invariant and principal roots. It needs high precision, and takes seconds a point.

    >>> master_integrals([1, 3, 2, -2, 7, -2], "1L", precision=20).values.shape
    (5, 13)
    """
    settings = Settings.of(
        precision, tolerance, ordering, rescue, rule, workers, region, tuned, anywhere=True
    )
    return _evaluate(quantities.masters(family), Batch.of(x, mu2, parity), settings, progress)


def evaluator(
    functions: Functions = "all",
    tolerance: float | None = None,
    ordering: Orderings = "2345",
    *,
    rule: str = "tanh-sinh",
    channels: Iterable[str] | None = None,
    wide: bool | None = None,
    region: str = "production",
    tuned: bool | None = None,
    rescue: bool = False,
) -> Evaluator:
    """Return a pure function `f(x, mu2=1, parity=1) -> Result`, for `jit`, `vmap` and `grad`.

    It needs JAX's 64-bit mode. Called outside `jit`, it runs programs from pfjax's disk cache, at
    any batch size. It takes the arguments of `evaluate`, and these:

    Args:
        tolerance: a point is OK if `error <= tolerance * max(1, |value|)`; the default is 1e-9.
        channels: the channels that it supports, named by their incoming legs, such as `["45"]`.
            Fewer are faster. The default is all six.
        wide: `True` forces the plain JAX form of the computation, which suits a GPU. By
            default a CPU runs native kernels instead.
        tuned: whether paths start from the nearest waypoint. That is faster, but flags more points,
            and the values at the waypoints must be found once. By default they do for 512 points
            or more, unless `rescue` is on.
        rescue: whether to recompute flagged points in double-double, on the device. This takes
            longer to compile.
    """
    settings = Settings.of("double", tolerance, ordering, rule=rule, region=region, tuned=tuned)
    return Evaluator(quantities.functions(functions), settings, channels, wide, rescue)


def master_evaluator(
    family: str,
    ordering: Orderings = "2345",
    tolerance: float | None = None,
    *,
    rule: str = "tanh-sinh",
    channels: Iterable[str] | None = None,
    wide: bool | None = None,
    region: str = "production",
    tuned: bool | None = None,
    rescue: bool = False,
) -> Evaluator:
    """Return `master_integrals` as a pure function, as `evaluator` does for the functions.

    It takes the arguments of `evaluator`, and this one:

    Args:
        family: `"1L"`, `"mzz"`, `"zmz"`, `"zzz"` or `"1L^2"`, as in `master_integrals`.
    """
    settings = Settings.of("double", tolerance, ordering, rule=rule, region=region, tuned=tuned)
    return Evaluator(quantities.masters(family), settings, channels, wide, rescue)


class Monomials:
    """Products of functions. Call it like `pfjax.evaluate`, without `functions`.

    Inside `jit`, `vmap` or `grad` the call flags and does not rescue, as its `evaluator` does.
    """

    def __init__(self, texts: str | Iterable[str]):
        self._quantity = quantities.monomials(texts)
        self.labels = self._quantity.labels

    def __call__(
        self,
        x: ArrayInput,
        precision: str | int = "double",
        tolerance: float | None = None,
        ordering: Orderings = "2345",
        *,
        mu2: ArrayInput | None = None,
        parity: ArrayInput | None = None,
        rescue: bool | str = True,
        rule: str = "tanh-sinh",
        workers: int | None = None,
        progress: Progress | None = None,
        region: str = "production",
        tuned: bool | None = None,
    ) -> Result[Any]:
        """Evaluate the monomials. The arguments are those of `pfjax.evaluate`."""
        settings = Settings.of(precision, tolerance, ordering, rescue, rule, workers, region, tuned)
        if settings.digits is None and is_traced((x, mu2, parity)):
            return Evaluator(self._quantity, settings, None, None)(x, mu2, parity)
        return _evaluate(self._quantity, Batch.of(x, mu2, parity), settings, progress)

    def evaluator(
        self,
        tolerance: float | None = None,
        ordering: Orderings = "2345",
        *,
        rule: str = "tanh-sinh",
        channels: Iterable[str] | None = None,
        wide: bool | None = None,
        region: str = "production",
        tuned: bool | None = None,
        rescue: bool = False,
    ) -> Evaluator:
        """Return these monomials as a pure function; see `pfjax.evaluator`."""
        settings = Settings.of("double", tolerance, ordering, rule=rule, region=region, tuned=tuned)
        return Evaluator(self._quantity, settings, channels, wide, rescue)


def monomials(texts: str | Iterable[str]) -> Monomials:
    """Parse products as published amplitudes spell them, and return the function that gives them.

    `im[1,1]` is i pi, `re[3,1]` is zeta(3), `sqrtG3[k]` is a three-mass root, and `-str5` is the
    sign of Im tr5. Parity enters through `str5` alone: no function is flipped. The roots are
    in units of `mu2`, so the coefficients of these monomials need momenta in units of mu.

    Args:
        texts: one monomial, or a list of them. They become the labels of the results.

    >>> f = monomials(["-str5*F[1,5]*F[3,4]", "F[2,23]/sqrtG3[1]", "1"])
    >>> f([1, 3, 2, -2, 7, -2], precision="quad")["1"]
    mpc(real='1.0', imag='0.0')
    """
    return Monomials(texts)
