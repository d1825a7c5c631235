"""The gaps of one slab of a large dask array, where every product with the precision counts."""

from functools import cached_property
from math import prod

import numpy as np

from xsfa.core.covariance import Covariance
from xsfa.core.linalg.kronecker import Kronecker, scratch
from xsfa.core.linalg.krylov import Operator, conjugate_gradients
from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import Region
from xsfa.core.missing.conditional import Conditional, log_density
from xsfa.core.missing.pattern import Gaps

ROUGH = 2e-3  # in standard deviations

# Single precision serves Monte Carlo work unless the precision is nearly singular, or its
# diagonal spans so many orders of magnitude that squares would underflow.
_LEAST_EIGENVALUE = 1e-6
_WIDEST_RANGE = 1e12

_VARIANCE_ERROR = 0.02
_FEWEST_DRAWS, _MOST_DRAWS = 8, 400


class Products:
    """A covariance's products, prepared once for all slabs. `rough` ones may be single."""

    def __init__(self, covariance: Covariance) -> None:
        self.covariance = covariance
        self.exact = Kronecker.precision(covariance.eigenbasis.roots, covariance.shape)
        self._single = _suits_single_precision(self.exact)
        self.rough = self.exact.single() if self._single else self.exact
        self.shocks = self.whitening(covariance.eigenbasis.roots, transpose=True)

    def whitening(self, roots: tuple[Root, ...], transpose: bool = False) -> Kronecker:
        """Return a product of roots, as rough as the precision's."""
        product = Kronecker.whitening(roots, self.covariance.shape, transpose)
        return product.single() if self._single else product


def spread_product(
    product: Kronecker, values: np.ndarray, gaps: Gaps, region: Region
) -> tuple[np.ndarray, float]:
    """Multiply arrays that hold `values` in the gaps. Return the result and its missing scale."""
    size = float(max(values.max(initial=0), -values.min(initial=0))) or 1.0
    arrays = scratch((len(values), gaps.mask.size), product.dtype)
    arrays.fill(0)
    rows = np.divide(values, size, out=scratch(values.shape, product.dtype, apart_from=arrays))
    for array, row in zip(arrays, rows, strict=True):
        array[gaps.flat] = row
    return product.times(arrays.reshape(-1, *gaps.mask.shape), region), size * product.scale


class SlabGaps(Conditional):
    """A `Conditional` whose Monte Carlo parts are only as exact as a large array needs."""

    def __init__(
        self,
        products: Products,
        mask: np.ndarray,
        region: Region,
        effort: float = 0,
        scattered: bool | None = None,
    ) -> None:
        covariance = products.covariance.restricted(region)
        super().__init__(covariance, Gaps(mask, covariance.coupled_axes), effort)
        self._products, self._region = products, region
        # Looking for clusters takes several passes, so EM remembers what it found.
        self.scattered = not self.gaps.clusters[1] if scattered is None else scattered

    def times(self, product: Kronecker, values: np.ndarray) -> np.ndarray:
        """Multiply rows of values in the gaps by the gaps' block of a product."""
        arrays, scale = spread_product(product, values, self.gaps, self._region)
        return np.multiply(self.gaps.take(arrays), scale, dtype=float)

    def solve(self, targets: np.ndarray, tolerance: float = ROUGH) -> np.ndarray:
        """Multiply rows by the conditional covariance."""
        return conjugate_gradients(self._precision, targets, self._preconditioner, tolerance)

    def pull(self, residuals: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the precision times an array, in the gaps, and the array's quadratic form."""
        weighted = self._products.exact.times(residuals, self._region)
        return self.gaps.take(weighted), float(np.vdot(weighted, residuals))

    def settle(self, residuals: np.ndarray, tolerance: float = ROUGH) -> tuple[np.ndarray, float]:
        """Return the step to the gaps' conditional mean, and the quadratic form after it."""
        pull, squares = self.pull(residuals)
        step = self.solve(-pull[None], tolerance)[0]
        return step, squares + float(step @ pull)

    def shocks(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return rows whose covariance is the gaps' precision, made from random signs."""
        product, shape = self._products.shocks, (count, *self.gaps.mask.shape)
        bits = np.frombuffer(rng.bytes(-(-prod(shape) // 8)), np.uint8)
        bits = np.unpackbits(bits, count=prod(shape)).reshape(shape)
        halves = np.subtract(bits, product.dtype(0.5), out=scratch(shape, product.dtype))
        shocks = self.gaps.take(product.times(halves, self._region))
        return np.multiply(shocks, 2 * product.scale, dtype=float)

    def completed(self, residuals: np.ndarray) -> np.ndarray:
        completed = residuals.copy()
        cells = completed.reshape(-1)
        cells[self.gaps.flat] = 0
        # Each round starts from an exact product, and so mends the rounding of the one before.
        for tolerance in (1e-5, 1e-10) if len(self.gaps) else ():
            cells[self.gaps.flat] += self.settle(completed, tolerance)[0]
        return completed

    def variances(self, rng: np.random.Generator) -> np.ndarray:
        if self.is_exact:
            return super().variances(rng)
        # Only the share that other gaps explain is left to chance, and few draws do if it is small.
        own, squares = 1 / self._diagonal, np.zeros(len(self.gaps))
        for count in range(1, _MOST_DRAWS + 1):
            shocks = self.shocks(1, rng)
            squares += (self.solve(shocks) - shocks * own)[0] ** 2
            shares = squares / (squares + count * own)
            if count >= _FEWEST_DRAWS and 2 * np.mean(shares**2) < count * _VARIANCE_ERROR**2:
                break
        return own + squares / count

    def loglik(
        self, residuals: np.ndarray, rng: np.random.Generator, probes: int = 32
    ) -> np.ndarray:
        if self.is_exact:
            return super().loglik(residuals, rng, probes)
        # The quadratic form is at its least there, so it needs only a rough conditional mean.
        _, squares = self.settle(np.where(self.gaps.mask, 0.0, residuals), ROUGH / 4)
        logdet, variance = self._precision_logdet(rng, probes)
        observed = self.gaps.mask.size - len(self.gaps)
        loglik = log_density(squares, self.covariance.logdet + logdet, observed)
        return np.array([loglik, variance / 4])

    def _precision(self, values: np.ndarray) -> np.ndarray:
        return self.times(self._products.rough, values)

    @cached_property
    def _preconditioner(self) -> Operator:
        if self._effort and self.is_exact:
            return self.dense.times
        if self.scattered:
            diagonal = self._diagonal
            return lambda values: values / diagonal
        return Conditional(self.covariance, self.gaps, effort=0)._preconditioner


def _suits_single_precision(precision: Kronecker) -> bool:
    least, extent = 1.0, 1.0
    for factor in precision.factors:
        if callable(factor):
            return False
        if factor is not None:
            diagonal = factor if factor.ndim == 1 else factor.diagonal()
            extent *= diagonal.max() / diagonal.min()
            if factor.ndim > 1:
                least *= np.linalg.eigvalsh(
                    factor / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
                )[0]
    return least > _LEAST_EIGENVALUE and extent < _WIDEST_RANGE
