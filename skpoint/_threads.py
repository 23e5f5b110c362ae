"""BLAS threads only where matrices are large enough to gain from them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LARGE = 1500
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run on one thread. numpy's and scipy's pools fight over small products."""
    allowed = min((lib["num_threads"] for lib in _libraries().info()), default=1)
    token = _allowed.set(allowed)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)


@contextmanager
def blas_threads(n_rows: int) -> Iterator[None]:
    """Inside `one_blas_thread`, give the threads back to one large factorisation."""
    with _libraries().limit(limits=_allowed.get() if n_rows >= _LARGE else None):
        yield
