"""Keep the caller's JAX settings away from our code, and ours away from the caller."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax


@contextmanager
def standard_modes() -> Iterator[None]:
    """Trace with NumPy's broadcasting and types, and with all digits in matrix products.

    As a decorator, it also covers differentiation rules, which JAX calls later.
    """
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def _with_own_settings(function: Callable[..., Any], *arguments: object) -> Any:
    with (
        standard_modes(),
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.debug_nans(False),  # a bad point is NaN on purpose
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        return function(*arguments)


@contextmanager
def own_threads(count: int) -> Iterator[Callable[..., Future[Any]]]:
    """Give a function like `Executor.submit`, for all JAX work that is done from the host.

    A trace and a mesh belong to their thread, so a new one is outside the caller's `jit`. And
    Python waits for these threads when it exits, whereas a compilation that Ctrl-C cuts off in
    the main thread goes on unseen, and crashes the exit.
    """
    pool = ThreadPoolExecutor(count)
    try:
        yield lambda *call: pool.submit(_with_own_settings, *call)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
