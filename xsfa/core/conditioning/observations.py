"""What was observed, as normal data with a known variance. Counts are made so, step by step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from xsfa.core.linalg.tensor import Region, other_axes
from xsfa.core.runtime.blocks import block_generator, map_blocks

_LONGEST_STEP = 1.5  # in a log rate
_FEWEST_EXPECTED = 1e-6
_CHORD_STEPS, _LEAST_CHORD_STEP = 16, 1e-8


class Cells(NamedTuple):
    """Arrays of one shape, in memory or on dask. `values` has NaN in its gaps.

    With an `exposure` the values are Poisson counts, and what is modelled is their log rate.
    """

    values: Any
    variance: Any = None
    exposure: Any = None

    def mapped(self, function: Callable[[Any], Any]) -> "Cells":
        """Apply a function to each array that is present."""
        return Cells(*(None if array is None else function(array) for array in self))

    def hiding(self, hidden: np.ndarray) -> "Cells":
        """Make more gaps."""
        return self._replace(values=np.where(hidden, np.nan, self.values))

    @property
    def linked(self) -> Any:
        """The values on the model's scale, roughly."""
        return self.values if self.exposure is None else np.log((self.values + 0.5) / self.exposure)


class Response:
    """Cells in memory, with `targets` that have the `known` variance about the model.

    For counts these follow Laplace's approximation at the present log rates, which needs no special
    case for a zero.
    """

    sampling: np.ndarray  # a count's variance, as that of a log rate
    _latent: np.ndarray

    def __init__(self, cells: Cells, mean: np.ndarray | float = 0.0) -> None:
        self.cells, self.missing = cells, np.isnan(cells.values)
        if cells.exposure is None:
            self._set(cells.values)
        else:  # as if each cell had one more count, at the mean's rate
            self._set(np.log((cells.values + 1) / (cells.exposure + np.exp(-mean))))

    def change(self, weights: np.ndarray) -> np.ndarray:
        """Return how far these weights would move the log rates."""
        return np.where(self.missing, 0, self.targets - self.sampling * weights - self._latent)

    def update(self, weights: np.ndarray) -> float:
        """Move to the log rates that these weights give, and say how far in standard deviations."""
        if self.cells.exposure is None:
            return 0.0
        distance, change = self.distance(weights), self.change(weights)
        self._set(self._latent + change.clip(-_LONGEST_STEP, _LONGEST_STEP))
        return distance

    def distance(self, weights: np.ndarray) -> float:
        """Return how far `update` would move."""
        if self.cells.exposure is None:
            return 0.0
        change = self.change(weights)
        usual = float(np.sqrt((change**2 / self.known).sum() / (~self.missing).sum()))
        return max(usual, float(abs(change).max()) / 10)

    def approach(self, weigh: Callable[[np.ndarray], np.ndarray], weights: np.ndarray) -> None:
        """Move on toward the mode with the present variances, which `weigh` has factored.

        It takes targets to their weights, and is far cheaper than a new factor.
        """
        values, _, exposure = self.cells
        last = np.inf
        for _ in range(_CHORD_STEPS):
            change = self.change(weights)
            if not _LEAST_CHORD_STEP < (size := float(abs(change).max())) < last:
                break
            self._latent, last = self._latent + change.clip(-_LONGEST_STEP, _LONGEST_STEP), size
            self.targets = self._latent + (values - exposure * np.exp(self._latent)) * self.sampling
            weights = weigh(self.targets)
        self._set(self._latent)

    def correction(self) -> float:
        """Return the counts' log density less the targets', at the present log rates."""
        if self.cells.exposure is None:
            return 0.0
        counts, expected = self.cells.values, 1 / self.sampling
        poisson = counts * np.log(expected) - expected - gammaln(counts + 1)
        normal = np.log(expected / (2 * np.pi)) - (self.targets - self._latent) ** 2 * expected
        return float((poisson - normal / 2)[~self.missing].sum())

    def _set(self, latent: np.ndarray) -> None:
        values, variance, exposure = self.cells
        self._latent = self.targets = latent
        self.known = np.zeros(values.shape) if variance is None else variance
        if exposure is not None:
            self.sampling = 1 / np.maximum(exposure * np.exp(latent), _FEWEST_EXPECTED)
            self.targets = latent + values * self.sampling - 1
            self.known = self.known + self.sampling
        if self.missing.any() and (variance is not None or exposure is not None):
            self.known = np.where(self.missing, _usual(self.known, self.missing), self.known)


def poisson_counts(expected: Any, seed: int) -> Any:
    """Draw counts, lazily for dask input, and keep the gaps."""
    return map_blocks(_poisson, expected, seed)


def _poisson(expected: np.ndarray, region: Region, seed: int) -> np.ndarray:
    counts = block_generator(seed + 1, region).poisson(np.nan_to_num(expected).clip(max=1e15))
    return np.where(np.isnan(expected), np.nan, counts)


def _usual(variances: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return variances for the gaps. They change no answer, but like ones make solving quick."""
    usable = ~missing & (variances > 0)
    logs, fitted = np.log(np.where(usable, variances, 1)), np.zeros(missing.shape)
    for axis in [*range(missing.ndim)] * 2:
        others = other_axes(axis, missing.ndim)
        total = ((logs - fitted) * usable).sum(others, keepdims=True)
        fitted += total / np.maximum(usable.sum(others, keepdims=True), 1)
    return np.exp(fitted) * usable.any()
