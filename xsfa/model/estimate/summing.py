"""Fitting a request whose covariance is learned by its gradient: a sum, counts or known noise."""

from typing import Any

import numpy as np

from xsfa._progress import progress_bar
from xsfa.core import limits
from xsfa.core.calibration.held_out import held_out
from xsfa.core.census import Census, take_census
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.tiling import Kind, modes_by_axis, tiling
from xsfa.core.learning.search.fitting import MOST_STEPS, fit_sum
from xsfa.core.mean.plain import effect_variances
from xsfa.core.model import Model
from xsfa.errors import NoMaximumError
from xsfa.model.layout import Layout
from xsfa.model.record import Climb, Summed
from xsfa.model.spec.components import check_definite, starting_sum
from xsfa.model.spec.problem import Request, check_known_mean
from xsfa.model.spec.refusals import check_values


def by_gradient(request: Request, checked: bool) -> dict[str, Any]:
    """Return the fields of the record that are not the request's own.

    A fit that is `checked` is compared with simple rivals on held-out cells.
    """
    layout, options, design = request.layout, request.options, request.mean.design
    covariance = starting_sum(request.components, layout, options.noise)
    if request.measurement.variance is None and request.measurement.exposure is None:
        check_definite(covariance)
    cells, census = _read(request)
    search, is_level = options.search, request.mean.levels(layout)
    if any(mode.memory for part in covariance.components for mode in part.modes):
        is_level |= request.mean.seasons(layout)  # which the last labels alone cannot show
    with progress_bar("Fitting", None, options.progress, unit=" iterations") as bar:
        model, optimum, is_generalised, loglik = fit_sum(
            cells,
            Model(design, np.zeros(design.size), covariance),
            is_level,
            options.robust,
            search.tol,
            MOST_STEPS if options.has_default_steps else search.max_sweeps,
            options.seed,
            bar.update,
        )
    check = calibration = None
    if (options.calibrate or checked) and cells.exposure is None:
        with progress_bar("Checking", None, options.progress, unit=" trials") as bar:
            check, calibration = held_out(
                cells, model, options.robust, options.calibrate, options.seed, bar.update
            )
    seen = [
        census.tallies[axis].observed > 0 if axis in census.tallies else np.ones(size, bool)
        for axis, size in enumerate(layout.shape)
    ]
    unknown = tuple(effect_variances(design, model.coefficients, seen))
    return {
        "model": model,
        "observed": census.observed,
        "climb": Climb(
            "gradient", optimum.gains, 0.0, optimum.converged, optimum.moving_axis, loglik
        ),
        "calibration": calibration,
        "notes": _notes(model, layout, is_generalised),
        "summed": Summed(
            request.components, options.noise, options.robust, is_generalised, unknown, check
        ),
        "measurement": request.measurement,
    }


def _read(request: Request) -> tuple[Cells, Census]:
    array, layout = request.intake.array, request.layout
    check_known_mean(request.mean)
    request.measurement.check(array, layout)
    cells = request.measurement.cells(array, layout, request.mean)
    census = take_census(cells.values, sorted(request.mean.design.varying_axes))
    check_values(census, layout)
    scale = request.intake.scale
    is_known = cells.exposure is not None or scale.bounds is not None or scale.along is not None
    if census.lowest == census.highest and not is_known:
        raise NoMaximumError(
            "Every observed cell has the same value, so there is nothing to model."
        )
    return cells, census


def _notes(model: Model, layout: Layout, is_generalised: bool) -> tuple[str, ...]:
    notes = []
    cuts = tiling(model.covariance, limits.WHOLE_LENGTH, limits.TILE_CELLS, limits.WHOLE_CELLS)
    for key, cut, modes in zip(layout.keys, cuts, modes_by_axis(model.covariance), strict=True):
        if len(cut) > 1 and Kind.of(modes) is Kind.FACTORED:
            notes.append(
                f"{key!r} is so long that it was cut into {len(cut)} pieces, each with its own "
                "factors. Do not read correlations between labels of different pieces."
            )
    if any(len(cut) > 1 for cut in cuts):
        notes.append("The array is worked in tiles, which the log-likelihood takes as independent.")
    if model.design.size and not is_generalised:
        notes.append("The array is so large that the mean's effects are by ordinary least squares.")
    return tuple(notes)
