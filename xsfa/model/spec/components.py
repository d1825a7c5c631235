"""The covariance that a list of components starts from, and the checks that only a sum needs."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from xsfa.core import limits
from xsfa.core.covariance import Covariance, Separable, Sum
from xsfa.core.covariance.structures import (
    Diagonal,
    Factor,
    Identity,
    Kernel,
    Mixture,
    Spherical,
    Structure,
)
from xsfa.errors import InputError
from xsfa.model.layout import Key, Layout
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
            return f"the structure {rank!r}"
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
    rows = [
        [_mode(layout, axis, component.get(key)) for axis, key in enumerate(layout.keys)]
        for component in components
    ]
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
            "Every component is 'common' along some dim, so the model would need those labels to "
            "be equal. Add noise=True, or a component in which they differ."
        )


def _mode(layout: Layout, axis: int, rank: Rank | None) -> Structure:
    size = layout.shape[axis]
    if rank is None:
        return Identity(size)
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
