"""A sum of fixed shapes along a coordinate, of which only the variances are learned.

Each variance has a log-normal prior of its own, so that a short series leans on what is usual.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import i0e

from xsfa.core.covariance.structures.base import Structure
from xsfa.core.covariance.structures.ordered.steps import continued, in_steps
from xsfa.core.linalg.cholesky import pivoted_root
from xsfa.core.linalg.roots import DenseRoot, Root

_LOWEST = 14.0  # the most that a variance's log may lie below its prior's centre


class Shape(NamedTuple):
    """A `form` with its `numbers`, and the prior of its standard deviation: `sd`, within `spread`.

    The spread is that of the log. Lengths are in steps, and places count from the last label.
    """

    form: str
    sd: float
    numbers: tuple[float, ...] = ()
    spread: float = 1.0

    def __repr__(self) -> str:
        return f"{self.form}({self.numbers[0]:.4g})" if self.form in _NAMED_BY_LENGTH else self.form


def _walk(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (abs(x) + abs(y) - abs(x - y)) / 2


def _slope(x: np.ndarray, y: np.ndarray, lasting: float) -> np.ndarray:
    """Return the covariance of the integral of an autoregression."""

    def spread(lag: np.ndarray) -> np.ndarray:
        return lasting * abs(lag) + lasting**2 * np.expm1(-abs(lag) / lasting)

    return spread(x) + spread(y) - _of_lags(spread, x, y)


def _season(
    x: np.ndarray, y: np.ndarray, period: float, width: float, lasting: float
) -> np.ndarray:
    """Return that of a pattern with no level of its own, whose details have a `width`."""
    sharpness = (period / (np.pi * width)) ** 2 / 2

    def pattern(lag: np.ndarray) -> np.ndarray:
        alike = np.exp(-sharpness * np.sin(np.pi * lag / period) ** 2) - i0e(sharpness / 2)
        return alike * np.exp(-abs(lag) / lasting)

    return _of_lags(pattern, x, y)


def _shocks(x: np.ndarray, y: np.ndarray, kept: float, *events: float) -> np.ndarray:
    """Return that of events, each a place and a size, of which each step keeps a share.

    While one fades, its steps are unsettled too.
    """
    total = np.zeros(np.broadcast_shapes(x.shape, y.shape))
    for place, size in zip(events[::2], events[1::2], strict=True):
        left, right = (np.where(z > place - 0.5, size * kept ** abs(z - place), 0) for z in (x, y))
        total += left * right * (1 + (x == y) * (kept < 1) / 2)
    return total


def _curve(x: np.ndarray, y: np.ndarray, length: float, tilt: float, *knots: float) -> np.ndarray:
    """Return that of a spline whose knots' values have Matern's correlation.

    The `length` is a share of the span. With a `tilt` of 1 the curve shrinks toward the last knot,
    and with -1 toward the first.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    # Knots lie closer where labels change faster, so distance counts both.
    places = (np.linspace(0, 1, len(knots)) + np.subtract(knots, knots[0]) / np.ptp(knots)) / 2
    lags, sd = 5**0.5 * abs(places[:, None] - places) / length, 1 - tilt * (2 * places - 1)
    matern = (1 + lags + lags**2 / 3) * np.exp(-lags) * np.outer(sd, sd)
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    left, right = (spline(z.clip(knots[0], knots[-1])) for z in (x, y))
    return np.vecdot(left @ matern, right)


