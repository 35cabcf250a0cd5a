"""Checks on what callers pass to the amplitudes."""

from collections.abc import Mapping
from dataclasses import fields
from fractions import Fraction
from typing import Any

import numpy as np

from pfjax._driver.settings import Settings
from pfjax._errors import InputError, short_repr, warn
from pfjax._inputs import checks
from pfjax._kinematics import momentum_order
from pfjax._status import Status
from pfjax._switches import switch
from pfjax._types import ArrayInput
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.coupling import check_flavours
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.subprocess import (
    COLOURS,
    GLUON_CODE_HINT,
    Parameters,
    Subprocess,
    Unsupported,
    subprocess,
)
from pfjax.amplitudes._physics.view import View

DEFAULT_TOLERANCE = 1e-4
_MOST_SCALES = 100


def settings(
    precision: Any, tolerance: Any, rescue: Any = True, workers: Any = None, tuned: Any = None
) -> Settings:
    if tolerance is None and isinstance(precision, str) and precision == "double":
        tolerance = DEFAULT_TOLERANCE
    return Settings.of(precision, tolerance, rescue=rescue, workers=workers, tuned=tuned)


def parameters(given: Parameters | Mapping[str, float] | None) -> Parameters:
    if given is None or isinstance(given, Parameters):
        return given or Parameters()
    names = [field.name for field in fields(Parameters)]
    if not isinstance(given, Mapping) or (given and not set(given) & set(names)):
        raise InputError(
            f"parameters must be a Parameters, or a mapping with some of {', '.join(names)}"
        )
    if others := [str(name) for name in given if name not in names]:
        warn(f"parameters not used: {', '.join(others)}; the known ones are {', '.join(names)}")
    return Parameters(**{name: given[name] for name in names if name in given})


def _factors(scales: ArrayInput) -> tuple[float, ...]:
    if checks.is_traced(scales):
        raise InputError("scales must be known outside jit; mu2 may be traced")
    try:
        factors = checks.concrete(scales, "scales").astype(float)
    except InputError:
        factors = np.zeros(0)
    if (
        factors.ndim != 1
        or not 0 < len(factors) <= _MOST_SCALES
        or not (np.isfinite(factors) & (factors > 0)).all()
    ):
        raise InputError(
            f"scales must be a list of 1 to {_MOST_SCALES} positive factors of mu, such as "
            f"[0.5, 1, 2], not {short_repr(scales)}"
        )
    return tuple(factors.tolist())


def view(
    scheme: object, loops: object = 2, by_flow: object = False, scales: ArrayInput | None = None
) -> View:
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(
            f"scheme must be {' or '.join(map(repr, SCHEMES))}, not {short_repr(scheme)}"
        )
    if not isinstance(loops, int | np.integer) or isinstance(loops, bool) or not 0 <= loops <= 2:
        raise InputError(f"loops must be 0, 1 or 2, not {short_repr(loops)}")
    return View(
        scheme, int(loops), switch(by_flow, "by_flow"), None if scales is None else _factors(scales)
    )


def scale(mu2: ArrayInput | None, loops: int = 2) -> ArrayInput:
    """The default is 1 GeV^2, which is hardly ever what the caller means. A tree has no scale."""
    if mu2 is None and loops:
        warn(
            "mu2 was not given, so the results are those at mu^2 = 1 GeV^2, with large "
            "logarithms: pass the event's own scale as mu2"
        )
    return 1.0 if mu2 is None else mu2


def flavours(nf: float) -> Fraction:
    """Return Nf / Nc."""
    check_flavours(nf)
    return Fraction(float(nf)) / COLOURS


def codes(pdg: ArrayInput) -> np.ndarray:
    if checks.is_traced(pdg):
        raise InputError(
            "pdg must be known outside jit: give evaluator a list, and each call subprocess=k"
        )
    given = checks.concrete(pdg, "pdg").astype(float)
    if given.shape[-1:] != (6,) or not ((abs(given) < 2**62) & (given == np.rint(given))).all():
        raise InputError(f"pdg must be six integers, or six for each event, not {pdg!r:.60}")
    return given.astype(np.int64)


def subprocesses(
    pdg: ArrayInput, model: Parameters
) -> tuple[list[Subprocess | Status], np.ndarray]:
    """Return the different subprocesses, or why each is not supported, and each event's index."""
    given = codes(pdg)
    different, which = np.unique(given.reshape(-1, 6), axis=0, return_inverse=True)
    outcomes: list[Subprocess | Status] = []
    for six_codes in different.tolist():
        try:
            outcomes.append(subprocess(tuple(six_codes), model))
        except Unsupported as error:
            if given.ndim == 1:
                raise InputError(str(error)) from None
            outcomes.append(error.status)
    if (different == 0).any():
        warn(f"subprocesses with the code 0 are not supported: {GLUON_CODE_HINT}")
    return outcomes, which.reshape(given.shape[:-1])


def events(momenta: ArrayInput, mu2: ArrayInput) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    if checks.is_traced((momenta, mu2)):
        raise InputError("this call works outside jit, vmap and grad; inside them, use evaluator")
    p, scales = checks.momenta(np, momenta, checks.concrete), checks.concrete(mu2, "mu2")
    if not scales.ndim and not 0 < scales < np.inf:
        raise InputError(f"mu2 must be positive and finite, not {short_repr(mu2)}")
    batch = screening.batch_of(p.shape)
    p = p.reshape(-1, 6, 4)
    if momentum_order.has_energy_last(p[:1].astype(float)).any():
        warn(momentum_order.HINT)
    return batch, p, checks.broadcast_flat(scales, batch, "mu2")
