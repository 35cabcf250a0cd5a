"""The devices and cores that there are."""

import os
from typing import Any

import jax
from jax import Device


def current() -> list[Any]:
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
