"""The calls that give remainders and hard functions."""

import numbers
from collections.abc import Mapping
from dataclasses import fields
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from pfjax._driver import checks
from pfjax._driver.checks import Settings
from pfjax._driver.ladder import Progress
from pfjax._errors import InputError, LabelError, warn
from pfjax._kinematics.regions import DECAY, PRODUCTION
from pfjax._result import Result
from pfjax._status import Rung, Status
from pfjax.amplitudes import _clone, _events, _squares
from pfjax.amplitudes._evaluator import HardEvaluator
from pfjax.amplitudes._ladder import Events, Ladder
from pfjax.amplitudes._squares import HARD, Remainders
from pfjax.amplitudes._subprocess import COLOURS, NotServed, Parameters, Subprocess, subprocess

DEFAULT_TOLERANCE = 1e-4
_MOST_FLAVOURS = 6


def settings_of(
    precision: Any, tolerance: Any, rescue: Any = True, workers: Any = None, tuned: Any = None
) -> Settings:
    if tolerance is None and isinstance(precision, str) and precision == "double":
        tolerance = DEFAULT_TOLERANCE
    return Settings.of(precision, tolerance, rescue=rescue, workers=workers, tuned=tuned)


def checked_parameters(parameters: Any) -> Parameters:
    if parameters is None or isinstance(parameters, Parameters):
        return parameters or Parameters()
    names = [own.name for own in fields(Parameters)]
    if not isinstance(parameters, Mapping) or (parameters and not set(parameters) & set(names)):
        raise InputError(
            f"parameters must be a Parameters, or a mapping with some of {', '.join(names)}"
        )
    if others := [str(name) for name in parameters if name not in names]:
        warn(f"parameters not used: {', '.join(others)}; the known ones are {', '.join(names)}")
    return Parameters(**{name: parameters[name] for name in names if name in parameters})


def flavours_over_colours(nf: Any) -> Fraction:
    if (
        not isinstance(nf, numbers.Real)
        or isinstance(nf, bool)
        or not 0 <= float(nf) <= _MOST_FLAVOURS
    ):
        raise InputError(
            f"nf must be a number of light flavours, 0 to {_MOST_FLAVOURS}, not {nf!r}"
        )
    return Fraction(float(nf)) / COLOURS


def _subprocesses(pdg: Any, parameters: Any) -> tuple[list[Subprocess | Status], np.ndarray]:
    """Return the different subprocesses, or why each is not served, and each event's place."""
    if checks.is_traced(pdg):
        raise InputError("pdg must be known outside jit: pass it to evaluator beforehand")
    codes, known = checks.concrete(pdg, "pdg").astype(float), checked_parameters(parameters)
    if codes.shape[-1:] != (6,) or not (np.isfinite(codes) & (codes == np.rint(codes))).all():
        raise InputError(f"pdg must be six integers, or six for each event, not {pdg!r:.60}")
    different, which = np.unique(codes.reshape(-1, 6), axis=0, return_inverse=True)
    found: list[Subprocess | Status] = []
    for own in different:
        try:
            found.append(subprocess(tuple(map(int, own)), known))
        except NotServed as error:
            if codes.ndim == 1:
                raise InputError(str(error)) from None
            found.append(error.status)
    return found, which.reshape(codes.shape[:-1])


def _concrete(momenta: Any, mu2: Any) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    if checks.is_traced((momenta, mu2)):
        raise InputError("this call works outside jit, vmap and grad; inside them, use evaluator")
    p, scales = checks.momenta(np, momenta, checks.concrete), checks.concrete(mu2, "mu2")
    if not scales.ndim and not 0 < scales < np.inf:
        raise InputError(f"mu2 must be positive and finite, not {mu2}")
    batch = _events.batch_of(p.shape)
    return batch, p.reshape(-1, 6, 4), checks.spread(scales, batch, "mu2")


def _unfilled(
    labels: tuple[str, ...], status: np.ndarray, real: bool, settings: Settings
) -> Result:
    missing: Any = np.nan if real else complex(np.nan, np.nan)
    if settings.digits is not None:
        missing = mpmath.mpmathify(missing)
    shape = len(status), len(labels)
    rung = np.full(len(status), Rung.NONE, dtype=np.int8)
    return Result(
        np.full(shape, missing), np.full(shape, np.nan), status.astype(np.int8), rung, labels
    )


def _shaped(flat: Result, batch: tuple[int, ...]) -> Result:
    values, error = (own.reshape(*batch, len(flat.labels)) for own in (flat.values, flat.error))
    return Result(
        values, error, flat.status.reshape(batch)[()], flat.rung.reshape(batch)[()], flat.labels
    )


