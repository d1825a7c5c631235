"""Products with the gaps' block of the precision: exact ones, or quick ones for a large array."""

from math import prod

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.covariance import Covariance
from xsfa.core.linalg.kronecker import Kronecker, scratch
from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import Region


class Precision:
    """Products through a covariance's eigenbasis. Values in the gaps are rows."""

    rounds: tuple[float, ...] = (1e-10,)  # the tolerances of the solves that reach an exact mean
    variance_error = 0.0  # relative, at which draws for the variances may stop early

    def __init__(self, covariance: Covariance, gaps: Gaps) -> None:
        self.covariance, self.gaps = covariance, gaps

    def times(self, values: np.ndarray) -> np.ndarray:
        """Multiply rows by the gaps' block."""
        return self.gaps.take(self.covariance.solve(self.gaps.spread(values)))

    def pull(self, residuals: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the precision times an array, in the gaps, and the array's quadratic form."""
        weighted = self._exactly(residuals)
        return self.gaps.take(weighted), float(np.vdot(weighted, residuals))

    def correlated(self, white: np.ndarray) -> np.ndarray:
        """Turn arrays of white noise into rows whose covariance is the gaps' block."""
        basis = self.covariance.eigenbasis
        return self.gaps.take(basis.pull_back(basis.rotated_draw(white)))

    def shocks(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return such rows made from random signs, which estimate a spread better than normals."""
        return self.correlated(2.0 * self._bits(count, rng) - 1)

    def _exactly(self, x: np.ndarray) -> np.ndarray:
        return self.covariance.solve(x)

    def _bits(self, count: int, rng: np.random.Generator) -> np.ndarray:
        shape = (count, *self.gaps.mask.shape)
        packed = np.frombuffer(rng.bytes(-(-prod(shape) // 8)), np.uint8)
        return np.unpackbits(packed, count=prod(shape)).reshape(shape)


class SlabProducts:
    """A separable covariance's products, prepared once for all slabs. Some may be single."""

    def __init__(self, covariance: Covariance) -> None:
        self.covariance, roots = covariance, covariance.eigenbasis.roots
        self.exact = Kronecker.precision(roots, covariance.shape)
        self._single = _suits_single_precision(self.exact)
        self.rough = self.exact.single() if self._single else self.exact
        self.shocks = self.whitening(roots, transpose=True)

    def whitening(self, roots: tuple[Root, ...], transpose: bool = False) -> Kronecker:
        """Return a product of roots, as rough as the precision's."""
        product = Kronecker.whitening(roots, self.covariance.shape, transpose)
        return product.single() if self._single else product


class SlabPrecision(Precision):
    """Those of one slab, in reused memory, and only as exact as a large array needs."""

    rounds = (1e-5, 1e-10)  # each starts from an exact product, and mends the rounding before it
    variance_error = 0.02

    def __init__(self, products: SlabProducts, gaps: Gaps, region: Region) -> None:
        super().__init__(products.covariance.restricted(region), gaps)
        self._products, self._region = products, region

    def times(self, values: np.ndarray) -> np.ndarray:
        arrays, scale = spread_product(self._products.rough, values, self.gaps, self._region)
        return np.multiply(self.gaps.take(arrays), scale, dtype=float)

    def shocks(self, count: int, rng: np.random.Generator) -> np.ndarray:
        product, bits = self._products.shocks, self._bits(count, rng)
        halves = np.subtract(bits, product.dtype(0.5), out=scratch(bits.shape, product.dtype))
        shocks = self.gaps.take(product.times(halves, self._region))
        return np.multiply(shocks, 2 * product.scale, dtype=float)

    def _exactly(self, x: np.ndarray) -> np.ndarray:
        return self._products.exact.times(x, self._region)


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


def _suits_single_precision(precision: Kronecker) -> bool:
    least, extent = 1.0, 1.0
    for factor in precision.factors:
        if callable(factor):
            return False
        if factor is not None:
            diagonal = factor if factor.ndim == 1 else factor.diagonal()
            extent *= diagonal.max() / diagonal.min()
            if factor.ndim > 1:
                sd = np.sqrt(diagonal)
                least *= np.linalg.eigvalsh(factor / sd / sd[:, None])[0]
    return least > limits.LEAST_SINGLE_EIGENVALUE and extent < limits.WIDEST_SINGLE_RANGE
