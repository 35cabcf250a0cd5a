"""Complete the API reference, and warn of any public name or argument that it lacks.

A call that passes arguments on to another explains only its own in its docstring. The reference
copies the other descriptions, so that each entry can be read alone.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.napoleon import GoogleDocstring
from sphinx.util import logging

import pfjax
from pfjax.amplitudes import Amplitudes

_LOGGER = logging.getLogger(__name__)
_AFTER_NAPOLEON = 600  # a priority
_POINTER = re.compile(r"It takes the arguments of `\w+`, and th(ese|is one):".replace(" ", r"\s+"))

_LIKE_HARD = (Amplitudes.hard, pfjax.evaluate)
_LIKE_AN_EVALUATOR = (pfjax.evaluator, pfjax.evaluate)

# For each call, where to look for the descriptions of its other arguments, in this order.
_PASSED_ON: dict[Callable[..., Any], tuple[Callable[..., Any], ...]] = {
    pfjax.master_integrals: (pfjax.evaluate,),
    pfjax.evaluator: (pfjax.evaluate,),
    pfjax.master_evaluator: _LIKE_AN_EVALUATOR,
    pfjax.Evaluator.__call__: (pfjax.evaluate,),
    pfjax.Monomials.__call__: (pfjax.evaluate,),
    pfjax.Monomials.evaluator: _LIKE_AN_EVALUATOR,
    pfjax.evaluate_file: (pfjax.evaluate,),
    pfjax.reweight_file: (pfjax.evaluate_file, *_LIKE_HARD),
    pfjax.iter_events: (pfjax.read_events,),
    Amplitudes.hard: (pfjax.evaluate,),
    Amplitudes.remainders: _LIKE_HARD,
    Amplitudes.weights: _LIKE_HARD,
    Amplitudes.evaluator: _LIKE_HARD,
    Amplitudes.surrogate_inputs: _LIKE_HARD,
    Amplitudes.fit_surrogate: _LIKE_HARD,
}


def _descriptions(lines: list[str]) -> dict[str, list[str]]:
    """Return the lines of each `:param name:` field."""
    fields = re.finditer(r"^:param (\w+):.*(?:\n +\S.*)*", "\n".join(lines), re.M)
    return {field[1]: field[0].split("\n") for field in fields}


def _complete(app: Sphinx, kind: str, name: str, call: Any, options: Any, lines: list[str]) -> None:
    if kind not in ("function", "method"):
        return
    lines[:] = _POINTER.sub("", "\n".join(lines)).split("\n")
    own = _descriptions(lines)
    known = dict(own)
    for other in _PASSED_ON.get(call, ()):
        known = (
            _descriptions(GoogleDocstring(inspect.getdoc(other) or "", app.config).lines()) | known
        )
    arguments = [argument for argument in inspect.signature(call).parameters if argument != "self"]
    for argument in arguments:
        if argument not in known:
            _LOGGER.warning("%s does not explain its argument %s", name, argument)
    starts = (k for k, line in enumerate(lines) if line.startswith((":param", ":returns", ">>>")))
    start = next(starts, len(lines))
    end = start + sum(map(len, own.values()))
    in_order = [line for argument in arguments for line in known.get(argument, ())]
    lines[start:end] = ["", *in_order, *([""] if not own else [])]


def _check_names(app: Sphinx, environment: BuildEnvironment) -> None:
    documented = environment.domains["py"].data["objects"]
    for module in (pfjax, pfjax.amplitudes, pfjax.compat):
        for name in module.__all__:
            if f"{module.__name__}.{name}" not in documented:
                _LOGGER.warning("the reference has no entry for %s.%s", module.__name__, name)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _complete, priority=_AFTER_NAPOLEON)
    app.connect("env-check-consistency", _check_names)
