"""Turning the columns of terms into the blocks of a design."""

from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import product
from math import prod

import numpy as np
import xarray as xr

from xsfa._columns import Columns
from xsfa.core.mean.basis import Basis, Block
from xsfa.core.mean.design import Design
from xsfa.model.layout import Layout
from xsfa.model.spec.memory import require_room

_FEWER = "Use fewer interactions of effects, or polynomial() or spline() along a long dim."


def build_design(products: list[list[Columns]], layout: Layout) -> tuple[Design, np.ndarray]:
    """Return the design of a sum of products, and its columns' names in written order."""
    axis = _own_axis(products, layout)
    own, shared, own_order, shared_order = [], [], [], []
    names: list[str] = []
    for columns in products:
        effects = _effects(columns, layout, axis)
        rest = [factor for factor in columns if factor not in effects]
        block, sequence = _block(rest, layout, skipped=axis if effects else None)
        written = len(names) + np.arange(_width(columns)).reshape([len(c.names) for c in columns])
        written = written.transpose([columns.index(factor) for factor in effects + sequence])
        if effects:
            own.append(block)
            own_order.append(layout.narrowed(written.reshape(layout.whole_shape[axis], -1), axis))
        else:
            shared.append(block)
            shared_order.append(written.ravel())
        for parts in product(*(factor.names for factor in columns)):
            names.append(":".join(filter(None, parts)) or "constant")
    order = np.hstack([np.hstack(own_order).ravel() if own else [], *shared_order]).astype(int)
    return Design(layout.shape, axis, tuple(own), tuple(shared), order), np.array(names, dtype=str)


def _own_axis(products: list[list[Columns]], layout: Layout) -> int:
    """Return the axis whose labels own the most columns, if the normal equations then fit."""
    owned = [
        sum(_width(columns) for columns in products if _effects(columns, layout, axis))
        for axis in range(len(layout.shape))
    ]
    axis, total = owned.index(max(owned)), sum(map(_width, products))
    own_width, shared_width = owned[axis] // layout.whole_shape[axis], total - owned[axis]
    cells = 6 * ((own_width + shared_width) ** 2 + owned[axis] * shared_width)
    require_room(cells, f"A mean with {total:,} columns", _FEWER)
    return axis


def _width(columns: list[Columns]) -> int:
    return prod(len(factor.names) for factor in columns)


def _effects(columns: list[Columns], layout: Layout, axis: int) -> list[Columns]:
    """Return the factors that touch an axis, if they give exactly one column for each label."""
    touching = [[c for c in columns if dim in c.dims] for dim in layout.groups[axis]]
    if all(len(found) == 1 and found[0].is_identity for found in touching):
        return [found[0] for found in touching]
    return []


def _block(
    columns: list[Columns], layout: Layout, skipped: int | None
) -> tuple[Block, list[Columns]]:
    """Return the block of a product, and its factors in the order in which they vary."""
    axis_of = {dim: axis for axis, group in enumerate(layout.groups) for dim in group}
    groups = [{axis} for axis in range(len(layout.shape)) if axis != skipped]
    for factor in columns:
        tied = [group for group in groups if any(axis_of[dim] in group for dim in factor.dims)]
        if len(tied) > 1:
            groups = [group for group in groups if group not in tied] + [set().union(*tied)]
    bases, sequence = [], []
    for axes in sorted(map(sorted, groups)):
        dims = [dim for axis in axes for dim in layout.groups[axis]]
        # A scalar covariate joins the first basis.
        factors = [c for c in columns if set(c.dims) <= set(dims) and c not in sequence]
        bases.append(_basis(factors, dims, axes, layout))
        sequence += factors
    return Block(tuple(bases)), sequence


def _basis(
    factors: list[Columns], dims: Sequence[Hashable], axes: list[int], layout: Layout
) -> Basis:
    sizes = [layout.frame.sizes[dim] for dim in dims]
    width = _width(factors)
    require_room(4 * prod(sizes) * width, f"The mean's {width:,} columns over {dims}", _FEWER)
    values, column = np.ones((*sizes, 1)), object()
    for factor in factors:
        variable = xr.Variable([*factor.dims, column], factor.matrix())
        spread = variable.set_dims([*dims, column]).values
        values = (values[..., :, None] * spread[..., None, :]).reshape(*sizes, -1)
    to_named = None
    if any(factor.to_named is not None for factor in factors):
        to_named = reduce(
            np.kron, [np.eye(len(f.names)) if f.to_named is None else f.to_named for f in factors]
        )
    values = values.reshape(*(layout.whole_shape[axis] for axis in axes), width)
    for place, axis in enumerate(axes):
        values = layout.narrowed(values, axis, place)
    return Basis(tuple(axes), values, to_named)
