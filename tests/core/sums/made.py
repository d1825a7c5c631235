"""Sums with random parameters, and their dense matrices, made without the solvers' help."""

from functools import reduce

import numpy as np

from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import NAMED, Diagonal, Identity, Mixture, with_rank
from xsfa.core.covariance.structures.ordered.cohort import Age, Cohort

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
    "panel": [
        ("common", "walk", 0, "common"),
        ("common", "ar1", "common", "common"),
        (0, "ar1", 0, 0),
    ],
    "kinds": [("common", "walk", None, None), (None, "ar1", 0, 0), (None, "walk", 0, None)],
    "factors": [(2, "smooth", "common", 0), (("common", 0), "walk", None, 0), (0, 0, 0, 0)],
    "cohorts": [
        (0, "cohort", None, "age"),
        ("common", "cohort", "common", "age"),
        ("common", "trend", 1, "smooth"),
        (0, "ar1", 0, 0),
    ],
    "only cohorts": [(None, "cohort", 0, "age"), (0, "walk", 0, 0)],
}


def mode(rank, size):
    positions = np.arange(size, dtype=float)
    if rank is None:
        return Identity(size)
    if isinstance(rank, tuple):
        parts = tuple(mode(part if isinstance(part, str) else 0, size) for part in rank)
        return Mixture(parts, np.zeros((size, sum(x for x in rank if isinstance(x, int)))))
    if rank == "age":
        return Age(positions)
    if rank == "cohort":
        born = np.arange(-5.0, size)
        return Cohort(positions, mode("walk", len(born)), born, 1 / (0 * born + len(born)), 1.0, -1)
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
    return sum(map(_dense_component, covariance.components))


def _dense_component(part):
    if not isinstance(cohort := part.modes[1], Cohort):
        return reduce(np.kron, [m.matrix() for m in part.modes])
    labels = np.indices(part.shape).reshape(4, -1)
    born = cohort.positions[labels[1]] - part.modes[3].positions[labels[3]] + 5
    total = cohort.inner.variance * cohort.inner.between(born[:, None], born)
    return reduce(
        np.multiply, [part.modes[a].matrix()[labels[a]][:, labels[a]] for a in (0, 2)], total
    )


def gaps(kind, rng, shape=SHAPE):
    missing = rng.random(shape) < {"none": 0, "slices": 0, "most": 0.6}.get(kind, 0.2)
    if kind in ("slices", "mixed", "ends"):
        missing[1, :4] = missing[3, -2:] = True
    if kind == "ends":
        missing[:, -2:] = missing[2] = True
    return missing
