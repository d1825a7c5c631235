"""The `ranks` argument: checking it, and turning it into covariance structures."""

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa._positions import calendar_positions, calendar_seasons, local_clock_shift
from xsfa.core.census import Census
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import (
    KINDS,
    NAMED,
    Diagonal,
    Identity,
    Spherical,
    Structure,
    with_rank,
)
from xsfa.core.covariance.structures.ordered.steps import in_steps
from xsfa.errors import InputError
from xsfa.model.layout import Key, Layout, dims_of
from xsfa.model.spec.cohorts import OfCohort, by_dim
from xsfa.model.spec.memory import require_room, size_text
from xsfa.structures import _Settings

Part = int | str | _Settings
Rank = Any  # a part, or a tuple of parts that add
Ranks = Mapping[Any, Rank] | Sequence[Mapping[Any, Rank]] | str

_WORKING_COPIES = 8  # of a square matrix, while it is fitted
NOISE_SHARE = 0.25  # of the variance, at the start and in the prior


def parse_ranks(ranks: Ranks, array: xr.DataArray, effects: bool = True) -> list[dict[Key, Rank]]:
    """Return the components, with their keys checked and ``"auto"`` spelled out for each dim."""
    if isinstance(ranks, str) and ranks == "auto":
        return [dict.fromkeys(automatic_dims(array, effects), "auto")]
    components = ranks if isinstance(ranks, list | tuple) else [ranks]
    if not components or not all(isinstance(component, Mapping) for component in components):
        raise TypeError(
            f"ranks must be 'auto', a mapping such as {{{array.dims[-1]!r}: 2}} or a list of "
            f"mappings, not {ranks!r}."
        )
    components = list(map(by_dim, components))  # type: ignore[arg-type]
    owners: dict[Hashable, Key] = {}
    for key in dict.fromkeys(key for component in components for key in component):
        for dim in dims_of(key, array.dims):
            if dim in owners:
                raise InputError(
                    f"Dim {dim!r} appears twice in ranks, in {owners[dim]!r} and {key!r}. A dim "
                    "belongs to one mode: keep it in one key."
                )
            owners[dim] = key
    return [dict(component) for component in components]  # type: ignore[arg-type]


def all_keys(components: Sequence[Mapping[Key, Rank]]) -> dict[Key, Rank]:
    """Return every key, with its rank in the first component that names it."""
    keys = dict.fromkeys(key for component in components for key in component)
    return {key: next(c[key] for c in components if key in c) for key in keys}


def parts_of(rank: Rank) -> tuple[Part, ...]:
    """Return the structures whose sum a rank is."""
    return rank if isinstance(rank, tuple) else (rank,)


def is_ordered(rank: Rank | None) -> bool:
    """Say whether a rank uses the positions of its labels."""
    kinds = () if rank is None else map(named_kind, parts_of(rank))
    return any(kind and kind.is_ordered for kind in kinds)


def checked_ranks(ranks: Mapping[Key, Any], layout: Layout) -> dict[Key, Rank]:
    """Return ranks that are possible for the labels that are fitted."""
    return {key: _checked(key, rank, layout) for key, rank in ranks.items()}


def automatic_dims(array: xr.DataArray, effects: bool = True) -> list[Hashable]:
    """Return the dims to model when the user names none: all but one that holds replicates.

    With `effects` for every label, the mean fits all the cells on the lines through any one cell.
    Shrinking their variances raises the likelihood without end if the dims are few or short, as
    in any matrix.
    """
    dims = [dim for dim in array.dims if array.sizes[dim] > 1]
    too_short = sum(Fraction(1, array.sizes[dim]) for dim in dims) >= len(dims) - 2
    if dims and (len(dims) <= 2 or (effects and too_short)):
        dims.remove(max(dims, key=array.sizes.__getitem__))
    return dims


