"""Residuals of a dask array without gaps, as the ascent sees them.

Every reduction is one pass over a graph built afresh, and only small matrices leave the workers.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.conditioning.gaps.conditional import log_density
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.kronecker import Kronecker, scratch
from xsfa.core.linalg.roots import UNIT, Root
from xsfa.core.linalg.tensor import Region, replaced
from xsfa.core.mean.design import Design, subtract_mean
from xsfa.core.mean.least_squares import LeastSquares
from xsfa.core.runtime.blocks import block_results, gathered, is_gatherable, map_blocks, totals
from xsfa.core.runtime.exchange import coupled, quadratic_terms


def summarize(x: np.ndarray, region: Region, mode: Structure, axis: int) -> np.ndarray:
    """Return what a whitened block adds to a mode's summary."""
    position = x.ndim - len(region) + axis
    if mode.couples_labels and 0 < position < x.ndim - 1:
        fibres = np.moveaxis(x, position, 0)
        x, position = scratch(fibres.shape, x.dtype, apart_from=x), 0
        x[...] = fibres
    part = mode.restricted(region[axis]).summarize(x, position)
    summary = np.zeros((mode.size, *part.shape[1:]))
    summary[region[axis]] = part
    return summary


class Equations:
    """The mean's normal equations under one covariance.

    The precision can go into the design's small bases, so blocks add to them without whitening.
    """

    def __init__(self, design: Design, covariance: Covariance) -> None:
        self.regression, self._roots = LeastSquares(design, covariance), covariance.eigenbasis.roots
        self.weighted = self.regression.whitened.whitened(self._roots, transpose=True)

    def from_weighted(self, products: np.ndarray) -> np.ndarray:
        """Turn the products of `weighted` with residuals into those of the whitened design."""
        products = products.copy()
        own, _ = self.weighted.split(products)
        if own.size:
            own[...] = self._roots[self.weighted.axis].whiten(own, 0)
        return products

    def solve(self, products: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the change in the coefficients, and the squares that it explains."""
        step = self.regression.solver.solve(products)
        return self.regression.unwhitened(step), float(step @ products)


class _Mean(NamedTuple):
    design: Design
    coefficients: np.ndarray


class ChunkedResiduals:
    """An array without gaps. Where it can, one task reads a chunk, whitens it and reduces it."""

    algorithm = "complete"

    def __init__(self, values: Any, design: Design, coefficients: np.ndarray) -> None:
        self._values, self._design, self.coefficients = values, design, coefficients

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        roots, keep = replaced(roots, axis, UNIT), [axis] if mode.couples_labels else []
        if is_gatherable(self._values, [*coupled(roots), *keep]):
            return self._within_blocks(roots, keep, summarize, mode, axis)
        signs, terms = _across_blocks(self._residuals(), roots, keep, summarize, mode, axis)
        return np.tensordot(signs, totals(terms), 1)

    def refresh(self, covariance: Covariance) -> float:
        equations, roots = Equations(self._design, covariance), covariance.eigenbasis.roots
        if is_gatherable(self._values, coupled(roots)):
            whitened = equations.regression.whitened
            products, squares = self._within_blocks(roots, [], _products_and_squares, whitened)
        else:
            residuals = self._residuals()
            signs, terms = _across_blocks(residuals, roots, [], _squares)
            weighted = block_results(_products, residuals, equations.weighted, whole=())
            products, *parts = totals([weighted, *terms])
            products, squares = equations.from_weighted(products), np.dot(signs, parts)
        change, explained = equations.solve(products)
        self.coefficients = self.coefficients + change
        return log_density(squares - explained, covariance.logdet, self._values.size)

    def _residuals(self) -> Any:
        return map_blocks(subtract_mean, self._values, self._design, self.coefficients, whole=())

    def _within_blocks(
        self, roots: Sequence[Root], keep: list[int], function: Callable[..., Any], *shared: Any
    ) -> Any:
        values = gathered(self._values, [*coupled(roots), *keep])
        mean = _Mean(self._design, self.coefficients)
        return totals([_whitened_results(values, mean, roots, keep, function, *shared)])[0]


def _across_blocks(
    residuals: Any, roots: Sequence[Root], keep: list[int], *call: Any
) -> tuple[list[int], list[Any]]:
    terms = quadratic_terms(residuals, tuple(roots), keep)
    results = [_whitened_results(term.array, None, term.roots, keep, *call) for term in terms]
    return [term.sign for term in terms], results


def _whitened_results(
    array: Any, mean: _Mean | None, roots: Sequence[Root], keep: list[int], *call: Any
) -> Any:
    whitening = Kronecker.whitening(roots, array.shape)
    return block_results(_whitened, array, mean, whitening, *call, whole=[*coupled(roots), *keep])


def _whitened(
    block: np.ndarray,
    region: Region,
    mean: _Mean | None,
    whitening: Kronecker,
    function: Callable[..., Any],
    *shared: Any,
) -> Any:
    if mean is not None:
        block = np.subtract(
            block, mean.design.compact(mean.coefficients, region), out=scratch(block.shape, float)
        )
    return function(whitening.times(block, region), region, *shared)


def _products(x: np.ndarray, region: Region, design: Design) -> np.ndarray:
    return design.project(x, region)


def _squares(x: np.ndarray, region: Region) -> float:
    return float(np.vdot(x, x))


def _products_and_squares(x: np.ndarray, region: Region, design: Design) -> tuple[Any, float]:
    return design.project(x, region), _squares(x, region)
