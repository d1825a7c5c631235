"""The stepwise search for ranks.

An early factor may only have stood in for one that another mode lacked, or have mirrored what the
mean takes out of the residuals. So each mode's last factor is dropped for as long as the mode
passes without it. Dropping asks for a clearer pass, at the level 0.2, unless the mean distorts the
test; then the critical value allows for that distortion.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtri, chndtrix

from xsfa._labels import listing
from xsfa.core import limits
from xsfa.core.covariance import Separable
from xsfa.core.covariance.structures import Structure, with_rank
from xsfa.core.learning.ascent.maximum import Maximum, mode_statistics
from xsfa.core.learning.ascent.mode_tests import degrees_of_freedom, null_inflation, null_shift
from xsfa.core.linalg.tensor import replaced
from xsfa.core.model import Model
from xsfa.errors import InputError, NoMaximumError
from xsfa.model.estimate.budget import Budget
from xsfa.model.layout import Key
from xsfa.model.spec.options import checked_flag, checked_fraction
from xsfa.model.spec.placement import run_estimator
from xsfa.model.spec.problem import Problem
from xsfa.model.spec.ranks import Rank

# As in stepwise regression, a factor leaves on weaker evidence than it entered on.
_LEVEL_TO_STAY = 0.2
_SMALL_SHIFT = 2.0  # of a test's statistic, which its conservative reference absorbs


@dataclass(frozen=True)
class Criterion:
    """How a mode earns another factor."""

    name: str = "lrt"
    alpha: float = 0.05
    bonferroni: bool = False

    def __post_init__(self) -> None:
        if self.name not in ("lrt", "aic", "bic"):
            raise InputError(f"criterion must be 'lrt', 'aic' or 'bic', not {self.name!r}.")
        checked_fraction("alpha", self.alpha)
        checked_flag("bonferroni", self.bonferroni)


class Selected(NamedTuple):
    """The search's end, its path, and what the summary should say of it."""

    ranks: dict[Key, Rank]
    maximum: Maximum
    table: xr.Dataset
    notes: tuple[str, ...]


