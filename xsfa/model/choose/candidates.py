"""The models that `recommend` chooses among, from an array's shape and the shape of its gaps."""

from collections.abc import Hashable, Iterator, Mapping
from functools import reduce
from math import prod
from operator import mul
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.covariance.structures import WIDE, Autoregressive
from xsfa.model.spec.ranks import Rank, generous_rank
from xsfa.terms import Term, constant, effect

_SHORT = 30  # labels up to which an unstructured mode is the first choice
_FEWEST_UNITS = 12  # that must share an interaction of effects
_MOST_INTERACTIONS = 200  # beside those of the longest dim

Candidate = dict[str, Any]


def candidates(array: xr.DataArray, unit: Hashable | None) -> Iterator[Candidate]:
    """Yield ranks, mean and noise, the most trusted first.

    `unit` is the dim whose labels have blocks missing, if most gaps lie in blocks.
    """
    sizes = {dim: size for dim, size in array.sizes.items() if size > 1}
    if len(sizes) < 2:
        yield {"ranks": {}, "mean": constant(), "noise": False}
        return
    longest = max(sizes, key=sizes.__getitem__)
    # A label with no observed cell can have no parameters of its own.
    modelled = [dim for dim in sizes if _has_every_label(array, [dim])]
    factors = {dim: _factor_rank(array, dim) if sizes[dim] <= WIDE else 0 for dim in modelled}
    short = {dim: "full" for dim in modelled if _can_be_full(array, dim, _SHORT) and dim != unit}
    usual = factors | short
    means: list[Term | str] = ["effects"]
    if unit is not None:
        means.insert(0, _shared_mean(sizes, unit))

    for mean in means:
        yield _separable(usual, mean)
    yield _separable(
        usual | {dim: "full" for dim in modelled if _can_be_full(array, dim, WIDE)}, means[0]
    )
    rest = {dim: rank for dim, rank in usual.items() if dim != longest}
    if sizes[longest] > _SHORT:
        yield _separable(rest, "effects")
        if longest in modelled and sizes[longest] > WIDE:
            yield _separable(rest | {longest: _factor_rank(array, longest)}, means[0], noise=False)
        ordered = rest | {longest: Autoregressive.kind}
        yield _separable(ordered, _effects(rest), noise=sizes[longest] <= WIDE)

    # With many fibres, the short dims can do without separability among themselves.
    merged = tuple(dim for dim in sizes if dim != longest)
    size = prod(sizes[dim] for dim in merged)
    if (
        len(merged) > 1
        and 2 * size <= 3 * sizes[longest]
        and size <= WIDE
        and _has_every_label(array, merged)
    ):
        ranks: dict[Any, Rank] = {merged: generous_rank((size, sizes[longest]), 0)}
        mean = reduce(mul, map(effect, merged))
        yield {"ranks": ranks | {longest: 0}, "mean": mean, "noise": False}
        yield {"ranks": ranks, "mean": mean, "noise": False}


def plain_candidate(array: xr.DataArray) -> Candidate:
    """Return a model for an array too large to try others on; its slabs stay small."""
    dims = sorted((dim for dim in array.dims if array.sizes[dim] > 1), key=array.sizes.__getitem__)
    ranks: dict[Any, Rank] = {}
    cells = 1
    for dim in dims[:-1] if len(dims) == 2 or array.chunks is not None else dims:
        cells *= array.sizes[dim]
        if array.chunks is None or cells <= 2**20:
            ranks[dim] = (
                "full" if _can_be_full(array, dim, WIDE, fibres=20) else _factor_rank(array, dim)
            )
    return {"ranks": ranks, "mean": "effects", "noise": False}


def _separable(ranks: Mapping[Any, Rank], mean: Term | str, noise: bool = True) -> Candidate:
    return {"ranks": dict(ranks), "mean": mean, "noise": noise and any(ranks.values())}


def _effects(dims: Mapping[Any, Any]) -> Term:
    return sum(map(effect, dims), constant())


def _shared_mean(sizes: Mapping[Hashable, int], unit: Hashable) -> Term:
    """Return a mean that the labels of `unit` share.

    An effect of its own would keep a mostly missing label from shrinking toward its neighbours.
    """
    others = {dim: size for dim, size in sizes.items() if dim != unit}
    if sizes[unit] >= _FEWEST_UNITS and prod(others.values()) <= _MOST_INTERACTIONS * max(
        others.values()
    ):
        return reduce(mul, map(effect, others))
    return _effects(others)


def _factor_rank(array: xr.DataArray, dim: Hashable) -> Rank:
    return generous_rank(array.shape, array.dims.index(dim))


def _can_be_full(array: xr.DataArray, dim: Hashable, longest: int, fibres: int = 2) -> bool:
    size = array.sizes[dim]
    return size <= longest and array.size >= fibres * size**2


def _has_every_label(array: xr.DataArray, dims: Any) -> bool:
    return bool(np.all(array.notnull().any([dim for dim in array.dims if dim not in dims])))
