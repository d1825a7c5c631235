"""The work that a fit with no ranks may spend on finding them.

Its first fits are thorough. Later ones stop early, which seldom changes a test, and the last is
polished with whatever is left.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from xsfa.core import limits
from xsfa.core.conditioning.gaps.cholesky import is_affordable
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.covariance.structures import WIDE
from xsfa.core.learning.ascent.in_memory import RoughResiduals
from xsfa.core.learning.ascent.maximum import Maximum, Search
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.work import Meter, spend
from xsfa.model.estimate.likelihood import climb
from xsfa.model.spec.problem import Problem

SECONDS = 24.0  # about as long as one waits for a first look; more beyond a million cells
_THOROUGH, _ONE_FIT, _GROWING = 0.12, 0.06, 0.8  # shares of that
_GROWING_WITH_GAPS = 0.45  # since EM needs many sweeps to catch up with the last ranks
_SLOW_GAPS = 15_000  # cells, above which one thorough stochastic EM may take it all
_QUICK = Search(tol=3e-5, restarts=0)


def rough_residuals(problem: Problem) -> RoughResiduals | None:
    """Return residuals that are solved loosely, if the gaps would make a thorough EM slow."""
    if not problem.has_gaps or problem.values.size <= _SLOW_GAPS or is_chunked(problem.values):
        return None
    start, gaps = problem.start(), Gaps(np.isnan(problem.values), tuple(sorted(problem.axes)))
    if is_affordable(gaps, start.covariance, limits.STEP_EFFORT):
        return None
    mean = start.design, start.coefficients
    return RoughResiduals(problem.values, *mean, gaps, problem.options.seed)


class Budget(Meter):
    """The fits of one search. Unless it is `limited`, or on dask, all are thorough."""

    def __init__(self, problem: Problem, on_sweep: Callable[[], object], limited: bool) -> None:
        self._problem, self._on_sweep, values = problem, on_sweep, problem.values
        limited &= problem.options.search == Search() and not is_chunked(values)
        self._total = SECONDS * max(1, values.size / 1e6) if limited else inf
        self.resumed = rough_residuals(problem) if limited else None
        self._thorough = 0 if self.resumed else _THOROUGH * self._total

    @property
    def is_spent(self) -> bool:
        """Whether too little is left for a larger model."""
        return self.seconds > (_GROWING_WITH_GAPS if self.resumed else _GROWING) * self._total

    @property
    def is_over(self) -> bool:
        """Whether nothing is left, even to try a smaller model."""
        return self.is_spent if self.resumed else self.seconds > self._total

    def climb(self, start: Model) -> Maximum:
        """Fit one step of the search."""
        if self.seconds < self._thorough:
            maximum = self._climb(start, self._problem.options.search, self._thorough)
            if self.seconds < self._thorough:
                return maximum
            start = maximum.model
        return self._climb(start, _QUICK, self.seconds + _ONE_FIT * self._total)

    def gain(self, smaller: Maximum, larger: Maximum) -> float:
        """Return a difference of log-likelihoods, which resumed histories lose in long leaps."""
        if self.resumed is None:
            return larger.history[-1] - smaller.history[-1]
        low, high = (self.resumed.loglik(x.model.covariance, 0)[0] for x in (smaller, larger))
        return high - low

    def polished(self, maximum: Maximum) -> Maximum:
        """Carry a quick fit on toward its maximum."""
        if self.resumed and self.seconds < 2 * _THOROUGH * self._total:
            self.resumed = None
            return self._climb(maximum.model, Search(), _GROWING * self._total)
        if self.resumed:
            maximum = self._climb(maximum.model, _QUICK, _GROWING * self._total)
            loglik, error = self.resumed.loglik(maximum.model.covariance)
            history = maximum.history - maximum.history[-1] + loglik
            return replace(maximum, history=history, loglik_error=error)
        if not self._thorough <= self.seconds < self._total:
            return maximum
        better = self._climb(maximum.model, Search(), self._total)
        return replace(better, converged=better.converged or maximum.converged)

    def _climb(self, start: Model, search: Search, until: float) -> Maximum:
        cells, observed = self._problem.values.size, self._problem.census.observed
        dense = sum(m.size for m in start.modes if m.couples_labels and m.size <= WIDE)
        self.product = 1e-4 + cells * (3e-8 + 1.5e-10 * dense) + 2.5e-7 * (cells - observed)

        def on_sweep() -> None:
            spend(2e-3, products=5 if self._problem.has_gaps else 2)
            self._on_sweep()

        if until < inf:
            search = replace(search, is_over=lambda: self.seconds > until)
        return climb(self._problem, start, on_sweep, search, resumed=self.resumed)