class Stepwise:
    """Grows every ``"auto"`` mode from diagonal, one factor a step, and then prunes."""

    def __init__(self, problem: Problem, criterion: Criterion, budget: Budget) -> None:
        self._problem, self._criterion, self._budget = problem, criterion, budget
        self._shape = problem.layout.shape
        self._axes = [a for a in problem.axes if problem.ranks[problem.layout.keys[a]] == "auto"]
        self._rank = dict.fromkeys(self._axes, 0)
        self._earlier: dict[int, list[tuple[int, Structure]]] = {axis: [] for axis in self._axes}
        self._candidates: dict[int, Maximum | None] = {}  # fitted to score a step, by grown axis
        self._rows: list[list[tuple[float, float, float]]] = []
        self._notes = [
            f"{problem.layout.keys[axis]!r} is too long for its rank test, so BIC chose its rank."
            for axis in self._axes
            if criterion.name == "lrt" and not self._is_tested(axis)
        ]

    def run(self) -> Selected:
        """Search, with each fit starting from the one before."""
        self._best = self._budget.climb(self._problem.start())
        growing, unsure = self._axes, []
        while (wanted := self._record_step(growing)) and not self._budget.is_spent:
            if not (grown := self._grow(wanted)):
                break
            # A test that has passed is not repeated; a criterion is cheap to ask again.
            growing = grown if self._criterion.name == "lrt" else self._axes
        for axis in self._axes:
            while not self._budget.is_over and self._prune(axis):
                self._record_step([])
            is_cut = self._budget.is_over or (axis in wanted and self._budget.is_spent)
            if is_cut and self._rank[axis] < self._shape[axis]:
                unsure.append(self._problem.layout.keys[axis])
        if unsure:
            self._notes.append(
                f"To answer soon, the search stopped short of settling the ranks of "
                f"{listing(unsure)}. select_ranks() searches to the end."
            )
        with suppress(NoMaximumError):
            self._best = self._budget.polished(self._best)
        return Selected(self._ranks(), self._best, self._table(), tuple(self._notes))

    def _record_step(self, growing: list[int]) -> list[int]:
        """Add a row to the table, and return the modes among `growing` that want more."""
        statistics = self._statistics(self._best.model)
        row, wanted = [], []
        self._candidates.clear()
        for axis in self._problem.axes:
            statistic, critical = statistics[axis], self._critical(axis, self._criterion.alpha)
            can_grow = axis in growing and self._next_rank(axis) is not None
            if can_grow and not self._is_tested(axis) and self._budget.is_spent:
                wanted.append(axis)
            elif can_grow and not self._is_tested(axis):
                self._candidates[axis] = larger = self._fit(self._grown([axis]))
                if larger is not None:
                    statistic, critical = self._comparison(self._best, larger)
            if can_grow and statistic > critical:
                wanted.append(axis)
            row.append((self._table_rank(axis), statistic, critical))
        self._rows.append(row)
        return wanted

    def _grow(self, axes: list[int]) -> list[int]:
        """Grow the modes together, or failing that one at a time, and return those that grew."""
        larger = self._candidates.pop(axes[0], None) if len(axes) == 1 else None
        larger = larger or self._fit(self._grown(axes))
        if larger is None and len(axes) > 1:
            self._candidates.clear()
            return [grown for axis in axes for grown in self._grow([axis])]
        if larger is None:
            key = self._problem.layout.keys[axes[0]]
            self._notes.append(f"{key!r} stopped growing where the likelihood has no maximum.")
            return []
        for axis in axes:
            self._earlier[axis].append((self._rank[axis], self._best.model.modes[axis]))
            self._rank[axis] = self._next_rank(axis) or 0
        self._best = larger
        return axes

    def _prune(self, axis: int) -> bool:
        """Drop a mode's last factor if it stood in for other modes' factors, or for the mean."""
        model = self._best.model
        if not self._earlier[axis]:
            return False
        shift = null_shift(model.design, model.covariance, axis) if self._is_tested(axis) else 0.0
        if len(self._axes) < 2 and shift < _SMALL_SHIFT:
            return False
        rank, mode = self._earlier[axis][-1]
        smaller = self._fit(Separable(replaced(model.modes, axis, mode)))
        if smaller is None:
            return False
        if self._is_tested(axis):
            statistic = self._statistics(smaller.model)[axis]
            critical = self._critical_to_stay(smaller.model, axis)
        else:
            statistic, critical = self._comparison(smaller, self._best)
        if statistic > critical:
            return False
        self._earlier[axis].pop()
        self._rank[axis], self._best = rank, smaller
        return True

    def _fit(self, covariance: Separable) -> Maximum | None:
        start = replace(self._best.model, covariance=covariance)
        try:
            return self._budget.climb(start)
        except NoMaximumError:
            return None

    def _grown(self, axes: list[int]) -> Separable:
        modes = list(self._best.model.modes)
        for axis in axes:
            modes[axis] = with_rank(modes[axis], self._next_rank(axis) or 0)
        return Separable(tuple(modes))

    def _next_rank(self, axis: int) -> int | None:
        size, rank = self._shape[axis], self._rank[axis] + 1
        if (size - rank) ** 2 <= size + rank:  # as many parameters as an unstructured mode
            rank = size
        fewest_cells = self._problem.census.tallies[axis].observed.min()
        return rank if self._rank[axis] < rank < fewest_cells and size > 1 else None

    def _is_tested(self, axis: int) -> bool:
        size = self._shape[axis]
        has_test = size**2 < prod(self._shape) and size <= limits.LONGEST_TESTED
        return has_test and self._criterion.name == "lrt"

    def _statistics(self, model: Model) -> np.ndarray:
        if self._criterion.name != "lrt":
            return np.full(len(self._shape), np.nan)
        problem, seed = self._problem, self._problem.options.seed
        return run_estimator(
            mode_statistics,
            problem.values,
            model,
            problem.layout,
            problem.has_gaps,
            seed,
            resumed=self._budget.resumed,
        )

    def _critical(self, axis: int, alpha: float, shift: float = 0.0) -> float:
        if not self._is_tested(axis):
            return np.nan
        size = self._shape[axis]
        alpha /= max(1, len(self._axes)) if self._criterion.bonferroni else 1
        df = degrees_of_freedom(size)
        quantile = chndtrix(1 - alpha, df, shift) if shift else chdtri(df, alpha)
        return quantile * null_inflation(size, prod(self._shape) // size)

    def _critical_to_stay(self, model: Model, axis: int) -> float:
        alpha = self._criterion.alpha
        shift = null_shift(model.design, model.covariance, axis)
        if shift < _SMALL_SHIFT:
            return self._critical(axis, max(_LEVEL_TO_STAY, alpha))
        return self._critical(axis, alpha, shift)

    def _comparison(self, smaller: Maximum, larger: Maximum) -> tuple[float, float]:
        """Return twice the gain in log-likelihood, and the criterion's price for it."""
        price = 2 if self._criterion.name == "aic" else np.log(self._problem.census.observed)
        added = larger.model.covariance.n_parameters - smaller.model.covariance.n_parameters
        return 2 * self._budget.gain(smaller, larger), price * added

    def _table_rank(self, axis: int) -> float:
        rank = self._rank.get(axis, self._problem.ranks[self._problem.layout.keys[axis]])
        return rank if isinstance(rank, int) else self._shape[axis] if rank == "full" else -1

    def _ranks(self) -> dict[Key, Rank]:
        keys = self._problem.layout.keys
        chosen = {keys[a]: "full" if k == self._shape[a] else k for a, k in self._rank.items()}
        return {**self._problem.ranks, **chosen}

    def _table(self) -> xr.Dataset:
        layout, axes = self._problem.layout, self._problem.axes
        rows = np.reshape(self._rows, (len(self._rows), len(axes), 3))
        columns = {
            "rank": rows[..., 0].astype(int),
            "statistic": rows[..., 1],
            "critical": rows[..., 2],
        }
        return xr.Dataset(
            {name: (("step", "mode"), values) for name, values in columns.items()},
            coords={"step": np.arange(len(rows)), "mode": [str(layout.name(a)) for a in axes]},
            attrs={"criterion": self._criterion.name},
        )
