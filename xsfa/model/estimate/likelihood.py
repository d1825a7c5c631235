"""Fitting a problem by maximum likelihood."""

from collections.abc import Callable
from typing import Any

from xsfa.core.learning.ascent.maximum import Maximum, Search, maximize
from xsfa.core.model import Model
from xsfa.model.spec.placement import run_estimator
from xsfa.model.spec.problem import Problem
from xsfa.model.spec.refusals import explained


def climb(
    problem: Problem,
    start: Model,
    on_sweep: Callable[[], object] = lambda: None,
    search: Search | None = None,
    **local: Any,
) -> Maximum:
    """Run the ascent from `start`, by default with the user's settings."""
    options = problem.options
    arguments = problem.has_gaps, problem.census.magnitude, search or options.search, options.seed
    with explained(problem.layout):
        return run_estimator(
            maximize, problem.values, start, problem.layout, *arguments, on_sweep=on_sweep, **local
        )
