"""The kernel that runs a `Graph`, with one event in each lane, and its derivatives in JAX.

Its arrays are [field, node, lane]. The fields are the real part, the imaginary part and, where
there is one, the variance of `Form`. In double-double only the high part of that one counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Float, Inexact

from pfjax._machine import cache
from pfjax._machine.arrays import namespace
from pfjax._machine.native import vectors
from pfjax._machine.native.calls import Definition, Kernel, padded_lanes
from pfjax._machine.native.code import Buffer, Code, Value, Variable
from pfjax._machine.native.graphs import ONE, Form, Graph, Schedule
from pfjax._machine.native.vectors import Doubles
from pfjax._types import Array

_SLOT, _FORM, _IS_CONJUGATED, _LENGTH = range(4)  # the columns of `Schedule.operations`


@dataclass(frozen=True)
class Circuit:
    """The graph `build(*arguments)`. The `repr` of the arguments names it in the cache."""

    build: Callable[..., Graph]
    arguments: tuple[Any, ...]
    derivatives: tuple[str, ...] = ()  # methods of `Graph`, to apply one after the other

    def derived(self, method: str) -> "Circuit":
        return Circuit(self.build, self.arguments, (*self.derivatives, method))

    def __repr__(self) -> str:
        return repr((self.build.__module__, self.build.__name__, self.arguments, self.derivatives))


@lru_cache(maxsize=32)
@cache.on_disk
def _schedule(circuit: Circuit) -> Schedule:
    graph = circuit.build(*circuit.arguments)
    for method in circuit.derivatives:
        graph = getattr(graph, method)()
    return graph.schedule()


def _circuit(dtype: np.dtype, lanes: int, fields: int) -> Definition:
    number: Any = vectors.type_of(dtype)

    def variance(node: Buffer) -> Doubles:
        return Doubles(number.load(node[2], lanes).high)

    def squared_modulus(parts: list[Any]) -> Doubles:
        re, im = (Doubles(part.high) for part in parts)
        return (re * re).plus_product(im, im)

    def added(total: list[Any], form: Form, c: Any, a: Buffer, b: Buffer) -> list[Any]:
        """Return the fields of total + c a b."""
        re, im = parts_a = [number.load(a[part], lanes) for part in (0, 1)]
        re_b, im_b = parts_b = [number.load(b[part], lanes) for part in (0, 1)]
        if form != Form.LINEAR:
            re, im = (re * re_b).plus_product(-im, im_b), (re * im_b).plus_product(im, re_b)
        value = [total[0].plus_product(c, re), total[1].plus_product(c, im)]
        if fields == 2 or form == Form.NO_VARIANCE:
            return value
        t = squared_modulus([re, im]) if form == Form.ROUNDED else variance(a)
        if form in (Form.FROM_A, Form.FROM_BOTH):
            t = t * squared_modulus(parts_b)
        if form == Form.FROM_BOTH:
            t = t.plus_product(variance(b), squared_modulus(parts_a))
        return [*value, total[2].plus_product(Doubles(c.high * c.high), t)]

    def run_operation(
        code: Code, form: Form, operation: Buffer, terms: Iterator[Value], *arrays: Buffer
    ) -> None:
        pool, factors, coefficients = arrays
        zeros = [vectors.zero(code, kind, lanes) for kind in (number, number, Doubles)]
        total = Variable(zeros[: 2 if form == Form.NO_VARIANCE else fields])
        for term in terms:
            a, b = (pool[factors[term, k].integer] for k in (0, 1))
            c = vectors.broadcast(number, coefficients[term], lanes)
            total.value = added(total.value, form, c, a, b)
        node = pool[operation[_SLOT].integer]
        re, im, *rest = total.value
        re.store(node[0])
        vectors.chosen(operation[_IS_CONJUGATED].integer.equals(0), im, -im).store(node[1])
        for t in rest:
            number.of(t.high).store(node[2])

    def run_operations(
        code: Code, pool: Buffer, operations: Buffer, factors: Buffer, coefficients: Buffer
    ) -> None:
        next_term = Variable(code.integer(0))
        for k in code.range(0, operations.length):
            first = next_term.value
            next_term.value = last = first + operations[k, _LENGTH].integer
            for form in Form:
                with code.only_if(operations[k, _FORM].integer.equals(form.value)):
                    terms = code.range(first, last)
                    run_operation(code, form, operations[k], terms, pool, factors, coefficients)

    def body(
        code: Code,
        used: Buffer,
        inputs: Buffer,
        wanted: Buffer,
        outputs: Buffer,
        pool: Buffer,
        **tables: Buffer,
    ) -> None:
        def give(lane: Value, value: Callable[[Buffer], Any]) -> None:
            for row in code.range(0, wanted.length):
                for field in range(fields):
                    value(pool[wanted[row].integer, field]).store(outputs[field, row, lane])

        for field, value in enumerate((1, 0, 0)[:fields]):
            number.of(code.zeros(lanes).like(value)).store(pool[ONE, field])
        for lane in code.range(0, inputs.shape[2], lanes):
            with code.only_if(lane < used.integer):
                for row in code.range(0, inputs.shape[1]):
                    for field in range(fields):
                        number.load(inputs[field, row, lane], lanes).store(pool[row + 1, field])
                run_operations(code, pool, **tables)
                give(lane, lambda place: number.load(place, lanes))
            with code.only_if(lane > used.integer - 1):
                give(lane, lambda _: vectors.zero(code, number, lanes))

    return Definition(
        {
            "operations": (np.int32, "operation 4"),
            "factors": (np.int32, "term 2"),
            "coefficients": "term",
            "wanted": (np.int32, "output"),
            "used": (np.int32, "1"),
            "inputs": f"{fields} input lane%{lanes}",
        },
        {"outputs": f"{fields} output lane", "pool": f"slot {fields} {lanes}"},
        body,
    )


def run(
    circuit: Circuit, used: Array | int, inputs: Inexact[Array, "field input lane"]
) -> Inexact[Array, "field _output lane"]:
    """Return the outputs of the first `used` lanes. The others cost nothing, and mean nothing."""
    *tables, input_count, slots = _schedule(circuit)
    fields, rows, lanes = inputs.shape
    if rows != input_count:
        raise ValueError(f"the circuit has {input_count} inputs, not {rows}")
    kernel = Kernel.of(_circuit, inputs.dtype, fields)
    padded = padded_lanes(inputs, kernel.lanes)
    count = namespace(used).asarray(used, np.int32).reshape(1)
    shapes = (fields, len(tables[-1]), padded.shape[2]), (slots, fields, kernel.lanes)
    outputs, _ = kernel([*tables, count, padded], shapes)
    return outputs[..., :lanes]


# (used, inputs, vector) -> the derivative of `circuit` at the inputs, applied to the vector
_SLOPE = Primitive("pfjax_circuit_slope")


def slope(
    circuit: Circuit,
    used: Array,
    inputs: Float[Array, "2 input lane"],
    tangents: Float[Array, "2 input lane"],
) -> Float[Array, "2 _output lane"]:
    """Return the outputs' tangents in double precision.

    JAX can differentiate this again in forward mode, and its transpose runs the circuit backwards.
    """
    return _SLOPE.bind(used, inputs, tangents, circuit=circuit)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def with_slopes(
    exact: Circuit, in_double: Circuit, used: Array, inputs: Inexact[Array, "field input lane"]
) -> Float[Array, "field _output lane"]:
    """Do `run`, and round the outputs to doubles. All fields but the variance have derivatives.

    Those come from the same circuit `in_double`. There an input that is NaN counts as 0, so that
    it spoils no derivative of an output that does not depend on it.
    """
    return run(exact, used, inputs).real


@with_slopes.defjvp
def _slopes(exact: Circuit, in_double: Circuit, primals: Any, tangents: Any) -> tuple[Array, Array]:
    used, inputs = primals
    parts = inputs[:2].real
    slopes = slope(
        in_double, used, jnp.where(jnp.isfinite(parts), parts, 0.0), tangents[1][:2].real
    )
    padding = (0, len(inputs) - 2), (0, 0), (0, 0)
    return with_slopes(exact, in_double, used, inputs), jnp.pad(slopes, padding)


def _slope(used: Array, inputs: Array, tangents: Array, circuit: Circuit) -> Array:
    return run(circuit.derived("tangent"), used, jnp.concatenate([inputs, tangents], axis=1))


def _slope_shape(_: Any, inputs: Any, tangents: Any, circuit: Circuit) -> Any:
    """A tangent has as many outputs as its circuit, and its own schedule may never be needed."""
    outputs = _schedule(Circuit(circuit.build, circuit.arguments)).outputs
    return tangents.update(shape=(2, len(outputs), inputs.shape[2]))


def _slope_of_a_slope(primals: Any, tangents: Any, circuit: Circuit) -> tuple[Array, Array]:
    used, *arrays = primals
    moves = list(map(ad.instantiate_zeros, tangents[1:]))
    joined = partial(jnp.concatenate, axis=1)
    second = slope(circuit.derived("tangent"), used, joined(arrays), joined(moves))
    return slope(circuit, *primals), second


def _backwards(cotangents: Any, used: Array, inputs: Array, _: Any, circuit: Circuit) -> Any:
    """For z = x + i y, the adjoint of a real result L is dL/dx - i dL/dy."""
    conjugate = np.array([1.0, -1.0])[:, None, None]
    seeds = conjugate * ad.instantiate_zeros(cotangents)
    adjoints = run(circuit.derived("adjoint"), used, jnp.concatenate([inputs, seeds], axis=1))
    return None, None, conjugate * adjoints


_SLOPE.def_impl(_slope)
_SLOPE.def_abstract_eval(_slope_shape)
mlir.register_lowering(_SLOPE, mlir.lower_fun(_slope, multiple_results=False))
ad.primitive_jvps[_SLOPE] = _slope_of_a_slope
ad.primitive_transposes[_SLOPE] = _backwards
