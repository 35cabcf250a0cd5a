"""The calls that give remainders and hard functions."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pfjax._driver import ladder
from pfjax._driver.ladder import Progress
from pfjax._errors import InputError, LabelError
from pfjax._inputs import checks
from pfjax._kinematics.regions import DECAY, PRODUCTION
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import Given
from pfjax.amplitudes import _arguments
from pfjax.amplitudes._data import clone
from pfjax.amplitudes._evaluator import HardEvaluator
from pfjax.amplitudes._events import AtEvents, EventBatch
from pfjax.amplitudes._physics import coupling, decays, squares, weights
from pfjax.amplitudes._physics.squares import HARD, Remainders
from pfjax.amplitudes._physics.subprocess import LEPTONS, Parameters, without_mixing


class Amplitudes:
    """The leading-colour remainders of V + 4 partons, through two loops. `load` makes one.

    Every call first puts the momenta on shell. The three-momenta of the four partons and the
    direction of the antilepton count as exact, and the rest follows from them. `precision`,
    `tolerance`, `rescue`, `workers`, `progress` and `tuned` are those of `pfjax.evaluate`, but
    in double precision the default tolerance is 1e-4.
    For a tree or a Born value it is relative.
    """

    partials = tuple(clone.PARTIALS)

    def __init__(self, data: clone.Data):
        self._data = data

    @property
    def digest(self) -> str:
        """The SHA-256 digest of the files' content."""
        return self._data.digest

    def remainders(
        self,
        momenta: Given,
        partial: str,
        mu2: Given = 1,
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
        settings = _arguments.settings(precision, tolerance, rescue, workers, tuned)
        batch, p, scales = _arguments.events(momenta, mu2)
        events = EventBatch(p, scales, [], np.zeros(len(p), dtype=int))
        labels = Remainders.labels
        result = ladder.blank(len(p), len(labels), labels, False, settings.digits is not None)
        outgoing = p[:, :4, 0].astype(float) > 0
        alike = (outgoing == outgoing[:, :1]).all(axis=1)
        for region, chosen in ((PRODUCTION, ~alike), (DECAY, alike)):
            problem = AtEvents(self._data, Remainders(partial, region), events)
            ladder.climb(problem, result, np.flatnonzero(chosen), settings, progress)
        return ladder.shaped(result, batch, (len(labels),))

    def hard(
        self,
        momenta: Given,
        pdg: Given,
        mu2: Given = None,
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
                Without it the scale is 1 GeV^2, with a warning.
            nf: the number of light flavours.
            parameters: the couplings, masses and widths; see `Parameters`.
        """
        settings = _arguments.settings(precision, tolerance, rescue, workers, tuned)
        batch, p, scales = _arguments.events(momenta, _arguments.scale(mu2))
        subprocesses, places = _arguments.subprocesses(pdg, _arguments.parameters(parameters))
        which = checks.spread(places, batch, "pdg without its last axis")
        statuses = [
            outcome if isinstance(outcome, Status) else Status.OK for outcome in subprocesses
        ]
        result = ladder.blank(len(p), len(HARD), HARD, True, settings.digits is not None)
        result.values[:], result.error[:] = ladder.missing(result, True), np.nan
        result.status[:] = np.array(statuses, dtype=int)[which]
        events = EventBatch(p, scales, subprocesses, which, _arguments.flavours(nf))
        if progress:
            progress(int(np.count_nonzero(result.status)))
        for target, rows in squares.by_target(subprocesses, which):
            ladder.climb(AtEvents(self._data, target, events), result, rows, settings, progress)
        return ladder.shaped(result, batch, (len(HARD),))

    def weights(
        self,
        momenta: Given,
        pdg: Given,
        mu2: Given,
        alpha_s: float | None = None,
        nf: float = 5,
        *,
        generator_alpha_s: Given = None,
        average_decay: Given = False,
        with_hard: bool = False,
        parameters: Parameters | Mapping[str, float] | None = None,
        **options: Any,
    ) -> Result:
        """Return the factors `tree`, `1loop` and `2loop` of leading-order weights.

        They are what `pfjax reweight` applies: t, t (1 + a H1) and t (1 + a H1 + a^2 H2), with
        t = (alpha_s(mu) / `generator_alpha_s`)^2. Unlike `hard`, this serves CKM mixing, which
        cancels here. Beside the arguments of `hard`:

        Args:
            alpha_s: the coupling at the Z mass, which runs to `mu2`. Default: the `parameters`',
                0.118.
            generator_alpha_s: the coupling that each weight holds. Without it, or where it is
                not positive, t is 1.
            average_decay: for which events to take the Born-weighted mean over the leptons'
                directions. For a Z alone, without the photon, let the leptons be neutrinos.
            with_hard: let the values of `hard` follow the factors.
        """
        model = _arguments.parameters(parameters)
        model = model if alpha_s is None else replace(model, alpha_s=alpha_s)
        if options.get("precision", "double") != "double":
            raise InputError("weights are in double precision; hard takes precision=")
        batch, p, scales = _arguments.events(momenta, mu2)
        codes = without_mixing(_arguments.codes(pdg))
        _arguments.subprocesses(codes, model), _arguments.flavours(nf)  # one bad one is an error
        checks.check_fit(codes[..., 0], batch, "pdg without its last axis")
        codes = np.broadcast_to(codes, (*batch, 6)).reshape(-1, 6)
        generators = checks.concrete(
            0 if generator_alpha_s is None else generator_alpha_s, "generator_alpha_s"
        )
        generators = checks.spread(generators, batch, "generator_alpha_s").astype(float)
        averaged = checks.spread(np.asarray(average_decay, bool), batch, "average_decay")
        running = coupling.alpha_s(scales, float(model.alpha_s), float(model.mass_z), float(nf))
        if not np.ndim(mu2) and np.isnan(running).any():
            raise InputError(f"alpha_s is not defined at mu2={mu2}: it needs 1 GeV^2 or more")
        scales = np.where(np.isnan(running), np.nan, scales)

        hard = self._averaged(p, codes, scales, averaged, nf=nf, parameters=model, **options)
        values, error = weights.factors(hard.values, hard.error, running, generators)
        values[hard.status > Status.UNSTABLE] = error[hard.status > Status.UNSTABLE] = np.nan
        if with_hard:
            values, error = np.hstack([values, hard.values]), np.hstack([error, hard.error])
        labels = weights.FACTORS + HARD * bool(with_hard)
        return ladder.shaped(
            Result(values, error, hard.status, hard.rung, labels), batch, (len(labels),)
        )

    def _averaged(
        self,
        momenta: np.ndarray,
        codes: np.ndarray,
        mu2: np.ndarray,
        averaged: np.ndarray,
        progress: Progress | None = None,
        **options: Any,
    ) -> Result:
        """Return `hard` for events along one axis, some as means over their leptons' directions."""
        result = self.hard(momenta, codes, mu2, progress=progress, **options)
        if len(rows := np.flatnonzero(averaged & (result.status <= Status.UNSTABLE))):
            leptons = np.nonzero(np.isin(abs(codes[rows]), LEPTONS))[1].reshape(-1, 2)
            turned = decays.in_all_directions(momenta[rows].astype(float), leptons)
            each = self.hard(turned, codes[rows, None], mu2[rows, None], **options)
            result.values[rows], result.error[rows] = decays.mean(each.values, each.error)
            result.status[rows] = each.status.max(axis=1)
            result.rung[rows] = ladder.highest(each.rung, axis=1)
        return result

    def evaluator(
        self,
        pdg: Given,
        nf: float = 5,
        tolerance: float | None = None,
        *,
        parameters: Parameters | Mapping[str, float] | None = None,
        wide: bool | None = None,
    ) -> HardEvaluator:
        """Return `hard` as a pure function `f(momenta, mu2)`, for `jit`, `vmap` and `grad`.

        It needs JAX's 64-bit mode. `wide` forces the GPU form or the CPU form.
        """
        numbers = float(_arguments.flavours(nf)), _arguments.settings("double", tolerance).tolerance
        return HardEvaluator(
            self._data,
            *_arguments.subprocesses(pdg, _arguments.parameters(parameters)),
            *numbers,
            wide,
        )


def load(path: str | os.PathLike[str]) -> Amplitudes:
    """Read a clone of antares-results, or its folder `Vjj`. The result pickles, with its tables."""
    return Amplitudes(clone.read(path))
