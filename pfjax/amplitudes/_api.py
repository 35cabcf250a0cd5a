"""The calls that give remainders and hard functions."""

from __future__ import annotations  # so that `help` shows the short names of the types

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from pfjax._driver import escalation
from pfjax._errors import InputError, LabelError
from pfjax._inputs import checks
from pfjax._kinematics.regions import DECAY, PRODUCTION
from pfjax._result import Result
from pfjax._status import Status
from pfjax._switches import optional_switch, switch, switches
from pfjax._types import ArrayInput, Progress
from pfjax.amplitudes import _arguments, _weights
from pfjax.amplitudes._data import clone, truncation
from pfjax.amplitudes._evaluator import Constants, HardEvaluator
from pfjax.amplitudes._fallback import EventBatch
from pfjax.amplitudes._physics import coupling, squares
from pfjax.amplitudes._physics.helicities import COLOUR_PAIRS
from pfjax.amplitudes._physics.squares import Remainders
from pfjax.amplitudes._physics.subprocess import Parameters, Subprocess, subprocess, without_mixing
from pfjax.amplitudes._problem import Events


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
        momenta: ArrayInput,
        partial: str,
        mu2: ArrayInput | None = None,
        precision: str | int = "double",
        tolerance: float | None = None,
        *,
        scheme: str = "catani",
        rescue: bool | str = True,
        workers: int | None = None,
        progress: Progress | None = None,
        tuned: bool | None = None,
    ) -> Result:
        """Return a partial amplitude's tree `R0`, and its loops `R1[j]` and `R2[j]` over the tree.

        `momenta` is `[..., 6, 4]`, all outgoing, with the legs as published. `j` is the power of
        Nf / Nc. `R0` has the spinor phases of lips, and the momenta's units whatever `mu2` is.
        Without `mu2` the scale is 1 GeV^2, with a warning. `scheme` is `"catani"` or `"msbar"`.

        >>> outgoing = np.concatenate([-momenta[:1], momenta[4:], -momenta[1:2], momenta[2:4]])
        >>> vjj.remainders(outgoing, "gluonspp", mu2=100).labels
        ('R0', 'R1[0]', 'R1[1]', 'R2[0]', 'R2[1]', 'R2[2]')
        """
        scheme = _arguments.view(scheme).scheme
        if not isinstance(partial, str) or partial not in self.partials:
            raise LabelError(
                f"unknown partial amplitude {partial!r}; they are {', '.join(self.partials)}"
            )
        settings = _arguments.settings(precision, tolerance, rescue, workers, tuned)
        batch, p, scales = _arguments.events(momenta, _arguments.scale(mu2))
        events = EventBatch(p, scales, np.zeros(len(p), dtype=int))
        labels = Remainders.labels
        result = escalation.blank(len(p), len(labels), labels, False, settings.digits is not None)
        outgoing = p[:, :4, 0].astype(float) > 0
        alike = (outgoing == outgoing[:, :1]).all(axis=1)
        for region, chosen in ((PRODUCTION, ~alike), (DECAY, alike)):
            job = events.job(Events(self._data, Remainders(partial, region, scheme)))
            escalation.escalate(job, result, np.flatnonzero(chosen), settings, progress)
        return escalation.shaped(result, batch, (len(labels),))

    def hard(
        self,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput | None = None,
        nf: float = 5,
        precision: str | int = "double",
        tolerance: float | None = None,
        *,
        scheme: str = "catani",
        by_flow: bool = False,
        scales: ArrayInput | None = None,
        loops: int = 2,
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
            scheme: `"catani"` or `"msbar"`, the subtraction of the infrared poles.
            by_flow: give the values an axis for the two colour `flows`, each with its share of the
                Born values and its own hard functions. A flow that is absent has zeros.
            scales: factors of mu, not of mu^2. They give the values an axis, before that of the
                flows, and cost no further evaluation.
            loops: 0, 1 or 2. The labels of the higher orders are left out, and so is their cost.
            parameters: the couplings, masses and widths; see `Parameters`.

        >>> h = vjj.hard(momenta, [2, -1, -11, 12, 21, 21], mu2=100, scales=[0.5, 2], by_flow=True)
        >>> h["H2"].shape, Status(h.status)  # scale, flow
        ((2, 2), <Status.OK: 0>)
        """
        settings = _arguments.settings(precision, tolerance, rescue, workers, tuned)
        view = _arguments.view(scheme, loops, by_flow, scales)
        batch, p, scale = _arguments.events(momenta, _arguments.scale(mu2, view.loops))
        subprocesses, indices = _arguments.subprocesses(pdg, _arguments.parameters(parameters))
        which = checks.broadcast_flat(indices, batch, "pdg without its last axis")
        flavours = _arguments.flavours(nf)
        table = Constants.of(subprocesses, view, float(flavours), settings.tolerance)
        exact = [
            (s.couplings if isinstance(s, Subprocess) else None, flavours) for s in subprocesses
        ]
        events = EventBatch(p, scale, which, table.for_the_problem, exact)

        has_digits = settings.digits is not None
        result = escalation.blank(len(p), prod(view.shape), view.labels, True, has_digits)
        unsupported = np.flatnonzero(table.status[which] != Status.OK)
        escalation.record_failures(result, unsupported, table.status[which[unsupported]], True)
        if progress:
            progress(len(unsupported))
        data = truncation.up_to_loops(self._data, view.loops)
        for target, rows in squares.by_target(subprocesses, which, view):
            escalation.escalate(events.job(Events(data, target)), result, rows, settings, progress)
        return escalation.shaped(result, batch, view.shape)

    def flows(self, pdg: ArrayInput) -> tuple[tuple[tuple[int, int], ...], ...]:
        """Return for both colour flows of a subprocess the pairs of legs that colour joins.

        The legs are indices into the six codes, from 0, and the flows are those of `by_flow`.

        >>> vjj.flows([2, -1, -11, 12, 21, 21])
        (((0, 4), (4, 5), (5, 1)), ((0, 5), (5, 4), (4, 1)))
        """
        if (codes := _arguments.codes(pdg)).ndim != 1:
            raise InputError("flows takes the six codes of one subprocess")
        order, kind, *_ = subprocess(tuple(codes.tolist()), Parameters())
        return tuple(
            tuple((order[i - 1], order[j - 1]) for i, j in flow) for flow in COLOUR_PAIRS[kind]
        )

    def weights(
        self,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput | None = None,
        alpha_s: float | None = None,
        nf: float = 5,
        *,
        generator_alpha_s: ArrayInput | None = None,
        average_decay: ArrayInput = False,
        with_hard: bool = False,
        scheme: str = "catani",
        scales: ArrayInput | None = None,
        loops: int = 2,
        precision: str | int = "double",
        tolerance: float | None = None,
        parameters: Parameters | Mapping[str, float] | None = None,
        rescue: bool | str = True,
        workers: int | None = None,
        progress: Progress | None = None,
        tuned: bool | None = None,
    ) -> Result:
        """Return the factors `tree`, `1loop` and `2loop` of leading-order weights.

        They are what `pfjax reweight` applies: t, t (1 + a H1) and t (1 + a H1 + a^2 H2), with
        t = (alpha_s(mu) / `generator_alpha_s`)^2. Unlike `hard`, this supports CKM mixing, which
        cancels here. A scale below 1 GeV is a `BAD_SCALE`. It takes the arguments of `hard`, and
        these:

        Args:
            alpha_s: the coupling at the Z mass, which runs to `mu2`. Default: the `parameters`',
                0.118.
            generator_alpha_s: the coupling that each weight holds. Without it, or where it is
                not positive, t is 1.
            average_decay: for which events to take the Born-weighted mean over the leptons'
                directions. For a Z alone, without the photon, let the leptons be neutrinos.
            with_hard: let the values of `hard` follow the factors.
            precision: as in `hard`. Both couplings stay doubles, and count as exact: alpha_s(mu) is
                the number that `pfjax.amplitudes.alpha_s` returns.

        >>> w = vjj.weights(momenta, [2, -1, -11, 12, 21, 21], 100, generator_alpha_s=0.118)
        >>> w.labels, round(float(w["tree"]), 3)
        (('tree', '1loop', '2loop'), 2.279)
        """
        model = _arguments.parameters(parameters)
        model = model if alpha_s is None else replace(model, alpha_s=alpha_s)
        view = _arguments.view(scheme, loops, False, scales)
        numbers = _weights.Numbers(_arguments.settings(precision, tolerance).digits)
        with_hard = switch(with_hard, "with_hard")
        mu2 = _arguments.scale(mu2)
        batch, p, each_mu2 = _arguments.events(momenta, mu2)
        codes = without_mixing(_arguments.codes(pdg))
        _arguments.subprocesses(codes, model)  # one subprocess for all events must be supported
        checks.check_broadcasts(codes[..., 0], batch, "pdg without its last axis")
        codes = np.broadcast_to(codes, (*batch, 6)).reshape(-1, 6)
        averaged = checks.broadcast_flat(
            switches(average_decay, "average_decay"), batch, "average_decay"
        )
        given = 0 if generator_alpha_s is None else generator_alpha_s
        generators = checks.concrete(given, "generator_alpha_s")
        generators = checks.broadcast_flat(generators, batch, "generator_alpha_s").astype(float)

        # From here on, both couplings are [event] or [event, scale].
        generators = generators[:, None] if view.scales else generators
        varied = np.multiply.outer(each_mu2.astype(float), np.square(view.scales or 1))
        running = coupling.alpha_s(varied, float(model.alpha_s), nf, mass_z=float(model.mass_z))
        is_undefined = np.isnan(running).any(axis=tuple(range(1, running.ndim)))
        if is_undefined.any() and not np.ndim(np.asarray(mu2)):
            raise InputError(f"alpha_s needs a scale of 1 GeV or more, not mu2={varied.min():g}")
        each_mu2 = np.where(is_undefined, np.nan, each_mu2)

        evaluate = partial(
            self.hard,
            nf=nf,
            precision=precision,
            tolerance=tolerance,
            scheme=scheme,
            scales=view.scales,
            loops=loops,
            parameters=model,
            rescue=rescue,
            workers=workers,
            tuned=tuned,
        )
        hard = evaluate(p, codes, each_mu2, progress=progress)
        hard = _weights.average_over_decays(numbers, hard, evaluate, p, codes, each_mu2, averaged)
        result = _weights.factors(numbers, hard, np.asarray(running), generators, with_hard)
        return escalation.shaped(result, batch, (*view.shape[:-1], len(result.labels)))

    def evaluator(
        self,
        pdg: ArrayInput,
        nf: float = 5,
        tolerance: float | None = None,
        *,
        scheme: str = "catani",
        by_flow: bool = False,
        scales: ArrayInput | None = None,
        loops: int = 2,
        parameters: Parameters | Mapping[str, float] | None = None,
        wide: bool | None = None,
        rescue: bool = False,
    ) -> HardEvaluator:
        """Return `hard` as a pure function `f(momenta, mu2)`, for `jit`, `vmap` and `grad`.

        It needs JAX's 64-bit mode. Called outside `jit`, it runs programs from pfjax's disk cache,
        at any batch size. It takes the arguments of `hard`, and these:

        Args:
            pdg: six codes, or a list of subprocesses. When you call the evaluator, pass
                `subprocess=`, each event's index in that list. The indices may be traced.
            wide: `True` forces the plain JAX form of the computation, which suits a GPU. By
                default a CPU runs native kernels instead.
            rescue: whether to recompute flagged events in double-double, on the device. This takes
                longer to compile. The evaluator's method `rescue` does it afterwards instead.

        >>> import jax
        >>> f = vjj.evaluator([2, -1, -11, 12, 21, 21], loops=0)
        >>> with jax.enable_x64(True):
        ...     print(f"{jax.jit(f)(momenta, 100.0)['born']:.4e} GeV^-4")
        1.9312e-08 GeV^-4
        """
        view = _arguments.view(scheme, loops, by_flow, scales)
        subprocesses, which = _arguments.subprocesses(pdg, _arguments.parameters(parameters))
        flavours = float(_arguments.flavours(nf))
        settings = _arguments.settings("double", tolerance)
        return HardEvaluator(
            self._data,
            subprocesses,
            which,
            flavours,
            settings.tolerance,
            optional_switch(wide, "wide"),
            view,
            switch(rescue, "rescue"),
        )


def load(path: str | os.PathLike[str]) -> Amplitudes:
    """Read a clone of antares-results, or its folder `Vjj`. The result pickles, with its tables.

    The examples of its methods use it, and this event of u dbar -> e+ nu g g:

    >>> vjj = load("antares-results")
    >>> beams, leptons = [[14, 0, 0, 14], [11, 0, 0, -11]], [[3, 1, 2, 2], [7, 2, -6, 3]]
    >>> momenta = np.array([*beams, *leptons, [6, -4, -4, 2], [9, 1, 8, -4]])
    """
    return Amplitudes(clone.read(path))
