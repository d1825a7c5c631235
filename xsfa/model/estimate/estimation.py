"""From a checked problem to the record of its fit, by either method. Nothing here warns."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsfa._progress import progress_bar
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import Diagonal
from xsfa.core.mcmc.chains import sample
from xsfa.core.ml.maximum import Maximum
from xsfa.core.model import Model
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import NoMaximumError
from xsfa.model.estimate.calibrating import calibrated
from xsfa.model.estimate.likelihood import climb
from xsfa.model.estimate.stepwise import Criterion, Selected, Stepwise
from xsfa.model.results.record import Climb, Record, Sampling
from xsfa.model.spec.layout import relabelled
from xsfa.model.spec.mean import MeanArgument
from xsfa.model.spec.options import Options, parse_options
from xsfa.model.spec.placement import check_loadable
from xsfa.model.spec.priors import check_prior, mode_priors
from xsfa.model.spec.problem import Problem
from xsfa.model.spec.ranks import Ranks, check_noise, generous_rank, with_noise
from xsfa.model.spec.refusals import check_labels


def prepare(
    array: xr.DataArray, ranks: Ranks = "auto", mean: MeanArgument = "effects", **arguments: Any
) -> tuple[Problem, Options]:
    """Check the arguments of `fit` without reading the array's values."""
    options = parse_options(**arguments)
    problem = Problem(array, ranks, mean)
    if options.method == "bayes":
        check_prior(options.prior, problem.layout)
        check_loadable(array, "method='bayes'", "Use method='ml'")
    if options.noise:
        check_noise(problem.layout, problem.ranks)
        check_loadable(array, "noise=True", "Use noise=False")
    if options.calibrate:
        check_loadable(array, "calibrate=True", "Use calibrate=False")
    return problem, options


def estimate(problem: Problem, options: Options, criterion: Criterion | None = None) -> Record:
    """Fit the problem. A `criterion` asks for the table of a search even if no rank is open."""
    problem.read(needs_maximum=options.method == "ml")
    fit = _by_likelihood if options.method == "ml" else _by_sampling
    record = fit(problem, options, criterion)
    return calibrated(record, options) if options.calibrate else record


def _by_likelihood(problem: Problem, options: Options, criterion: Criterion | None) -> Record:
    start, selected = problem.start(), None
    problem.check_maximum(start)
    if criterion or "auto" in problem.ranks.values():
        selected = _select(problem, options, criterion or Criterion())
        maximum = selected.maximum
    with progress_bar("Fitting", None, options.progress, unit=" sweeps") as bar:
        if selected is None:
            maximum = climb(problem, start, options, bar.update)
        if options.noise:
            covariance = _noisy_start(*maximum.model.covariance.components)
            maximum = climb(
                problem, replace(maximum.model, covariance=covariance), options, bar.update
            )
    return _record(problem, options, maximum.model, selected, climb=_climb(maximum))


def _by_sampling(problem: Problem, options: Options, criterion: Criterion | None) -> Record:
    selected, notes = None, []
    if "auto" in problem.ranks.values():
        try:
            check_labels(problem.census, problem.layout, problem.ranks, needs_maximum=True)
            problem.check_maximum(problem.start())
            selected = _select(problem, options, Criterion())
            problem.ranks = selected.ranks
        except NoMaximumError:
            notes.append("The likelihood has no maximum to test, so ranks follow the dims' sizes.")
    start, sampling = sample_problem(problem, options)
    with single_threaded():
        model = sampling.draws.point_estimate(start)
    record = _record(problem, options, model, selected, sampling=sampling)
    return replace(record, notes=(*record.notes, *notes))


def sample_problem(problem: Problem, options: Options) -> tuple[Model, Sampling]:
    """Return the chains' start and their draws. Ranks that are still open become generous."""
    for key, axis in zip(list(problem.ranks), problem.axes, strict=True):
        if problem.ranks[key] == "auto":
            problem.ranks[key] = generous_rank(problem.layout.shape, axis)
    start, variance = problem.start(), problem.ordinary.variance
    if options.noise:
        factors = int(options.prior.get("noise_factors", 0))
        start = replace(start, covariance=with_noise(Separable(start.modes), variance, factors))
    priors = mode_priors(options.prior, problem.layout, start.covariance, variance)
    values, schedule = np.asarray(problem.values), options.schedule
    sweeps = schedule.chains * schedule.sweeps
    with progress_bar("Sampling", sweeps, options.progress, unit=" sweeps") as bar:
        draws = sample(values, start, priors, schedule, options.seed, bar.update)
    return start, Sampling(priors, draws)


def _select(problem: Problem, options: Options, criterion: Criterion) -> Selected:
    with progress_bar("Selecting ranks", None, options.progress, unit=" sweeps") as bar:
        return Stepwise(problem, criterion, options, bar.update).run()


def _noisy_start(fitted: Separable) -> Sum:
    """Start the noise at a share of what each label's neighbours leave unexplained."""
    noise = []
    for mode in fitted.modes:
        labels = np.arange(mode.size)
        unexplained = np.maximum(1 / mode.root.precision(labels, labels), mode.variances / 100)
        noise.append(Diagonal(unexplained) if mode.is_free else mode)
    return Sum((fitted, Separable(tuple(noise))))


def _climb(maximum: Maximum) -> Climb:
    return Climb(
        maximum.algorithm,
        maximum.history,
        maximum.loglik_error,
        maximum.converged,
        maximum.moving_axis,
    )


def _record(
    problem: Problem, options: Options, model: Model, selected: Selected | None, **outcome: Any
) -> Record:
    # The fit keeps its own copy, made only now so that it adds nothing to the peak of memory.
    array = problem.array
    data = relabelled(array.data.copy(), array)
    ranks = problem.ranks if selected is None else selected.ranks
    if selected is not None:
        outcome |= {"selection": selected.table, "notes": selected.notes}
    return Record(
        data, ranks, problem.mean, model, problem.census.observed, options.seed, **outcome
    )