def generous_rank(shape: tuple[int, ...], axis: int) -> Rank:
    """Return a rank that errs on the high side, for a prior to shrink."""
    size = shape[axis]
    rank = min(int(2 * size**0.5), 20, max(1, int(np.prod(shape)) // size // 2))
    return "full" if size <= 6 else min(rank, size - 1)


def starting_covariance(
    layout: Layout, ranks: Mapping[Key, Rank], variance: float, census: Census
) -> Separable:
    """Return independent cells with this variance, as members of the ranks' structures."""
    modes: list[Structure] = [Identity(size) for size in layout.shape]
    for axis, tally in census.tallies.items():
        # A label in much smaller units starts at its own range, or its gaps would swamp it.
        ranges = tally.highest - tally.lowest
        shares = np.where(ranges > 0, np.minimum(ranges**2 / variance, 1), 1)
        modes[axis] = _structure(layout, axis, ranks[layout.keys[axis]], shares)
    if not ranks:
        shortest = int(np.argmin(layout.shape))
        modes[shortest] = Spherical(layout.shape[shortest])
    return Separable(_spread(modes, variance))


def with_noise(signal: Separable, variance: float, factors: int) -> Sum:
    """Add a noise term that has a variance for each label of each modelled dim.

    It has `factors` along each correlated dim that is long enough to tell them from the variances.
    """
    noise = list(signal.modes)
    for axis in signal.free_axes:
        size = signal.shape[axis]
        has_factors = signal.modes[axis].couples_labels and size > 2 * factors
        noise[axis] = with_rank(Diagonal(np.ones(size)), factors if has_factors else 0)
    return Sum((signal, Separable(_spread(noise, NOISE_SHARE * variance))))


def check_noise(layout: Layout, ranks: Mapping[Key, Rank]) -> None:
    """Refuse a noise term that could not be told from the signal, or not be held."""
    if all(rank == 0 for rank in ranks.values()):
        raise InputError(
            "noise=True needs a signal whose cells are correlated, and these ranks make them "
            f"independent. Give some dim factors or one of {listing(['full', *NAMED], 20)}, or "
            "leave the noise out."
        )
    for key, rank in ranks.items():
        size = layout.shape[layout.axis(key)]
        if rank != 0:
            what = f"The noise term's eigenvectors along {key!r} ({size:,} labels)"
            require_room(_WORKING_COPIES * size**2, what, "Fit with noise=False.")


def named_kind(rank: Rank | None) -> type[Structure] | None:
    """Return the structure that a rank names, unless it counts factors."""
    if isinstance(rank, _Settings | OfCohort):
        return KINDS[rank._kind if isinstance(rank, _Settings) else "cohort"]
    return NAMED.get(rank) if isinstance(rank, str) else None


def rank_text(rank: Rank | None, size: int) -> str:
    """Describe a structure in words."""
    if isinstance(rank, OfCohort):
        return f"{rank_text(rank.rank, 0)} along {rank.cohort!r}"
    if isinstance(rank, tuple):
        return " + ".join(rank_text(part, size) for part in rank)
    if rank in ("full", size):
        return "unstructured"
    if kind := named_kind(rank):
        return repr(rank) if isinstance(rank, _Settings) else kind.description
    names: dict[Any, str] = {None: "independent replicates", 0: "diagonal", 1: "1 factor"}
    return names.get(rank, f"{rank} factors")


def _checked(key: Key, rank: Any, layout: Layout) -> Any:
    if isinstance(rank, OfCohort):
        parts = tuple(rank.rank) if isinstance(rank.rank, tuple | list) else (rank.rank,)
        if not (all(map(named_kind, parts)) and is_ordered(parts)):
            ordered = [name for name, kind in NAMED.items() if kind.is_ordered]
            raise InputError(
                f"{rank.rank!r} is not a possible structure for {rank.cohort!r}. Use one with an "
                f"order, such as {listing(ordered)}, or a tuple of such and 'spherical'."
            )
        return OfCohort(rank.cohort, parts if len(parts) > 1 else parts[0])
    if isinstance(rank, tuple | list) and rank:
        parts = tuple(_checked(key, part, layout) for part in rank)
        unnamed = [part for part in parts if not named_kind(part)]
        if len(unnamed) > 1 or any(isinstance(part, tuple) or part == "auto" for part in unnamed):
            raise InputError(
                f"{rank!r} is not a possible sum for {key!r}. It may hold structures by name, and "
                "one number of factors, as in ('smooth', 2)."
            )
        return parts if len(parts) > 1 else parts[0]
    size = layout.shape[axis := layout.axis(key)]
    labels = f"{size} labels" + " with data" * (axis in layout.kept)
    if isinstance(rank, Integral) and not isinstance(rank, bool) and 0 <= int(rank) <= size:
        rank = int(rank)
    elif not (named_kind(rank) or (isinstance(rank, str) and rank in ("full", "auto"))):
        raise InputError(
            f"{rank!r} is not a possible rank for {key!r}, which has {labels}. Use a whole "
            f"number from 0 (diagonal) to {size}, {listing(['full', *NAMED], 20)} or 'auto'."
        )
    if rank in ("full", size):
        copy = size_text(8 * size**2)
        what = f"An unstructured covariance for {key!r} ({size:,} labels, {copy} a copy)"
        require_room(_WORKING_COPIES * size**2, what, f"Use a few factors, as in {{{key!r}: 5}}.")
    elif isinstance(rank, int):
        require_room(_WORKING_COPIES * size * rank, f"{rank:,} factors for {key!r}", "Use fewer.")
    elif named_kind(rank):
        named_structure(layout, axis, rank)
    return rank


def _positions(array: xr.DataArray, key: Key, kind: type[Structure]) -> np.ndarray:
    dim, *others = dims = dims_of(key, array.dims)
    if not kind.is_ordered:
        return np.arange(np.prod([array.sizes[dim] for dim in dims]), dtype=float)
    if others:
        raise InputError(
            f"{kind.kind!r} needs one ordered dim, and {key!r} merges several. Give each its own "
            "key."
        )
    positions = calendar_positions(array.get_index(dim))
    if positions is None:
        raise InputError(
            f"{kind.kind!r} needs numbers or times along {dim!r}, and its labels "
            f"({listing(array.get_index(dim), 3)}) have no order. Assign numeric labels, or drop "
            f"them with .drop_vars({dim!r}) to use their positions."
        )
    if not np.isfinite(positions).all() or len(np.unique(positions)) < len(positions):
        raise InputError(
            f"{kind.kind!r} needs the labels of {dim!r} to be finite, and distinct as floats. "
            "Drop those that are missing, or count them from the first."
        )
    return positions


def named_structure(layout: Layout, axis: int, rank: Any) -> Structure:
    """Return the start of the structure that a rank names."""
    kind, settings = named_kind(rank), {}
    assert kind is not None
    positions = layout.narrowed(_positions(layout.frame, layout.keys[axis], kind), axis)
    if isinstance(rank, _Settings):
        index = layout.frame.get_index(layout.groups[axis][0])
        step = None if index.dtype.kind in "iufb" else in_steps(positions)[1]
        settings = rank._measured(step, calendar_seasons(index).get("day"))
    structure = kind.along(positions, **settings)
    if not structure.has_own_scale:
        return structure
    return structure.on_clock(layout.narrowed(local_clock_shift(index), axis))


def _structure(layout: Layout, axis: int, rank: Any, variances: np.ndarray) -> Structure:
    if named_kind(rank):
        return named_structure(layout, axis, rank)
    factors = {"full": len(variances), "auto": 0}[rank] if isinstance(rank, str) else rank
    return with_rank(Diagonal(variances), factors)


def _spread(modes: list[Structure], variance: float) -> tuple[Structure, ...]:
    share = variance ** (1 / sum(mode.is_free for mode in modes))
    return tuple(mode.scaled(share) if mode.is_free else mode for mode in modes)
