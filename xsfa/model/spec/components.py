"""The covariance that a list of components starts from, and the checks that only a sum needs."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
import xarray as xr

from xsfa.core import limits
from xsfa.core.covariance import Covariance, Separable, Sum
from xsfa.core.covariance.structures import (
    Age,
    Cohort,
    Diagonal,
    Factor,
    Identity,
    Kernel,
    Mixture,
    Scales,
    Shared,
    Spherical,
    Structure,
)
from xsfa.core.covariance.structures.common import Common
from xsfa.core.covariance.structures.ordered.cohort import differences
from xsfa.errors import InputError
from xsfa.model.layout import Key, Layout
from xsfa.model.spec.cohorts import OfCohort, lines
from xsfa.model.spec.ranks import Rank, generous_rank, named_kind, named_structure, parts_of

Components = Sequence[Mapping[Key, Rank]]

_CELLS_FOR_A_VARIANCE = 30  # of a label, below which its noise is that of all the others


def why_a_sum(components: Components, method: str, **arguments: object) -> str:
    """Return what makes this a model for the gradient's search, or nothing if the ascent serves."""
    if len(components) > 1:
        return "a list of components"
    if given := [
        name for name, value in arguments.items() if value is not None and value is not False
    ]:
        return f"{given[0]}="
    for rank in components[0].values():
        kind = named_kind(rank)
        if isinstance(rank, tuple) or (
            kind and (kind.needs_gradient or (issubclass(kind, Kernel) and method == "ml"))
        ):
            return f"the structure {rank.cohort if isinstance(rank, OfCohort) else rank!r}"
    return ""


def with_open_ranks_chosen(components: Components, layout: Layout) -> tuple[dict[Key, Rank], ...]:
    """Put a generous rank in place of "auto". The prior drops the factors that are not needed."""
    return tuple(
        {
            key: generous_rank(layout.shape, layout.axis(key)) if rank == "auto" else rank
            for key, rank in component.items()
        }
        for component in components
    )


def starting_sum(components: Components, layout: Layout, noise: bool) -> Covariance:
    """Return members of the components' structures, with any noise last."""
    modelled = {layout.axis(key) for component in components for key in component}
    rows = [_modes(layout, component) for component in components]
    if noise:
        longest = min(prod(layout.shape) // _CELLS_FOR_A_VARIANCE, limits.WHOLE_LENGTH)
        rows.append(
            [
                Diagonal(np.ones(size)) if axis in modelled and size <= longest else Identity(size)
                for axis, size in enumerate(layout.shape)
            ]
        )
    for modes in rows:
        if not any(mode.is_free for mode in modes):
            modes[0] = Spherical(layout.shape[0])
    return Sum(tuple(Separable(tuple(modes)) for modes in rows))


def check_definite(covariance: Covariance) -> None:
    """Refuse a sum that ties cells together exactly."""
    if not any(
        all(m.is_definite or m.size == 1 for m in part.modes) for part in covariance.components
    ):
        raise InputError(
            "Every component is 'common' along some dim, or is a cohort's, so the model would need "
            "some cells to be equal. Add noise=True, or a component in which they differ."
        )


def _modes(layout: Layout, component: Mapping[Key, Rank]) -> list[Structure]:
    modes = [_mode(layout, axis, component.get(key)) for axis, key in enumerate(layout.keys)]
    if not any(mode.has_own_scale for mode in modes):
        return modes
    # A prior on the component's scale would say nothing if its other modes had a free one.
    anchored: dict[type, type[Structure]] = {Common: Shared, Diagonal: Scales}
    return [anchored[type(m)].from_state(m.state()) if type(m) in anchored else m for m in modes]


def _cohort(layout: Layout, axis: int, rank: OfCohort) -> Structure:
    later, earlier, scale = lines(layout.frame, rank.cohort)
    partner = layout.axis(rank.cohort.earlier)
    earlier = layout.narrowed(earlier, partner)
    if axis == partner:
        return Age(earlier)
    born, index = differences(later := layout.narrowed(later, axis), earlier)
    if len(born) < 2:
        raise InputError(f"{rank.cohort!r} has only one cohort here. Leave that component out.")
    line = Layout(xr.DataArray(born, {repr(rank.cohort): born}))
    share = np.bincount(index.ravel()) / index.size
    return Cohort(later, _mode(line, 0, rank.rank), born, share, scale, partner - len(layout.shape))


def _mode(layout: Layout, axis: int, rank: Rank | None) -> Structure:
    size = layout.shape[axis]
    if rank is None:
        return Identity(size)
    if isinstance(rank, OfCohort):
        return _cohort(layout, axis, rank)
    parts = parts_of(rank)
    named = [named_structure(layout, axis, part) for part in parts if named_kind(part)]
    counts = [size if part == "full" else part for part in parts if not named_kind(part)]
    if len(named) == len(parts) == 1:
        return named[0]
    # One factor fewer than labels already gives any covariance.
    loadings = np.zeros((size, min(sum(counts), size - 1)))  # type: ignore[arg-type]
    if named:
        return Mixture((*named, *(Diagonal(np.ones(size)) for _ in counts)), loadings)
    return Factor.starting_at(loadings, np.ones(size)) if loadings.size else Diagonal(np.ones(size))
