"""What every covariance structure provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import prod
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from scipy import sparse

from xsfa.core.linalg.roots import Root
from xsfa.core.linalg.tensor import label_products, scatter

_DIFFERENCE = 1e-5  # the step of a numerical derivative
LONGEST_STRIDE = 1.5  # of a free parameter, in one step of a search

# From a gradient, and a price for each unit of squared length, to a step.
Stepper = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Prior:
    """One mode's prior.

    `variance` is the prior mean of a label's variance. `nu0` and `kappa` are the degrees of
    freedom of the inverse-gamma and inverse-Wishart priors; `kappa` defaults to the size plus two.
    With `adaptive`, the data also choose how large the loadings are beside the uniquenesses.
    `unexplained` replaces `variance` by label, for what the other labels leave of it.
    """

    variance: float = 1.0
    nu0: float = 3.0
    kappa: float | None = None
    adaptive: bool = False
    unexplained: np.ndarray | None = None

    @property
    def rate(self) -> float:
        """The rate of the inverse gamma with shape ``nu0 / 2`` whose mean is `variance`."""
        return self.variance * (self.nu0 - 2) / 2

    def means(self, size: int, share: float = 1.0) -> np.ndarray:
        """Return each label's `unexplained` variance, or else this share of `variance`."""
        alike = np.full(size, share * self.variance)
        return alike if self.unexplained is None else self.unexplained

    def rates(self, size: int, share: float = 1.0) -> np.ndarray:
        """Return the `rate` for each of the `means`."""
        return self.means(size, share) * (self.nu0 - 2) / 2