class Amplitudes:
    """The leading-colour remainders of V + 4 partons, through two loops. `load` makes one.

    Every call first puts the momenta on shell. The three-momenta of the four partons and the
    direction of the antilepton count as exact, and the rest follows from them. `precision`,
    `tolerance`, `rescue`, `workers`, `progress` and `tuned` are those of `pfjax.evaluate`, but
    in double precision the default tolerance is 1e-4.
    For a tree or a Born value it is relative.
    """

    partials = tuple(_clone.PARTIALS)

    def __init__(self, data: _clone.Data):
        self._data = data

    @property
    def digest(self) -> str:
        """The SHA-256 digest of the files' content."""
        return self._data.digest

    def remainders(
        self,
        momenta: Any,
        partial: str,
        mu2: Any = 1,
        precision: str | int = "double",
        tolerance: float | None = None,
        *,
        rescue: bool | str = True,
        workers: int | None = None,
        progress: Progress | None = None,
        tuned: bool | None = None,
    ) -> Result:
        """Return a partial amplitude's tree `R0`, and its loops `R1[j]` and `R2[j]` over the tree.

        `momenta` is `[..., 6, 4]`, all outgoing, with the legs as published. `j` is the power of
        Nf / Nc. `R0` has the spinor phases of lips, and the momenta's units whatever `mu2` is.
        """
        if not isinstance(partial, str) or partial not in self.partials:
            raise LabelError(
                f"unknown partial amplitude {partial!r}; they are {', '.join(self.partials)}"
            )
        settings = settings_of(precision, tolerance, rescue, workers, tuned)
        batch, p, scales = _concrete(momenta, mu2)
        events = Events(p, scales, [], np.zeros(len(p), dtype=int))
        result = _unfilled(Remainders.labels, events.which, False, settings)
        outgoing = p[:, :4, 0].astype(float) > 0
        alike = (outgoing == outgoing[:, :1]).all(axis=1)
        for region, chosen in ((PRODUCTION, ~alike), (DECAY, alike)):
            ladder = Ladder(
                self._data, Remainders(partial, region), events, settings, result, progress
            )
            ladder.climb(np.flatnonzero(chosen))
        return _shaped(result, batch)

    def hard(
        self,
        momenta: Any,
        pdg: Any,
        mu2: Any = 1,
        nf: float = 5,
        precision: str | int = "double",
        tolerance: float | None = None,
        *,
        parameters: Parameters | Mapping[str, float] | None = None,
        rescue: bool | str = True,
        workers: int | None = None,
        progress: Progress | None = None,
        tuned: bool | None = None,
    ) -> Result:
        """Return the Born values and the hard functions, rescuing the unstable events.

        The square is `born_leading` (1 + a `H1` + a^2 `H2`), with a = alpha_s(mu) Nc / (4 pi).
        `H1[j]` and `H2[j]` multiply (nf / Nc)^j. `born` has full colour.

        Args:
            momenta: `[..., 6, 4]` in GeV, physical; the first two, partons or leptons, come in.
            pdg: six codes, or six for each event. The last four legs may come in any order.
            mu2: the squared renormalisation scale in GeV^2; one number, or one for each event.
            nf: the number of light flavours.
            parameters: the couplings, masses and widths; see `Parameters`.
        """
        settings = settings_of(precision, tolerance, rescue, workers, tuned)
        batch, p, scales = _concrete(momenta, mu2)
        subprocesses, places = _subprocesses(pdg, parameters)
        which = checks.spread(places, batch, "pdg without its last axis")
        statuses = [own if isinstance(own, Status) else Status.OK for own in subprocesses]
        result = _unfilled(HARD, np.array(statuses, dtype=int)[which], True, settings)
        events = Events(p, scales, subprocesses, which, flavours_over_colours(nf))
        if progress:
            progress(int(np.count_nonzero(result.status)))
        for target, rows in _squares.by_target(subprocesses, which):
            Ladder(self._data, target, events, settings, result, progress).climb(rows)
        return _shaped(result, batch)

    def evaluator(
        self,
        pdg: Any,
        nf: float = 5,
        tolerance: float | None = None,
        *,
        parameters: Parameters | Mapping[str, float] | None = None,
        wide: bool | None = None,
    ) -> HardEvaluator:
        """Return `hard` as a pure function `f(momenta, mu2=1)`, for `jit`, `vmap` and `grad`.

        It needs JAX's 64-bit mode. `wide` forces the GPU form or the CPU form.
        """
        numbers = float(flavours_over_colours(nf)), settings_of("double", tolerance).tolerance
        return HardEvaluator(self._data, *_subprocesses(pdg, parameters), *numbers, wide)


def load(path: Any) -> Amplitudes:
    """Read a clone of antares-results, or its folder `Vjj`. The result pickles, with its tables."""
    return Amplitudes(_clone.read(path))