def _of_lags(
    formula: Callable[[np.ndarray], np.ndarray], x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Evaluate an even function of the lag, once for each if they are few."""
    longest = max(x.max() - y.min(), y.max() - x.min())
    if (x % 1).any() or (y % 1).any() or longest > x.size + y.size:
        return formula(x - y)
    return formula(np.arange(longest + 1))[abs(x.astype(np.intp) - y.astype(np.intp))]


_FORMS: dict[str, Callable[..., np.ndarray]] = {
    "noise": lambda x, y: 1.0 * (x == y),
    "level": lambda x, y: np.ones(np.broadcast_shapes(x.shape, y.shape)),
    "drift": np.multiply,
    "decay": lambda x, y, lasting: _of_lags(lambda lag: np.exp(-abs(lag) / lasting), x, y),
    "walk": _walk,
    "slope": _slope,
    "season": _season,
    "shocks": _shocks,
    "curve": _curve,
}
_NAMED_BY_LENGTH = ("decay", "slope", "season", "curve")


@dataclass(frozen=True, eq=False)
class Shapes(Structure):
    """The `shapes` times their `weights`, at labels so many `steps` from the last fitted one.

    Seasons follow the wall `clock`, which is so many steps ahead at each label.
    """

    kind = "shapes"
    is_ordered = True
    has_label_variances = False
    has_own_scale = True
    needs_gradient = True
    needs_exact = True

    steps: np.ndarray
    step: float
    clock: np.ndarray
    shapes: tuple[Shape, ...]
    weights: np.ndarray
    window: int = 0
    stride: int = 1
    # The shapes' matrices, which stay as they are while a search moves the weights
    _matrices: list[np.ndarray] = field(default_factory=list, repr=False)

    @classmethod
    def along(
        cls, positions: np.ndarray, shapes: Sequence[Shape] = (), window: int = 0, stride: int = 1
    ) -> Self:
        steps, step = in_steps(positions)
        weights = np.array([shape.sd**2 for shape in shapes])
        return cls(steps - steps.max(), step, 0 * steps, tuple(shapes), weights, window, stride)

    @property
    def size(self) -> int:
        return len(self.steps)

    @property
    def n_parameters(self) -> int:
        return len(self.shapes)

    @property
    def is_definite(self) -> bool:  # type: ignore[override]
        return any(shape.form in ("noise", "decay") for shape in self.shapes)

    @property
    def order(self) -> np.ndarray:
        return np.argsort(self.steps)

    @property
    def memory(self) -> int:
        return self.window

    @property
    def skips(self) -> int:
        return self.stride - 1

    @property
    def reach(self) -> int:
        return self.window

    @cached_property
    def root(self) -> Root:
        return DenseRoot.cholesky(self.matrix())

    @property
    def variances(self) -> np.ndarray:
        return self.weights @ self._between(slice(None))

    @property
    def own_variances(self) -> np.ndarray:
        return np.full(self.size, self.weights @ [shape.form == "noise" for shape in self.shapes])

    def matrix(self) -> np.ndarray:
        return np.tensordot(self.weights, self._units, 1)

    def low_rank(self) -> tuple[np.ndarray, np.ndarray] | None:
        if any(shape.form != "curve" for shape in self.shapes):
            return None
        return pivoted_root(self.matrix(), 1e-12)[0].T, np.zeros(self.size)

    def scaled(self, factor: float) -> Self:
        return self._with(weights=self.weights * factor)

    def taken(self, labels: np.ndarray) -> Self:
        return self._with(steps=self.steps[labels], clock=self.clock[labels], _matrices=[])

    def extended(self, positions: np.ndarray) -> Self:
        steps = continued(self.steps, self.step, positions)
        return self._with(steps=steps, clock=np.resize(self.clock, len(steps)), _matrices=[])

    def on_clock(self, shifts: np.ndarray) -> Self:
        return self._with(clock=(shifts / self.step).round(6), _matrices=[])

    def free(self) -> np.ndarray:
        return np.log(self.weights)

    def with_free(self, vector: np.ndarray) -> Self:
        return self._with(weights=np.exp(vector))

    def moved(self, step: np.ndarray) -> Self:
        # Data without noise would otherwise take a variance to where rounding decides.
        free = super().moved(step).free()
        return self.with_free(np.maximum(free, self._centres - _LOWEST))

    def score(self, slope: np.ndarray) -> np.ndarray:
        if slope.ndim == 1:
            return self.weights * self._units[:, 0, 0] * slope
        return self.weights * np.tensordot(self._units, slope, 2)

    def log_prior(self) -> float:
        return float(self.prior_score() @ (self.free() - self._centres)) / 2

    def prior_score(self) -> np.ndarray:
        return (self._centres - self.free()) * self._prior_information()

    def state(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("steps", "clock", "weights")}
        return arrays | {x: getattr(self, x) for x in ("step", "shapes", "window", "stride")}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def _prior_information(self) -> np.ndarray:
        return np.array([(2 * shape.spread) ** -2 for shape in self.shapes])

    @property
    def _centres(self) -> np.ndarray:
        return 2 * np.log([shape.sd for shape in self.shapes])

    @property
    def _derivatives(self) -> Iterator[np.ndarray]:  # type: ignore[override]
        return map(np.multiply, self._units, self.weights)

    @property
    def _units(self) -> np.ndarray:
        if not self._matrices:
            self._matrices.append(self._between(np.s_[:, None]))
        return self._matrices[0]

    def _between(self, rows: Any) -> np.ndarray:
        """Return each shape's covariance between the labels, shaped by `rows`, and themselves."""
        found = []
        for form, _, numbers, _ in self.shapes:
            x = self.steps + self.clock * (form == "season")
            found.append(_FORMS[form](x[rows], x, *numbers))
        return np.array(found)