class Hole(Protocol):
    """A missing block of one label's cells, which is drawn with that label's parameters."""

    label: int

    def redraw(
        self,
        rows: np.ndarray,
        regressors: np.ndarray,
        penalty: np.ndarray,
        shape: float,
        rate: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        """Draw the label's slopes and variance from its other cells, and refill the block.

        The variance's prior is inverse gamma, and the slopes' is normal with that variance over
        `penalty`.
        """


@dataclass(frozen=True, eq=False)
class Structure(ABC):
    """One mode's covariance. Its fields are numbers and arrays, and it never changes.

    A structure learns from a *summary* of the data, whitened along every other axis. Summaries
    add over fibres, so they can be made chunk by chunk.
    """

    kind: ClassVar[str]
    description: ClassVar[str] = ""  # its words in a summary, if users name it in ranks
    is_ordered: ClassVar[bool] = False  # whether it needs its labels' positions on a line
    is_free: ClassVar[bool] = True
    couples_labels: ClassVar[bool] = True
    has_label_variances: ClassVar[bool] = True
    has_local_optima: ClassVar[bool] = False
    is_definite: ClassVar[bool] = True  # a singular one has no root, and serves only in a sum
    needs_gradient: ClassVar[bool] = False  # whether it lacks `fit` and `draw`
    needs_exact: ClassVar[bool] = False  # whether the iterative solver cannot take it
    has_own_scale: ClassVar[bool] = False  # whether its prior says how large it is
    parameter_fields: ClassVar[tuple[str, ...]]

    @classmethod
    def along(cls, positions: np.ndarray) -> Self:
        """Return the member that a fit starts from. Only a kind that users name needs this."""
        raise NotImplementedError

    def informed(self, rows: np.ndarray, turn: int = 0) -> Self:
        """Return a better start, given some fibres of residuals as columns, with NaN in gaps.

        `turn` counts the earlier components with this structure here, from which it must differ.
        """
        return self

    @property
    def size(self) -> int:
        """The number of labels."""
        return len(self.variances)

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free parameters, the scale included."""

    @property
    @abstractmethod
    def root(self) -> Root:
        """The square root that whitens this mode."""

    @property
    @abstractmethod
    def variances(self) -> np.ndarray:
        """The covariance's diagonal."""

    @property
    def own_variances(self) -> np.ndarray:
        """The part of each label's variance that no other label shares."""
        return self.variances * (not self.couples_labels or self.size == 1)

    @property
    def order(self) -> np.ndarray:
        """The labels from the first to the last, if they lie on a line."""
        return np.arange(self.size)

    @abstractmethod
    def matrix(self) -> np.ndarray:
        """Return the covariance as a dense matrix."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """Multiply the covariance by a number."""

    def restricted(self, labels: slice) -> Self:
        """Keep a run of labels. A structure that couples its labels is only ever kept whole."""
        return self

    @abstractmethod
    def taken(self, labels: np.ndarray) -> Self:
        """Keep the labels at these positions."""

    def generalized(self, seen: np.ndarray) -> Self:
        """Give each label that is not `seen` the parameters that the others imply for it."""
        return self

    def extended(self, positions: np.ndarray) -> Self:
        """Add labels. `positions` holds those of the present labels, and then of the new ones."""
        labels = np.arange(len(positions))
        return self.taken(np.minimum(labels, self.size - 1)).generalized(labels < self.size)

    def on_clock(self, shifts: np.ndarray) -> Self:
        """Let any seasons follow a wall clock that is so far ahead of each label's position."""
        return self

    def factors(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return loadings and uniquenesses, if the structure has them."""
        return None

    def shape_parameters(self) -> dict[str, float]:
        """Return the identified numbers that describe the structure, if there are only a few."""
        return {}

    # Maximum likelihood

    @property
    def fewest_fibres(self) -> int:
        """The number of fibres below which the likelihood has no maximum."""
        return 1

    def summarize(self, x: np.ndarray, axis: int) -> np.ndarray:
        """Sum what `fit` needs over the fibres along `axis`. Labels run along the first axis.

        By default that is the scatter matrix, or its diagonal if labels are independent.
        """
        return scatter(x, axis) if self.couples_labels else label_products(x, x, axis)

    def summarize_scatter(self, scatter: Any) -> np.ndarray:
        """Return the same summary from a dense or sparse scatter matrix."""
        if not self.couples_labels:
            return scatter.diagonal()
        return scatter.toarray() if sparse.issparse(scatter) else scatter

    def fit(
        self, summary: np.ndarray, restarts: int = 0, rng: np.random.Generator | None = None
    ) -> Self:
        """Return a member at least as likely as this one, given the mean summary of a fibre."""
        raise NotImplementedError

    def rivals(
        self, summary: np.ndarray, restarts: int, rng: np.random.Generator
    ) -> list[tuple[float, Self]]:
        """Return other local optima, best first, with how much higher their deviance is."""
        return []

    def extrapolated(self, previous: Self, amount: float) -> Self:
        """Carry on from `previous` through this member, by `amount` times their distance."""
        raise NotImplementedError

    def dependent_labels(self, summary: np.ndarray) -> Sequence[int]:
        """Return labels that determine each other, so that this structure can collapse on them."""
        return ()

    def floored_labels(self) -> Sequence[int]:
        """Return the labels whose uniqueness is at its floor."""
        return ()

    # Sums of components, which are learned by their gradient

    def compact(self) -> np.ndarray:
        """Return the matrix: as a vector if it is diagonal, and as a column ``v`` if ``v v.T``."""
        return self.matrix() if self.couples_labels and self.size > 1 else self.variances

    def low_rank(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a few columns and a diagonal, if their outer products and it are the matrix."""
        return self.factors() if self.couples_labels else (np.empty((self.size, 0)), self.variances)

    @property
    def reach(self) -> int:
        """The fewest consecutive labels that show what the structure describes."""
        return 1

    @property
    def memory(self) -> int:
        """How many of the last labels a fit learns from and forecasts from, or 0 for all."""
        return 0

    @property
    def skips(self) -> int:
        """How many labels a fit may pass over after each that it learns from."""
        return 0

    def free(self) -> np.ndarray:
        """Return the parameters on a scale where any value is allowed, and one is a long step."""
        raise NotImplementedError

    def with_free(self, vector: np.ndarray) -> Self:
        """Undo `free`."""
        raise NotImplementedError

    def free_of(self, labels: np.ndarray) -> np.ndarray:
        """Return where the free parameters of ``taken(labels)`` stand among this member's."""
        return np.arange(len(self.free()))

    def moved(self, step: np.ndarray) -> Self:
        """Add a step to the free parameters, cut back where it is too long to trust."""
        return self.with_free(self.free() + step.clip(-LONGEST_STRIDE, LONGEST_STRIDE))

    def score(self, slope: np.ndarray) -> np.ndarray:
        """Return the gradient in the free parameters, given that in the matrix.

        For labels that are independent, `slope` is only the diagonal.
        """
        return np.tensordot(self._derivatives, slope, slope.ndim)

    def log_prior(self) -> float:
        """Return the weak log prior that steadies the free parameters, but for a constant."""
        return 0.0

    def prior_score(self) -> np.ndarray:
        """Return its gradient."""
        return np.zeros(len(self.free()))

    def stepper(self, metric: np.ndarray) -> Stepper:
        """Return the map from a gradient to Newton's step, roughly.

        The information in a change ``D`` of the matrix is ``trace(metric D metric D) / 2``.
        """
        return newton_stepper([self], metric)

    def _prior_information(self) -> np.ndarray:
        return np.full(len(self.free()), 0.1)

    @cached_property
    def _derivatives(self) -> np.ndarray:
        def at(shift: np.ndarray) -> np.ndarray:
            moved = self.with_free(self.free() + shift)
            return moved.matrix() if self.couples_labels and self.size > 1 else moved.variances

        shifts = _DIFFERENCE * np.eye(len(self.free()))
        return np.array([at(shift) - at(-shift) for shift in shifts]) / (2 * _DIFFERENCE)

    # The sampler

    def draw(
        self, rows: np.ndarray, prior: Prior, rng: np.random.Generator, holes: Sequence[Hole] = ()
    ) -> Self:
        """Take a step that preserves the posterior, given independent fibres as columns.

        The step may redraw the `holes` of `rows` in place.
        """
        raise NotImplementedError

    def draw_prior(self, prior: Prior, rng: np.random.Generator) -> Self:
        """Draw from the prior. By default `draw` is exact, and needs only to see no data."""
        return self.draw(np.empty((self.size, 0)), prior, rng)

    def scale_prior(self, prior: Prior) -> tuple[float, float]:
        """Return the shape and rate of the inverse-gamma prior of the factor in `scaled`."""
        raise NotImplementedError

    def nearest(self, draws: Sequence[Self]) -> Self:
        """Return the member nearest to the mean covariance of `draws`."""
        mean = sum(draw.matrix() for draw in draws) / len(draws)
        return self.fit(self.summarize_scatter(mean), 2, np.random.default_rng(0))

    # Storage

    def parameters(self) -> np.ndarray:
        """Return what the sampler draws, as one vector."""
        return np.hstack([np.ravel(getattr(self, name)) for name in self.parameter_fields])

    def with_parameters(self, vector: np.ndarray) -> Self:
        """Undo `parameters`, from the start of a vector."""
        changes, start = {}, 0
        for name in self.parameter_fields:
            shape = np.shape(getattr(self, name))
            changes[name] = vector[start : start + prod(shape)].reshape(shape)[()]
            start += prod(shape)
        return self._with(**changes)

    def state(self) -> dict[str, np.ndarray]:
        """Return the fields as arrays."""
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray]) -> Self:
        """Undo `state`."""
        return cls(**{name: x.item() if x.ndim == 0 else x for name, x in state.items()})

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)


