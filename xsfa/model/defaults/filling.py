"""The one model that fills gaps, shaped to an array's dims.

It is a sum of two components, since a pair can be solved exactly. The first is broad: many
factors, long curves, trends and seasons. The second is local: a few factors, short curves, noise.
Ranks err on the high side, because the prior drops factors that chance explains.
"""

from collections.abc import Hashable
from math import prod
from typing import Any

from xsfa.core import limits
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.defaults.reading.array import Reading
from xsfa.model.defaults.reading.order import Order
from xsfa.model.defaults.reading.units import is_near_zero
from xsfa.structures import Seasonal
from xsfa.terms import Term, constant, effect

_MOST_FACTORS = 25
_LONGEST_WITH_FACTORS = 200
_TWO_CURVES = 24  # labels above which an ordered dim can show both a long curve and a short one
_LARGEST_MERGED = 300
_FIBRES_TO_MERGE = 4  # for each label of the merged mode
_FIBRES_FOR_EFFECTS = 30
_NEARLY_EMPTY = 0.1  # of the cells observed in the fullest slice
_STRONG_SEASON = 0.2
_TRENDING = 0.3  # of a series' variance


def filling_ranks(reading: Reading) -> list[dict[Any, Any]]:
    """Return the components.

    Labels too many for factors are taken as independent, since the factors of another dim then hold
    what they share. Those say nothing where all the labels are missing, so a third component must.
    """
    cells = min(reading.array.size, limits.SAMPLED_CELLS) * float(reading.sample.notnull().mean())
    informative = min(1, 2 * (1 - reading.tied)) ** 2  # rare events fix a variance far less well
    sizes: dict[Any, int] = {dim: size for dim, size in reading.array.sizes.items() if size > 1}
    if merged := _merged(reading, sizes):
        sizes[merged] = prod(sizes.pop(dim) for dim in merged)
    broad, local = {}, {}
    for key, size in sizes.items():
        fibres = cells / min(size, limits.WHOLE_LENGTH // 2)
        rank = int(max(1, min(3 * size**0.5, _MOST_FACTORS, size - 1, informative * fibres / 2)))
        # With fewer fibres than labels, a dim's own parameters would only fit the noise.
        is_learnable = fibres >= 0.9 * size
        if key in reading.orders:
            has_factors = informative * fibres >= 0.9 * size and size <= _longest_with_factors(
                reading, key, fibres
            )
            broad[key], local[key] = _curves(reading.orders[key], size, rank if has_factors else 0)
        elif is_learnable and informative * fibres < 0.9 * size and key not in reading.in_own_units:
            broad[key] = ("common", "spherical")
        elif is_learnable or (len(sizes) > 1 and size == min(sizes.values()) and fibres >= 4):
            # What is common to all labels is what a label with little data should lean on.
            broad[key] = ("common", rank) if size > 4 and key not in reading.in_own_units else rank
            local[key] = round(rank * min(1, fibres / size / 100))
        elif key in reading.in_own_units and size <= limits.WHOLE_LENGTH and fibres >= 8:
            broad[key] = local[key] = 0
    if not any(broad.get(key, 0) == 0 and _has_empty_fibres(reading, key) for key in sizes):
        return [broad, local]
    # Each label has one value in it, which is too few for a variance of its own.
    own = {key: 0 if key in reading.in_own_units else "spherical" for key in sizes}
    shared: dict[Any, Any] = {k: ("common", own[k]) if broad.get(k) else "common" for k in sizes}
    for key in sizes.keys() & reading.orders.keys():
        shared[key] = _curves(reading.orders[key], sizes[key], 0)[0]
    return [broad, local, shared]


def filling_mean(reading: Reading, transform: Any = None) -> Term | int:
    """Return effects for the dims whose levels lie far apart. The covariance holds other levels.

    A tile cannot see the level of a label that it has no data for, so large arrays get more.
    """
    array, sample = reading.array, reading.sample
    dims = [dim for dim in reading.in_own_units if dim not in reading.orders]
    if dims and transform in (None, "sqrt", "cbrt", "count") and _are_multiples(reading, dims):
        return 0
    if not dims and array.size > limits.SAMPLED_CELLS:
        dims = [dim for dim in array.dims if dim not in reading.orders]
        dims = [dim for dim in dims if 1 < array.sizes[dim] <= limits.WHOLE_LENGTH]
    for dim in (dim for dim in reading.in_own_units if dim in reading.orders):
        counts = sample.count([other for other in sample.dims if other != dim])
        if len(counts) == array.sizes[dim] and counts.min() >= _FIBRES_FOR_EFFECTS:
            dims += [dim] * (len(counts) <= _LONGEST_WITH_FACTORS)
    return sum(map(effect, dims), constant())


def _are_multiples(reading: Reading, dims: list[Hashable]) -> bool:
    """Say whether labels differ in size, so that their levels scale with their changes.

    The curves then hold the levels too, and a mean that adds would only be in their way.
    """
    sample, lengths = reading.sample, [reading.array.sizes[dim] for dim in reading.orders]
    is_whole = (
        sample.size == reading.array.size and 0 < max(lengths, default=0) <= limits.WHOLE_LENGTH
    )
    return (
        is_whole and VARIABLE not in sample.dims and all(is_near_zero(sample, dim) for dim in dims)
    )


def _has_empty_fibres(reading: Reading, key: Any) -> bool:
    """Say whether the labels of a dim are sometimes nearly all missing at once."""
    seen = reading.sample.notnull()
    shares = seen.mean([key] if key in seen.dims else list(key))
    return bool(shares.min() < _NEARLY_EMPTY * shares.max())


def _longest_with_factors(reading: Reading, dim: Hashable, fibres: float) -> float:
    """Return the most labels that an ordered dim may have and get factors beside its curves.

    Factors along time hold the patterns of a field that come back. Along the sides of a large map
    they hold little, and would keep it from being cut into tiles. A label without data has no
    loadings to learn, so where many gaps lie at such labels, the curves must hold everything.
    """
    seen = reading.sample.notnull()
    shares = seen.mean([other for other in seen.dims if other != dim])
    if (shares < _NEARLY_EMPTY * shares.max()).sum() > (1 - shares).sum() / 4:
        return 0
    if dim == reading.main:
        return min(limits.WHOLE_LENGTH, max(_LONGEST_WITH_FACTORS, fibres))
    return _LONGEST_WITH_FACTORS if reading.array.size <= limits.SAMPLED_CELLS else _TWO_CURVES


def _curves(order: Order, size: int, rank: int) -> tuple[Any, Any]:
    is_whole = size <= limits.WHOLE_LENGTH
    longest = size if is_whole else limits.WHOLE_LENGTH / 3  # a tile must hold three of a season
    seasons = [
        Seasonal(period)
        for period, strength in zip(order.periods, order.strengths, strict=True)
        if period / order.step <= longest and strength > _STRONG_SEASON
    ]
    level = "trend" if order.trend > _TRENDING and is_whole else "common"
    if size > _TWO_CURVES:  # the rough one keeps a smooth one from overshooting in a long gap
        broad, local = ["smooth", "ar1"], ["ar1", "smooth", "common"]
    else:
        broad = local = ["ar1" if order.alternates else "smooth"]
    return (*broad, *seasons, level, rank or "spherical"), (*local, 0 if rank else "spherical")


def _merged(reading: Reading, sizes: dict[Any, int]) -> tuple[Hashable, ...]:
    """Return the short dims, if a long one has enough labels to learn them as one."""
    longest = max(sizes, key=sizes.__getitem__, default=None)
    rest = tuple(dim for dim in sizes if dim != longest)
    size = prod(sizes[dim] for dim in rest)
    if len(rest) < 2 or size > _LARGEST_MERGED or _FIBRES_TO_MERGE * size > sizes[longest]:
        return ()
    sample = reading.sample
    is_seen = sample.notnull().any([dim for dim in sample.dims if dim not in rest])
    return rest if is_seen.size == size and is_seen.all() else ()
