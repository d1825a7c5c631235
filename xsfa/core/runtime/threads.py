"""Keeping BLAS to one thread where more would only get in each other's way.

A limit's reach depends on the library and on threadpoolctl's version. In 3.8 it is the calling
thread for MKL and for OpenBLAS on OpenMP; otherwise it is the process. So both kinds are set,
and whichever does not apply changes nothing.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@contextmanager
def single_threaded(enabled: bool = True) -> Iterator[None]:
    """Limit BLAS to one thread inside the block. Threads may enter and leave in any order."""
    with ExitStack() as limits:
        if enabled:
            limits.enter_context(_PROCESS_LIMIT)
            if _has_threads():
                limits.enter_context(_blas().limit(limits=1))
        yield


class _ProcessLimit:
    """The limit that all threads share: the first to enter sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limit: ExitStack | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders and _has_threads():
                self._limit = limit = ExitStack()
                _on_a_passing_thread(lambda: limit.enter_context(_blas().limit(limits=1)))
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders and self._limit is not None:
                limit, self._limit = self._limit, None
                _on_a_passing_thread(limit.close)


_PROCESS_LIMIT = _ProcessLimit()


def _on_a_passing_thread(function: Callable[[], object]) -> None:
    """Call on a thread that then ends, and so takes any limit of its own with it.

    It also frees OpenBLAS, which threadpoolctl 3.8 lets no other thread change for as long as
    the one that set its limit lives.
    """
    with ThreadPoolExecutor(1) as thread:
        thread.submit(function).result()


def _has_threads() -> bool:
    return any(library.num_threads != 1 for library in _blas().lib_controllers)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
