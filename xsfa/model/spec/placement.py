"""Where the work on a dask array runs: streamed over its chunks, in one task, or not at all."""

from collections.abc import Callable, Collection
from math import prod
from typing import Any

import dask
import xarray as xr

from xsfa.core import limits
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.parallel import has_cluster
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import TooLargeError
from xsfa.model.layout import Layout
from xsfa.model.spec.memory import size_text


def run_estimator(
    function: Callable[..., Any],
    values: Any,
    model: Model,
    layout: Layout,
    has_gaps: bool,
    *arguments: Any,
    **local: Any,
) -> Any:
    """Call ``function(values, model, has_gaps, *arguments)``, with `local` ones if it runs here.

    A small dask array with gaps or noise goes to one worker whole, where EM can be exact.
    """
    noisy = len(model.covariance.components) > 1
    if is_chunked(values) and (has_gaps or noisy):
        check_slabs(layout, axes := model.covariance.coupled_axes)
        if (
            noisy
            or values.nbytes <= limits.ONE_TASK_BYTES
            or _slab_bytes(layout, axes) > limits.LARGEST_SLAB_BYTES
        ):
            call = _Bound(function, model, has_gaps, *arguments)
            return dask.delayed(call, pure=False)(values).compute()
    return function(values, model, has_gaps, *arguments, **local)


def is_loadable(array: xr.DataArray) -> bool:
    """Say whether an array is in memory already, or small enough to load."""
    return array.chunks is None or 8 * array.size <= limits.LOAD_LIMIT


def check_loadable(array: xr.DataArray, what: str, alternative: str) -> None:
    """Refuse a dask array that is too large for a method with no out-of-core form."""
    if not is_loadable(array):
        raise TooLargeError(
            f"{what} holds the whole array in memory, and loads a dask array only up to "
            f"{size_text(limits.LOAD_LIMIT)}; this one is {size_text(8 * array.size)}. "
            f"{alternative}, or call .compute() first if it does fit."
        )


def check_slabs(layout: Layout, axes: Collection[int]) -> None:
    """Refuse a large dask array whose slabs, which are whole along `axes`, are too large."""
    size = _slab_bytes(layout, axes)
    if (
        layout.chunks is not None
        and size > limits.LARGEST_SLAB_BYTES
        and 8 * prod(layout.shape) > limits.LOAD_LIMIT
    ):
        coupled = ", ".join(repr(layout.keys[axis]) for axis in axes)
        raise TooLargeError(
            "Cells are filled or drawn one independent slab at a time, and a slab that is whole "
            f"along {coupled} is {size_text(size)}, above the limit of "
            f"{size_text(limits.LARGEST_SLAB_BYTES)}. Give one long dim rank 0 or leave it out "
            "of ranks, or call .compute() first if the array fits in memory."
        )


class _Bound:
    """A function with all but its first argument, which dask does not look inside."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        self._shares_cores = has_cluster()
        self.__name__ = function.__name__

    def __call__(self, values: Any) -> Any:
        with single_threaded(self._shares_cores):
            return self._function(values, *self._arguments)


def _slab_bytes(layout: Layout, axes: Collection[int]) -> int:
    return 8 * prod(layout.shape[axis] for axis in axes)
