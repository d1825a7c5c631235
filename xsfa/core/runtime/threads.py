"""Keeping BLAS to one thread where more would only get in each other's way."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# Below this many cells, products are too small to share between threads.
SMALL = 2**20


class _Limit:
    """The limit holds for the whole process, so the last thread to leave lifts it."""

    lock = threading.Lock()
    holders = 0
    active: Any = None


@contextmanager
def single_threaded(enabled: bool = True) -> Iterator[None]:
    """Limit BLAS to one thread inside the block."""
    if not enabled:
        yield
        return
    with _Limit.lock:
        if not _Limit.holders:
            _Limit.active = _controller().limit(limits=1, user_api="blas")
        _Limit.holders += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            if not _Limit.holders:
                _Limit.active.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
