"""The devices and cores that there are."""

import os

import jax
from jax import Device
from jaxtyping import PyTree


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


def uses_gpu_layout(wide: bool | None) -> bool:
    """Return an evaluator's layout: the one that its argument `wide` forces, or the device's."""
    return is_gpu(current()[0]) if wide is None else wide


def committed_to(arrays: PyTree) -> Device | None:
    """Return the device that the caller has put one of these arrays on, if any."""
    for leaf in jax.tree.leaves(arrays):
        is_concrete = isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer)
        if is_concrete and leaf.committed:
            return next(iter(leaf.devices()))
    return None
