"""Whitening a dask array along axes that its chunks split, moving as little of it as possible.

What moves in a pass, when chunks cut a correlated axis:

- if those in a line along such axes hold up to `limits.PENCIL_BYTES`, they are joined;
- under an autoregression with rising labels and no gaps, one label's slice between neighbours;
- with factors on a wide axis and no gaps, each chunk's products with the factors;
- otherwise, and in the pass that refits that axis, the whole array, by dask's rechunking.
"""

from collections.abc import Collection, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xsfa.core import limits
from xsfa.core.linalg.roots import UNIT, DiagonalRoot, LowRankRoot, MarkovRoot, Root, whiten_all
from xsfa.core.linalg.tensor import Region, along, mode_product, replaced
from xsfa.core.runtime.blocks import gathered, is_chunked, is_gatherable, map_blocks, split_axes


class Term(NamedTuple):
    """An array, and the roots that are still to be applied within each of its blocks."""

    sign: int
    array: Any
    roots: tuple[Root, ...]


def coupled(roots: Sequence[Root]) -> list[int]:
    """Return the axes along which whitening mixes labels."""
    return [axis for axis, root in enumerate(roots) if root.couples_labels]


def whiten_blocks(array: Any, roots: Sequence[Root]) -> Any:
    """Whiten along every axis, lazily for dask."""
    if is_chunked(array):
        array, roots = _staged(*_by_neighbours(array, tuple(roots), ()), ())
    return map_blocks(_whiten, array, roots, whole=coupled(roots))


def quadratic_terms(array: Any, roots: tuple[Root, ...], keep: Collection[int]) -> list[Term]:
    """Return terms whose signed scatters add up to that of the whitened array.

    Their blocks are whole along `keep`. A wide factor mode's precision is a diagonal less a
    low-rank matrix, so its chunks exchange only their products with a few directions.
    """
    array, roots = _by_neighbours(array, roots, keep)
    for axis in _costly_axes(array, roots, keep):
        if isinstance(root := roots[axis], LowRankRoot):
            uniquenesses, directions = root.precision_parts()
            if directions.shape[1] < array.chunksize[axis]:
                own = quadratic_terms(
                    array, replaced(roots, axis, DiagonalRoot(uniquenesses)), keep
                )
                projected = _projected(array, directions, axis)
                shared = quadratic_terms(projected, replaced(roots, axis, UNIT), keep)
                return own + [term._replace(sign=-term.sign) for term in shared]
    return [Term(1, *_staged(array, roots, keep))]


def _costly_axes(array: Any, roots: Sequence[Root], keep: Collection[int]) -> list[int]:
    axes = coupled(roots)
    return [] if is_gatherable(array, [*axes, *keep]) else split_axes(array, axes)


def _staged(
    array: Any, roots: tuple[Root, ...], keep: Collection[int]
) -> tuple[Any, tuple[Root, ...]]:
    """Rechunk as seldom as possible, whitening on the way, until one block holds what is left."""

    def fits(axes: Collection[int]) -> bool:
        return 8 * prod(array.shape[axis] for axis in axes) <= limits.BLOCK_BYTES

    while (split := split_axes(array, coupled(roots))) or split_axes(array, keep):
        needed = [*coupled(roots), *keep]
        if fits(needed) or not coupled(roots):
            return gathered(array, needed), roots
        if ready := [axis for axis in coupled(roots) if axis not in split]:
            now = [root if axis in ready else UNIT for axis, root in enumerate(roots)]
            array = map_blocks(_whiten, array, now, whole=ready)
            roots = tuple(UNIT if axis in ready else root for axis, root in enumerate(roots))
        else:
            group = split[:1]
            for axis in [*split[1:], *keep]:
                group += [axis] * fits([*group, axis])
            array = gathered(array, group)
    return array, roots


def _by_neighbours(
    array: Any, roots: tuple[Root, ...], keep: Collection[int]
) -> tuple[Any, tuple[Root, ...]]:
    """Whiten each chain whose labels are in order: a chunk needs only the label before it."""
    for axis in _costly_axes(array, roots, keep):
        if isinstance(root := roots[axis], MarkovRoot) and (bands := root.bands()):
            sizes = array.chunks[axis]
            ones = replaced(array.chunks, axis, (1,) * len(sizes))
            edges = array.map_blocks(np.take, [-1], axis, chunks=ones, meta=array._meta)
            # The first chunk's neighbour has a weight of zero, so its own edge can stand in.
            edges = edges.blocks[(slice(None),) * axis + ([0, *range(len(sizes) - 1)],)]
            weights = [_chunked_along(band, array, axis) for band in bands]
            array = array.map_blocks(
                _innovations, edges, *weights, axis, chunks=array.chunks, meta=array._meta
            )
            roots = replaced(roots, axis, UNIT)
    return array, roots


def _projected(array: Any, directions: np.ndarray, axis: int) -> Any:
    """Return the products of the fibres along `axis` with the directions."""
    import dask.array

    axes = list(range(array.ndim))
    parts = dask.array.blockwise(
        _project,
        [*axes, array.ndim],
        array,
        axes,
        dask.array.from_array(directions, (array.chunks[axis], -1)),
        [axis, array.ndim],
        axis=axis,
        adjust_chunks={axis: 1},
        meta=np.empty((0,) * (array.ndim + 1)),
    )
    return np.moveaxis(parts.sum(axis, split_every=2), -1, axis)


def _chunked_along(vector: np.ndarray, array: Any, axis: int) -> Any:
    import dask.array

    shaped = along(vector, axis, array.ndim)
    return dask.array.from_array(shaped, (array.chunks[axis], *shaped.shape[1:]))


def _innovations(
    block: np.ndarray, edge: np.ndarray, own: np.ndarray, before: np.ndarray, axis: int
) -> np.ndarray:
    innovations = np.concatenate([edge, block[(slice(None),) * axis + (slice(-1),)]], axis)
    innovations *= before / own
    innovations += block
    innovations *= own
    return innovations


def _project(block: np.ndarray, directions: np.ndarray, axis: int) -> np.ndarray:
    return np.swapaxes(mode_product(block, directions.T, axis)[..., None], axis, -1)


def _whiten(block: np.ndarray, region: Region, roots: Sequence[Root]) -> np.ndarray:
    return whiten_all(block, [r.restricted(part) for r, part in zip(roots, region, strict=True)])
