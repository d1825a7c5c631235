"""Refitting a model with some cells hidden, to see how it predicts them."""

import numpy as np

from xsfa.core.conditioning.observations import Cells
from xsfa.core.failures import Inestimable, Unbounded, Unconverged
from xsfa.core.learning.ascent.maximum import Search, maximize
from xsfa.core.learning.sampler.chains import Schedule, sample
from xsfa.core.learning.sampler.gibbs import Priors
from xsfa.core.mean.ordinary import ordinary_least_squares
from xsfa.core.model import Model
from xsfa.core.prediction.slabs import SlabPredictor

_ROUGH = Search(tol=1e-5, max_sweeps=40, restarts=0)


def predict_hidden(
    values: np.ndarray,
    hidden: np.ndarray,
    start: Model,
    priors: Priors | None,
    schedule: Schedule,
    seed: int,
) -> np.ndarray | None:
    """Return every cell's estimate and standard deviation, or None if the refit is impossible.

    The refit samples if there are `priors`, and otherwise maximises the likelihood.
    """
    training = np.where(hidden, np.nan, values)
    mask = np.isnan(training)
    try:
        ordinary_least_squares(training, start.design, int((~mask).sum()))
        if priors is None:
            magnitude = float(np.nanmax(np.abs(values)))
            model = maximize(training, start, True, magnitude, _ROUGH, seed).model
            return SlabPredictor(model, seed).intervals(Cells(training), "data", 0.5)[:2]
    except (Inestimable, Unbounded, Unconverged):
        return None
    draws = sample(training, start, priors, schedule, seed)
    moments = np.stack([training, np.zeros_like(training)])
    # A short chain's own noise would count against the model: about this much, at 95%.
    moments[:, mask] = draws.missing_mean, draws.missing_sd * (1 + 2 / schedule.draws)
    return moments
