"""The masks of cross-validation: drawing them, or checking the user's."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import aligned, listing
from xsfa.errors import InputError
from xsfa.model.layout import check_array
from xsfa.model.spec.options import checked_count, checked_fraction


def holdout_masks(
    array: xr.DataArray, holdout: Any, repeats: int, seed: int, repeat_dim: Hashable
) -> tuple[list[xr.Variable], np.ndarray]:
    """Return one mask of observed cells for each repeat, and the repeats' labels."""
    observed = array.notnull().variable
    if not isinstance(holdout, xr.DataArray):
        if np.ndim(holdout):
            raise TypeError(
                "holdout must be a fraction or a boolean DataArray. Give the mask the array's dims."
            )
        fraction, count = checked_fraction("holdout", holdout), checked_count("repeats", repeats)
        masks = [_scattered(observed, fraction, [seed, repeat]) for repeat in range(count)]
        return masks, np.arange(count)

    check_array(holdout, "the holdout mask", fewest_dims=1)
    if holdout.dtype != bool:
        raise TypeError(
            f"The holdout mask must be boolean, True where a cell is hidden; it is {holdout.dtype}."
        )
    if repeat_dim not in holdout.dims:
        holdout = holdout.drop_vars([repeat_dim], errors="ignore").expand_dims(repeat_dim)
    if lacking := [dim for dim in array.dims if dim not in holdout.dims]:
        raise InputError(
            f"The holdout mask lacks the dims {listing(lacking)}. Give it the array's shape, with "
            ".broadcast_like(da)."
        )
    masks = []
    for repeat in range(holdout.sizes[repeat_dim]):
        mask = _on_labels(holdout.isel({repeat_dim: repeat}), array) & observed
        _check_mask(mask, observed, array, repeat)
        masks.append(mask)
    return masks, holdout[repeat_dim].values


def _on_labels(mask: xr.DataArray, array: xr.DataArray) -> xr.Variable:
    picked = aligned(mask, array, "the holdout mask")
    if extra := [dim for dim in mask.dims if mask.sizes[dim] != array.sizes[dim]]:
        raise InputError(
            f"The holdout mask has labels along {listing(extra)} that the array lacks. Select the "
            "same labels in both."
        )
    return picked.variable.transpose(*array.dims)


def _check_mask(mask: xr.Variable, observed: xr.Variable, array: xr.DataArray, repeat: int) -> None:
    if not mask.any():
        raise InputError(
            f"The holdout mask hides no observed cell in repeat {repeat}. Set some cells True."
        )
    for dim in array.dims:
        others = [other for other in array.dims if other != dim]
        lost = (observed.any(others) & ~(observed & ~mask).any(others)).values
        if lost.any():
            raise InputError(
                f"In repeat {repeat}, the holdout mask hides every observed cell of "
                f"{listing(array.get_index(dim)[lost])} in dim {dim!r}, so nothing could be "
                "learned about it. Leave some of its cells in."
            )


def _scattered(observed: xr.Variable, fraction: float, seed: list[int]) -> xr.Variable:
    if observed.chunks is not None:
        import dask.array

        chance = dask.array.random.default_rng(seed).random(observed.shape, chunks=observed.chunks)
        return observed & xr.Variable(observed.dims, chance < fraction)

    rng, seen = np.random.default_rng(seed), observed.values
    shuffled = rng.permutation(np.flatnonzero(seen))
    # The last cell of each label in this order is never hidden, so that every label keeps one.
    spared = np.zeros(len(shuffled), bool)
    for labels in np.unravel_index(shuffled[::-1], seen.shape):
        spared[::-1][np.unique(labels, return_index=True)[1]] = True
    mask = np.zeros(seen.shape, bool)
    mask.flat[shuffled[~spared][: max(1, int(fraction * len(shuffled)))]] = True
    if not mask.any():
        raise InputError(
            "No cell can be held out without emptying a label. The array is too small to "
            "cross-validate."
        )
    return xr.Variable(observed.dims, mask)
