"""The calls that give remainders and hard functions."""

from __future__ import annotations  # so that `help` shows the short names of the types

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from pfjax._driver import escalation
from pfjax._driver.job import Given, Job, Task
from pfjax._errors import InputError, LabelError
from pfjax._inputs import checks
from pfjax._kinematics.regions import DECAY, PRODUCTION
from pfjax._result import Result
from pfjax._status import Status
from pfjax._switches import optional_switch, switch
from pfjax._types import ArrayInput, Progress
from pfjax.amplitudes import _arguments, _weights
from pfjax.amplitudes._data import clone
from pfjax.amplitudes._evaluator import HardEvaluator
from pfjax.amplitudes._fallback import EventFallback
from pfjax.amplitudes._hard import HardFunctions
from pfjax.amplitudes._physics.helicities import COLOUR_PAIRS
from pfjax.amplitudes._physics.squares import Remainders
from pfjax.amplitudes._physics.subprocess import Parameters, subprocess, without_mixing
from pfjax.amplitudes._problem import Events
from pfjax.amplitudes._surrogates import inputs, regression, sampling
from pfjax.amplitudes._surrogates.models import Model
from pfjax.amplitudes._surrogates.regression import Surrogate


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

        `j` is the power of Nf / Nc. `R0` has the spinor phases of the package lips, and the
        momenta's units whatever `mu2` is. It takes the arguments of `hard`, and these:

        Args:
            momenta: `[..., 6, 4]`, all outgoing, with the legs in the published order.
            partial: `"gluonspp"`, `"gluonspm"`, `"gluonsmp"`, `"quarkspm"` or `"quarksmp"`.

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
        problems = tuple(
            Events(self._data, Remainders(partial, region, scheme))
            for region in (PRODUCTION, DECAY)
        )
        is_outgoing = p[:, :4, 0].astype(float) > 0
        is_decay = (is_outgoing == is_outgoing[:, :1]).all(axis=1)
        table = Task.supported(np.arange(len(problems)), settings.tolerance)
        given = Given(batch, scales, p.reshape(-1, 6 * 4), is_decay.astype(int))
        labels = Remainders.labels
        job = Job(problems, EventFallback, table, given, labels, Remainders.shape, settings)
        return escalation.evaluate(job, progress)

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
            precision: `"double"`, `"quad"` (32 digits), `"octuple"` (64), or a number of digits.
            tolerance: an event is OK if `error <= tolerance * max(1, |value|)`. For the Born values
                the bound is `tolerance * |value|`. The default is 1e-4 in double precision.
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
        functions = HardFunctions(self._data, view, nf, _arguments.parameters(parameters), settings)
        return functions(momenta, pdg, _arguments.scale(mu2, view.loops), progress)

    def flows(self, pdg: ArrayInput) -> tuple[tuple[tuple[int, int], ...], ...]:
        """Return for both colour flows of a subprocess the pairs of legs that colour joins.

        The legs are indices into the six codes, from 0, and the flows are those of `by_flow`.

        Args:
            pdg: the six codes of the subprocess; the first two come in.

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
        surrogate: Model | None = None,
        exact_fraction: float | None = None,
        seed: int = 0,
        event: ArrayInput | None = None,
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
            scales: factors of mu, not of mu^2. They give the values an axis before the labels.
            with_hard: let the values of `hard` follow the factors.
            precision: `"double"`, `"quad"`, `"octuple"` or a number of digits. Both couplings stay
                doubles, and count as exact: alpha_s(mu) is what `pfjax.amplitudes.alpha_s` returns.
            surrogate: what predicts H2: the result of `fit_surrogate`, or any callable from the
                values of `surrogate_inputs` to H2 in this call's scheme. An Equinox module is
                mapped over the events, and a PyTorch module gets tensors. Where the prediction is
                not finite, H2 is computed.
            exact_fraction: compute H2 only for this random share of the events, which removes the
                surrogate's bias from every sum of weights. The result is then `EstimatedWeights`.
                Without it every event is exact.
            seed: the seed of that draw.
            event: each event's position in the whole sample, which decides with `seed` whether it
                is drawn. Pass it if you go through a sample in batches. By default it is the index.

        >>> w = vjj.weights(momenta, [2, -1, -11, 12, 21, 21], 100, generator_alpha_s=0.118)
        >>> w.labels, round(float(w["tree"]), 3)
        (('tree', '1loop', '2loop'), 2.279)
        """
        model = _arguments.parameters(parameters)
        model = model if alpha_s is None else replace(model, alpha_s=alpha_s)
        view = _arguments.view(scheme, loops, False, scales)
        settings = _arguments.settings(precision, tolerance, rescue, workers, tuned)
        functions = HardFunctions(self._data, view, nf, model, settings)
        with_hard = switch(with_hard, "with_hard")
        draw = sampling.of_call(functions, surrogate, exact_fraction, seed)
        mu2 = _arguments.scale(mu2)
        batch, events = _weights.events(
            functions, momenta, pdg, mu2, generator_alpha_s, average_decay
        )
        if draw is None:
            numbers = _weights.Numbers(settings.digits)
            hard = _weights.hard_functions(numbers, functions, events, progress)
            result = _weights.factors(numbers, hard, events, with_hard)
            return escalation.shaped(result, batch, (*view.shape[:-1], len(result.labels)))
        positions = sampling.positions(event, batch)
        flat = sampling.estimated_weights(
            functions, surrogate, draw, events, positions, with_hard, progress
        )
        return jax.tree.map(lambda array: array.reshape(batch + array.shape[1:])[()], flat)

    def surrogate_inputs(
        self,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput | None = None,
        nf: float = 5,
        *,
        scheme: str = "catani",
        tolerance: float | None = None,
        parameters: Parameters | Mapping[str, float] | None = None,
        rescue: bool | str = True,
        workers: int | None = None,
        tuned: bool | None = None,
    ) -> Result:
        """Return what a surrogate is told about each event, to train your own model on.

        The `values` are `[..., input]`: the exact one-loop result, the invariants and the codes.
        The manual's page on surrogates explains the `labels`. This costs one loop, takes the
        arguments of `hard`, and supports CKM mixing as `weights` does.

        >>> vjj.surrogate_inputs(momenta, [2, -1, -11, 12, 21, 21], 100).labels[:3]
        ('H1', 'H2_shift', 'H1_ref')
        """
        settings = _arguments.settings("double", tolerance, rescue, workers, tuned)
        model = _arguments.parameters(parameters)
        functions = HardFunctions(self._data, _arguments.view(scheme), nf, model, settings)
        batch, p, codes, scales = _weights.flat_events(momenta, pdg, _arguments.scale(mu2), model)
        result = inputs.at_one_loop(functions, p.astype(float), codes, scales.astype(float)).inputs
        return escalation.shaped(result, batch, (len(result.labels),))

    def fit_surrogate(
        self,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput | None = None,
        nf: float = 5,
        *,
        H2: ArrayInput | None = None,
        surrogate: Model | None = None,
        scheme: str = "catani",
        tolerance: float | None = None,
        parameters: Parameters | Mapping[str, float] | None = None,
        rescue: bool | str = True,
        workers: int | None = None,
        progress: Progress | None = None,
        tuned: bool | None = None,
    ) -> Surrogate:
        """Fit a surrogate for `weights` to these events. A few hundred are enough.

        It predicts H2 from the exact one-loop result, in any scheme and at any scale. For an event
        that is unlike these it predicts NaN, so that `weights` computes that event. Events that
        are not OK are left out, with a warning. It takes the arguments of `hard`, and these:

        Args:
            H2: the exact H2 of each event in `scheme`, if you have it. Otherwise it is computed.
            surrogate: a callable of your own, as in `weights`. Its prediction in `scheme` becomes
                one more input of the fit, which then corrects it and guards it against unlike
                events.

        >>> import pfjax
        >>> pdg = [2, -1, -11, 12, 21, 21]
        >>> u = np.random.default_rng(0).random((40, 8))
        >>> with jax.enable_x64(True):
        ...     p = np.asarray(pfjax.phase_space(u, 500.0)[0])
        >>> surrogate = vjj.fit_surrogate(p, pdg, 1e4)
        >>> w = vjj.weights(p, pdg, 1e4, surrogate=surrogate, exact_fraction=0.1)
        >>> w.labels, bool(w.is_exact.all())
        (('tree', '1loop', '2loop'), False)
        """
        if surrogate is not None:
            regression.check(surrogate, nf, scheme)
        mu2 = _arguments.scale(mu2)
        options: dict[str, Any] = {
            "scheme": scheme,
            "tolerance": tolerance,
            "parameters": _arguments.parameters(parameters),
            "rescue": rescue,
            "workers": workers,
            "tuned": tuned,
        }
        rows = self.surrogate_inputs(momenta, pdg, mu2, nf, **options)
        if H2 is None:
            codes = without_mixing(_arguments.codes(pdg))
            hard = self.hard(momenta, codes, mu2, nf, progress=progress, **options)
            H2 = np.where(hard.status == Status.OK, hard["H2"], np.nan)
        exact = checks.concrete(H2, "H2").astype(float)
        if exact.shape != np.shape(rows.status):
            raise InputError(
                f"H2 must have one value for each event, {list(np.shape(rows.status))}, and not "
                f"the shape {list(exact.shape)}"
            )
        values = rows.values.reshape(exact.size, len(rows.labels))
        fitted = regression.fit(values, exact.ravel(), surrogate, nf, scheme)
        regression.report_unused(fitted, exact.size)
        return fitted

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

    Args:
        path: the folder of the clone.

    The examples of its methods use it, and this event of u dbar -> e+ nu g g:

    >>> vjj = load("antares-results")
    >>> beams, leptons = [[14, 0, 0, 14], [11, 0, 0, -11]], [[3, 1, 2, 2], [7, 2, -6, 3]]
    >>> momenta = np.array([*beams, *leptons, [6, -4, -4, 2], [9, 1, 8, -4]])
    """
    return Amplitudes(clone.read(path))
