"""Sums with random parameters, and their dense matrices, made without the solvers' help."""

from functools import reduce

import numpy as np

from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import NAMED, Diagonal, Identity, Mixture, with_rank

SHAPE = (5, 9, 2, 4)
MODELS = {
    "one": [(2, "ar1", 1, "smooth")],
    "pair": [(2, ("smooth", 2), 1, "walk"), (1, ("ar1", "spherical"), None, 0)],
    "common pair": [("common", "trend", 1, "smooth"), (0, "ar1", None, 0)],
    "three": [(1, "seasonal", 0, 2), (None, "walk", 1, "smooth"), (0, 0, 0, 0)],
    "shared": [
        ("common", "trend", 1, "smooth"),
        ("common", ("walk", 0), 1, "ar1"),
        (0, "common", 1, "smooth"),
        (0, "ar1", None, "smooth"),
        (None, None, None, 0),
    ],
}


def mode(rank, size):
    positions = np.arange(size, dtype=float)
    if rank is None:
        return Identity(size)
    if isinstance(rank, tuple):
        parts = tuple(mode(part if isinstance(part, str) else 0, size) for part in rank)
        return Mixture(parts, np.zeros((size, sum(x for x in rank if isinstance(x, int)))))
    if rank == "seasonal":
        return NAMED[rank].along(positions, period=4)
    if isinstance(rank, str):
        return NAMED[rank].along(positions)
    return with_rank(Diagonal(np.ones(size)), rank)


def random_sum(name, rng, shape=SHAPE):
    def shaken(_, one):
        return (
            one.with_free(one.free() + rng.normal(0.3, 0.5, len(one.free())))
            if one.is_free
            else one
        )

    return Sum(tuple(Separable(tuple(map(mode, ranks, shape))) for ranks in MODELS[name])).mapped(
        shaken
    )


def dense(covariance):
    return sum(reduce(np.kron, [m.matrix() for m in part.modes]) for part in covariance.components)


def gaps(kind, rng, shape=SHAPE):
    missing = rng.random(shape) < {"none": 0, "slices": 0, "most": 0.6}.get(kind, 0.2)
    if kind in ("slices", "mixed"):
        missing[1, :4] = missing[3, -2:] = True
    return missing
