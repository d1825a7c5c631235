"""What the search climbs: the stacks' log-likelihood and the priors, with the mean at its best."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from xsfa.core.conditioning.exact.blocks import Mapper
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.structures.base import Stepper
from xsfa.core.failures import Unconverged
from xsfa.core.learning.search.likelihood import ExactLikelihood, Likelihood, ProbedLikelihood
from xsfa.core.learning.search.newton import newton_terms
from xsfa.core.learning.search.sample import Stack
from xsfa.core.mean.generalised import Regression
from xsfa.core.model import Model

_KEPT_STEPS = 5
_LAPLACE_STEPS = 40
# A log rate's move, below which the likelihood's expansion serves a step, and serves in the end
_NEAR, _SETTLED = 0.3, 1e-5
# What the mean may leave of the log-likelihood, for a step or with probes, and in the end
_ROUGH_MEAN, _EXACT_MEAN = 5e-3, 1e-10


class Point(NamedTuple):
    """A covariance with its gradient, the map to Newton's step, and the value if that is known."""

    covariance: Covariance
    gradient: np.ndarray
    newton: Stepper
    value: float | None


class Objective:
    """It is exact if every stack's likelihood can be. The mean's `free` coefficients move."""

    def __init__(
        self,
        model: Model,
        stacks: Sequence[Stack],
        rng: np.random.Generator,
        free: np.ndarray | None = None,
        mapper: Mapper = starmap,
        is_rough: bool = False,
    ) -> None:
        self.model, self.mean_converged = model, True
        plain = [Likelihood(s, self._mean(s), model.covariance) for s in stacks]
        self._exact = [exact for each in plain if (exact := each.exact(mapper, not is_rough))]
        self._likelihoods: Sequence[Likelihood] = self._exact
        if len(self._exact) < len(plain):
            size = sum(stack.cells.values.size for stack in stacks)
            self._exact, self._likelihoods = [], [ProbedLikelihood(x, size, rng) for x in plain]
        self._regression = None
        if free is not None and free.any():
            samples = [likelihood.as_sample() for likelihood in self._likelihoods]
            self._regression = Regression(model.design, samples, free)
        self._kept: dict[Any, Stepper] = {}
        self._calls = 0

    @property
    def is_exact(self) -> bool:
        """Whether points have values, and no random numbers are used."""
        return bool(self._exact)

    def __call__(self, covariance: Covariance) -> Point:
        """Evaluate a covariance, or raise a `LinAlgError`."""
        self._condition(covariance, _ROUGH_MEAN if self._exact else None, _NEAR)
        if self._calls % _KEPT_STEPS == 0:
            self._kept.clear()
        self._calls += 1
        gradient, newton = newton_terms(covariance, self._likelihoods, self._kept)
        value = None
        if self._exact:
            priors = (mode.log_prior() for part in covariance.components for mode in part.modes)
            value = sum(map(ExactLikelihood.value, self._exact)) + sum(priors)
        self._linearize()
        return Point(covariance, gradient, newton, value)

    def settle(self, covariance: Covariance) -> tuple[float, float | None]:
        """End at a covariance. Return the mean's last gain, and the log-likelihood if known."""
        if not self._exact and self._regression is None:
            self.model = replace(self.model, covariance=covariance)
            return 0.0, None
        gain = self._condition(covariance, _EXACT_MEAN if self._exact else _ROUGH_MEAN, _SETTLED)
        return gain, sum(
            each.value(is_at_mode=True) for each in self._exact
        ) if self._exact else None

    def _condition(self, covariance: Covariance, for_the_mean: float | None, near: float) -> float:
        self.model, total = replace(self.model, covariance=covariance), 0.0
        for _ in range(_LAPLACE_STEPS):
            for likelihood in self._likelihoods:
                likelihood.condition(covariance)
                likelihood.fit(self._mean(likelihood.stack))
            if self._regression is not None and for_the_mean is not None:
                weights = [likelihood.weights for likelihood in self._likelihoods]
                change, gain, self.mean_converged = self._regression.change(weights, for_the_mean)
                self.model = replace(self.model, coefficients=self.model.coefficients + change)
                total += gain
                for likelihood in self._exact if gain else ():
                    likelihood.fit(self._mean(likelihood.stack))
            if all(abs(likelihood.change()).max() < near for likelihood in self._exact):
                return total
            self._linearize()
        raise Unconverged(1.0, self.model.coefficients)

    def _linearize(self) -> None:
        for likelihood in self._likelihoods:
            likelihood.response.update(likelihood.weights)

    def _mean(self, stack: Stack) -> np.ndarray:
        return stack.mean(self.model.design, self.model.coefficients)
