"""From a checked problem to the record of its fit, by either method. Nothing here warns."""

from dataclasses import replace
from typing import Any

import numpy as np

from xsfa._progress import progress_bar
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import Diagonal
from xsfa.core.learning.ascent.maximum import Maximum, Search
from xsfa.core.learning.sampler.chains import sample
from xsfa.core.model import Model
from xsfa.core.runtime.threads import single_threaded
from xsfa.core.runtime.work import metered
from xsfa.errors import InputError, NoMaximumError
from xsfa.model.estimate.budget import Budget, rough_residuals
from xsfa.model.estimate.calibrating import calibrated
from xsfa.model.estimate.likelihood import climb
from xsfa.model.estimate.stepwise import Criterion, Selected, Stepwise
from xsfa.model.estimate.summing import by_gradient
from xsfa.model.estimate.trimming import trimmed
from xsfa.model.layout import relabelled
from xsfa.model.record import Climb, Record, Sampling
from xsfa.model.spec.priors import is_adaptive, mode_priors, unexplained
from xsfa.model.spec.problem import Problem, Request, read
from xsfa.model.spec.ranks import generous_rank, with_noise
from xsfa.model.spec.refusals import check_labels, explained

_ROUGH = Search(tol=1e-3, max_sweeps=8, restarts=0)  # a prior needs only orders of magnitude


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
    if request.options.method == "ml":
        record = _trimming(request, criterion)
    else:
        with explained(request.layout):
            record = _by_sampling(read(request))
    with explained(record.layout):
        return calibrated(record, request.options) if request.options.calibrate else record


def _trimming(request: Request, criterion: Criterion | None) -> Record:
    """Fit by the likelihood. A model that we chose gives way where it cannot be fitted."""
    try:
        with explained(request.layout):
            return _by_likelihood(read(request), criterion)
    except InputError as error:
        is_ours = request.has_default_ranks and request.has_default_mean
        if not is_ours or not (found := trimmed(request, isinstance(error, NoMaximumError))):
            raise
    record = _trimming(found[0], criterion)
    return replace(record, notes=(found[1], *record.notes))


def _by_likelihood(problem: Problem, criterion: Criterion | None) -> Record:
    start, selected = problem.start(), None
    problem.check_maximum(start)
    if criterion or "auto" in problem.ranks.values():
        selected = _select(problem, criterion)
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
            _check_maximum(problem)
            selected = _select(problem, None)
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
    problem, variance, options = _generous(problem), problem.ordinary.variance, problem.options
    start, rough = problem.start(), None
    if is_adaptive(options.prior) and "total_variance" not in options.prior:
        rough = Separable(_rough_fit(problem, start).modes)
    if options.noise:
        factors = int(options.prior.get("noise_factors", 0))
        start = replace(start, covariance=with_noise(Separable(start.modes), variance, factors))
    priors = mode_priors(options.prior, problem.layout, start.covariance, variance, rough)
    values, schedule = np.asarray(problem.values), options.schedule
    sweeps = schedule.chains * schedule.sweeps
    with progress_bar("Sampling", sweeps, options.progress, unit=" iterations") as bar:
        draws = sample(values, start, priors, schedule, options.seed, bar.update)
    return start, Sampling(priors, draws)


def _rough_fit(problem: Problem, start: Model) -> Model:
    """Take a few sweeps up the likelihood, unless it has no maximum."""
    try:
        _check_maximum(problem)
        return climb(problem, start, search=_ROUGH, resumed=rough_residuals(problem)).model
    except NoMaximumError:
        return start


def _check_maximum(problem: Problem) -> None:
    check_labels(problem.census, problem.layout, problem.ranks, needs_maximum=True)
    problem.check_maximum(problem.start())


def _generous(problem: Problem) -> Problem:
    layout = problem.layout
    ranks = {
        key: generous_rank(layout.shape, layout.axis(key)) if rank == "auto" else rank
        for key, rank in problem.ranks.items()
    }
    return replace(problem, ranks=ranks)


def _select(problem: Problem, criterion: Criterion | None) -> Selected:
    with progress_bar("Selecting ranks", None, problem.options.progress, unit=" iterations") as bar:
        budget = Budget(problem, bar.update, problem.has_default_ranks and not criterion)
        with metered(budget):
            return Stepwise(problem, criterion or Criterion(), budget).run()


def _noisy_start(fitted: Separable) -> Sum:
    """Start the noise at a share of what each label's neighbours leave unexplained."""
    noise = [Diagonal(unexplained(mode, 0.01)) if mode.is_free else mode for mode in fitted.modes]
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
