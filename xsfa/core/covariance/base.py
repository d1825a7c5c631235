"""What every covariance of an array provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from xsfa.core.covariance.eigenbasis import Eigenbasis
from xsfa.core.covariance.structures import Structure
from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import Region

if TYPE_CHECKING:
    from xsfa.core.covariance.separable import Separable


class Moments(Protocol):
    """The residuals as a covariance learns from them, with any gaps taken in expectation."""

    def summary(self, roots: Sequence[Root], axis: int, mode: Structure) -> np.ndarray:
        """Return the sum that `mode` needs along `axis`, whitened by the other axes' roots."""


class Covariance(ABC):
    """A sum of one or more separable components. Arrays may have leading axes for a batch."""

    components: tuple["Separable", ...]

    @abstractmethod
    def with_modes(self, modes: Iterable[Iterable[Structure]]) -> Self:
        """Return a covariance of this kind with other structures, by component and then axis."""

    @property
    @abstractmethod
    def eigenbasis(self) -> Eigenbasis:
        """The basis in which cells are independent. A sum of three or more has none."""

    def solve(self, x: np.ndarray) -> np.ndarray:
        """Return the precision times `x`."""
        return self.eigenbasis.precision_times(x)

    @property
    def logdet(self) -> float:
        """The log determinant."""
        return self.eigenbasis.logdet

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw arrays with this covariance."""
        return self.eigenbasis.colored(rng.standard_normal((count, *self.shape)))

    @property
    @abstractmethod
    def variances(self) -> np.ndarray:
        """Each cell's variance."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of parameters that data can tell apart."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return tuple(mode.size for mode in self.components[0].modes)

    @property
    def free_axes(self) -> list[int]:
        """The axes that have parameters."""
        return self._axes_where(lambda mode: mode.is_free)

    @property
    def coupled_axes(self) -> tuple[int, ...]:
        """The axes along which cells are correlated."""
        return tuple(self._axes_where(lambda mode: mode.couples_labels))

    def mapped(self, function: Callable[[int, Structure], Structure]) -> Self:
        """Put ``function(axis, mode)`` in place of each mode."""
        return self.with_modes(
            [function(axis, mode) for axis, mode in enumerate(component.modes)]
            for component in self.components
        )

    def taken(self, labels: Sequence[np.ndarray]) -> Self:
        """Keep some labels of each axis."""
        return self.mapped(lambda axis, mode: mode.taken(labels[axis]))

    def restricted(self, region: Region) -> Self:
        """Keep a box of cells that is whole along the coupled axes."""
        return self.mapped(lambda axis, mode: mode.restricted(region[axis]))

    def extended(self, axis: int, positions: np.ndarray) -> Self:
        """Add labels along an axis. `positions` holds the present ones' and then the new ones'."""
        return self.mapped(lambda other, mode: mode.extended(positions) if other == axis else mode)

    def parameters(self) -> np.ndarray:
        """Return every structure's parameters, as one vector."""
        return np.hstack([mode.parameters() for mode in self._structures])

    def with_parameters(self, vector: np.ndarray) -> Self:
        """Undo `parameters`."""
        starts = iter(self._parameter_starts)
        return self.mapped(lambda _, mode: mode.with_parameters(vector[next(starts) :]))

    # What the estimators that work in the eigenbasis ask for

    @abstractmethod
    def refitted(self, axis: int, moments: Moments) -> Self:
        """Raise the likelihood through the modes of one axis."""

    @abstractmethod
    def whitened_scatter(self, axis: int, moments: Moments) -> np.ndarray:
        """Return the whitened residuals' scatter along an axis."""

    @abstractmethod
    def draw_components(self, rotated: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """Draw each component's part of complete rotated residuals, whitened by its own roots."""

    def extrapolated(self, previous: Self, amount: float) -> Self:
        """Carry on from `previous` through this covariance, by `amount` times their distance."""
        earlier = iter([mode for mode in previous._structures if mode.is_free])
        return self.mapped(lambda _, m: m.extrapolated(next(earlier), amount) if m.is_free else m)

    @property
    def _structures(self) -> list[Structure]:
        return [mode for component in self.components for mode in component.modes]

    @cached_property
    def _parameter_starts(self) -> list[int]:
        return np.cumsum([0, *(len(mode.parameters()) for mode in self._structures)]).tolist()

    def _axes_where(self, test: Callable[[Structure], bool]) -> list[int]:
        by_axis = zip(*(component.modes for component in self.components), strict=True)
        return [axis for axis, modes in enumerate(by_axis) if any(map(test, modes))]
