"""Trials of one separable component, which is fitted again without each one's cells."""

from dataclasses import replace

import numpy as np

from xsfa._progress import progress_bar
from xsfa.core.calibration.calibration import Calibration, HeldOut
from xsfa.core.calibration.features import of_a_product
from xsfa.core.calibration.trials import Trial, planned_trials
from xsfa.core.conditioning.observations import Cells
from xsfa.core.failures import Inestimable, Unbounded, Unconverged
from xsfa.core.learning.ascent.maximum import Search, maximize
from xsfa.core.learning.sampler.chains import Schedule, sample, sweep_seconds
from xsfa.core.learning.sampler.gibbs import Priors
from xsfa.core.mean.ordinary import ordinary_least_squares
from xsfa.core.model import Model
from xsfa.core.prediction.slabs import SlabPredictor
from xsfa.core.runtime.parallel import run_jobs
from xsfa.core.runtime.threads import single_threaded
from xsfa.model.record import Record
from xsfa.model.spec.options import Options

_ROUGH = Search(tol=1e-5, max_sweeps=40, restarts=0)
_SCHEDULE = Schedule(chains=1, draws=70, warmup=20)
_EFFORT = 3  # times a sum's, since these refits run side by side


def calibrated(record: Record, options: Options) -> Record:
    """Return the record with its calibration."""
    values, rng = np.asarray(record.values), np.random.default_rng([options.seed, 1])
    missing, start, priors = np.isnan(values), record.model, None
    trials = planned_trials(missing, range(values.ndim), _EFFORT, rng)
    if record.sampling is not None:
        draws, priors = record.sampling.draws, record.sampling.priors
        (start,) = draws.models(record.model, np.array([draws.count - 1]))
    jobs = [(values, x.hidden, start, priors, options.seed + n) for n, x in enumerate(trials, 1)]
    seconds = len(jobs) * _SCHEDULE.sweeps * sweep_seconds(values.shape, 1)
    done, found = list[tuple[Trial, np.ndarray]](), []
    with progress_bar("Calibrating", len(jobs), options.progress, unit=" refits") as bar:
        for trial, moments in zip(trials, run_jobs(_refitted, jobs, seconds), strict=True):
            done += [] if moments is None else [(trial, moments)]
            bar.update()
    typical = np.mean([np.log(sd[trial.hidden]).mean() for trial, (_, sd) in done] or 0)
    reference = np.array([typical, np.nanmean(values), np.nanstd(values)])
    with single_threaded():
        for trial, (estimate, sd) in done:
            hidden = trial.hidden
            rows = of_a_product(record.model, missing | hidden, estimate, sd, hidden, reference)
            found.append(HeldOut(trial, (values - estimate)[hidden] / sd[hidden], rows))
        return replace(record, calibration=Calibration.of(found, reference, rng))


def _refitted(
    values: np.ndarray, hidden: np.ndarray, start: Model, priors: Priors | None, seed: int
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
    draws = sample(training, start, priors, _SCHEDULE, seed)
    moments = np.stack([training, np.zeros_like(training)])
    # A short chain's own noise would count against the model: about this much, at 95%.
    moments[:, mask] = draws.missing_mean, draws.missing_sd * (1 + 2 / _SCHEDULE.draws)
    return moments
