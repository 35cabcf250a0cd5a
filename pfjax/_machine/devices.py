"""The devices and cores that there are."""

import os

import jax
from jax import Device
from jaxtyping import PyTree

from pfjax._machine.native import compiler


def current() -> list[Device]:
    """Return the devices that `evaluate` shares a batch among: the default one, or else all."""
    default = jax.default_device.value
    return (
        [default]
        if default is not None and not isinstance(default, str)
        else jax.local_devices(backend=default)
    )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_gpu(device: Device) -> bool:
    return device.platform != "cpu"


def uses_plain_form(device: Device, wide: bool | None = None) -> bool:
    """Return whether a program does without the native kernels. `wide` is an evaluator's choice."""
    return (is_gpu(device) if wide is None else wide) or not compiler.is_available()


def committed_to(arrays: PyTree) -> Device | None:
    """Return the device that the caller has put one of these arrays on, if any."""
    for leaf in jax.tree.leaves(arrays):
        is_concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        if is_concrete and leaf.committed:
            return next(iter(leaf.devices()))
    return None