def newton_stepper(parts: Sequence[Structure], metric: np.ndarray) -> Stepper:
    """Return `Structure.stepper` for the few parameters of some structures that add."""
    changes = [change for part in parts for change in part._derivatives]
    if metric.ndim == 1:
        left = right = np.array([d.diagonal() if d.ndim > 1 else d for d in changes]) * metric
    else:
        left = np.array([d @ metric if d.ndim > 1 else d[:, None] * metric for d in changes])
        right = left.swapaxes(1, 2)
    information = left.reshape(len(left), -1) @ right.reshape(len(left), -1).T / 2
    prior = np.concatenate([part._prior_information() for part in parts])
    return lambda pull, damping: np.linalg.solve(information + np.diag(prior + damping), pull)


def inverse_gamma(shape: Any, rate: Any, rng: np.random.Generator) -> Any:
    """Draw one variance for each rate."""
    return rate / rng.standard_gamma(shape, np.shape(rate))


def onward(previous: Any, current: Any, amount: float) -> Any:
    """Extrapolate positive numbers on the log scale."""
    return current * (current / previous) ** amount


def slice_step(
    log_density: Callable[[float], float],
    x: float,
    low: float,
    high: float,
    rng: np.random.Generator,
) -> float:
    """Take a slice sampler's step from `x`, shrinking an interval around it."""
    level = log_density(x) - rng.exponential()
    while log_density(proposal := rng.uniform(low, high)) < level:
        low, high = (proposal, high) if proposal < x else (low, proposal)
    return proposal


def bartlett(size: int, df: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the Cholesky factor of a standard Wishart matrix."""
    lower = np.tril(rng.standard_normal((size, size)), -1)
    lower.flat[:: size + 1] = np.sqrt(rng.chisquare(df - np.arange(size)))
    return lower
