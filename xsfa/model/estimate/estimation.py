"""From a checked problem to the record of its fit, by either method. Nothing here warns."""

from dataclasses import replace
from typing import Any

import numpy as np

from xsfa._progress import progress_bar
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import Diagonal
from xsfa.core.learning.ascent.maximum import Maximum
from xsfa.core.learning.sampler.chains import sample
from xsfa.core.model import Model
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import InputError, NoMaximumError
from xsfa.model.estimate.calibrating import calibrated
from xsfa.model.estimate.likelihood import climb
from xsfa.model.estimate.stepwise import Criterion, Selected, Stepwise
from xsfa.model.estimate.summing import by_gradient
from xsfa.model.layout import relabelled
from xsfa.model.record import Climb, Record, Sampling
from xsfa.model.spec.priors import mode_priors
from xsfa.model.spec.problem import Problem, Request, read
from xsfa.model.spec.ranks import generous_rank, with_noise
from xsfa.model.spec.refusals import check_labels, explained


def estimate(request: Request, criterion: Criterion | None = None, checked: bool = False) -> Record:
    """Fit the request. A `criterion` asks for the table of a search even if no rank is open.

    A sum that is `checked` is compared with simple rivals on held-out cells.
    """
    if request.components:
        if criterion:
            raise InputError(
                "select_ranks needs one mapping of factors and 'ar1'. Compare other models with "
                "cross_validate, or give them generous ranks, which their prior prunes."
            )
        with explained(request.layout), single_threaded():
            return _record_of(request, **by_gradient(request, checked))
    problem, options = read(request), request.options
    with explained(problem.layout):
        record = (
            _by_likelihood(problem, criterion) if options.method == "ml" else _by_sampling(problem)
        )
        return calibrated(record, options) if options.calibrate else record


def _by_likelihood(problem: Problem, criterion: Criterion | None) -> Record:
    start, selected = problem.start(), None
    problem.check_maximum(start)
    if criterion or "auto" in problem.ranks.values():
        selected = _select(problem, criterion or Criterion())
        problem, maximum = replace(problem, ranks=selected.ranks), selected.maximum
    with progress_bar("Fitting", None, problem.options.progress, unit=" iterations") as bar:
        if selected is None:
            maximum = climb(problem, start, bar.update)
        if problem.options.noise:
            covariance = _noisy_start(*maximum.model.covariance.components)
            maximum = climb(problem, replace(maximum.model, covariance=covariance), bar.update)
    return _record(problem, maximum.model, selected, climb=_climb(maximum))


def _by_sampling(problem: Problem) -> Record:
    selected, notes = None, []
    if "auto" in problem.ranks.values():
        try:
            check_labels(problem.census, problem.layout, problem.ranks, needs_maximum=True)
            problem.check_maximum(problem.start())
            selected = _select(problem, Criterion())
            problem = replace(problem, ranks=selected.ranks)
        except NoMaximumError:
            problem = _generous(problem)
            notes.append("The likelihood has no maximum to test, so ranks follow the dims' sizes.")
    start, sampling = sample_problem(problem)
    with single_threaded():
        model = sampling.draws.point_estimate(start)
    record = _record(problem, model, selected, sampling=sampling)
    return replace(record, notes=(*record.notes, *notes))


def sample_problem(problem: Problem) -> tuple[Model, Sampling]:
    """Return the chains' start and their draws. Ranks that are still open become generous."""
    start, variance, options = (
        _generous(problem).start(),
        problem.ordinary.variance,
        problem.options,
    )
    if options.noise:
        factors = int(options.prior.get("noise_factors", 0))
        start = replace(start, covariance=with_noise(Separable(start.modes), variance, factors))
    priors = mode_priors(options.prior, problem.layout, start.covariance, variance)
    values, schedule = np.asarray(problem.values), options.schedule
    sweeps = schedule.chains * schedule.sweeps
    with progress_bar("Sampling", sweeps, options.progress, unit=" iterations") as bar:
        draws = sample(values, start, priors, schedule, options.seed, bar.update)
    return start, Sampling(priors, draws)


def _generous(problem: Problem) -> Problem:
    layout = problem.layout
    ranks = {
        key: generous_rank(layout.shape, layout.axis(key)) if rank == "auto" else rank
        for key, rank in problem.ranks.items()
    }
    return replace(problem, ranks=ranks)


def _select(problem: Problem, criterion: Criterion) -> Selected:
    with progress_bar("Selecting ranks", None, problem.options.progress, unit=" iterations") as bar:
        return Stepwise(problem, criterion, bar.update).run()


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


def _record(problem: Problem, model: Model, selected: Selected | None, **outcome: Any) -> Record:
    if selected is not None:
        outcome |= {"selection": selected.table, "notes": selected.notes}
    return _record_of(problem, model=model, observed=problem.census.observed, **outcome)


def _record_of(request: Request, **outcome: Any) -> Record:
    # The fit keeps its own copy, made only now so that it adds nothing to the peak of memory.
    intake = request.intake
    data = relabelled(intake.data.data.copy(), intake.data)
    return Record(
        data,
        dict(request.ranks),
        request.mean,
        seed=request.options.seed,
        scale=intake.scale,
        form=intake.form,
        kept=request.layout.kept,
        outside=request.outside,
        log_jacobian=intake.scale.log_jacobian(data),
        **outcome,
    )
