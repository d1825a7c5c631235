"""The arguments of a fit become a `Request`, and with the array's values a `Problem`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core import limits
from xsfa.core.census import Census, take_census
from xsfa.core.covariance.structures import Kernel
from xsfa.core.failures import Unbounded
from xsfa.core.linalg.tensor import unfold
from xsfa.core.mean.ordinary import Ordinary, ordinary_least_squares, saturated_labels
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import InputError, NoMaximumError
from xsfa.model.boundary.existing import existing, without_empty_labels
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.intake import Intake, take_in
from xsfa.model.boundary.scale import TransformArgument
from xsfa.model.layout import Key, Layout, check_array, dims_of
from xsfa.model.spec import refusals
from xsfa.model.spec.cohorts import OfCohort
from xsfa.model.spec.components import why_a_sum, with_open_ranks_chosen
from xsfa.model.spec.covariates import covariate_terms
from xsfa.model.spec.mean import Mean, MeanArgument, parse_mean
from xsfa.model.spec.measurement import Measurement, parse_measurement
from xsfa.model.spec.options import Options, parse_options
from xsfa.model.spec.placement import check_loadable
from xsfa.model.spec.priors import check_prior
from xsfa.model.spec.ranks import (
    Rank,
    Ranks,
    all_keys,
    check_noise,
    checked_ranks,
    is_ordered,
    named_kind,
    parse_ranks,
    starting_covariance,
)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of a fit. `outside` counts the layout's cells that do not exist.

    Only a model for the gradient's search has `components`. Its `ranks` then hold all their keys.
    """

    intake: Intake
    layout: Layout
    outside: int
    ranks: Mapping[Key, Rank]
    mean: Mean
    options: Options
    has_default_mean: bool
    components: tuple[dict[Key, Rank], ...]
    measurement: Measurement
    has_default_ranks: bool

    @property
    def axes(self) -> list[int]:
        """The modelled axes."""
        return [self.layout.axis(key) for key in self.ranks]


@dataclass(frozen=True, eq=False)
class Problem(Request):
    """A request with its checked values, by axis and less any known mean, and their regression."""

    values: Any
    census: Census
    ordinary: Ordinary

    @property
    def has_gaps(self) -> bool:
        """Whether any cell is missing."""
        return self.census.observed < self.values.size

    def start(self) -> Model:
        """Return the least-squares fit, as a member of the model's family."""
        coefficients, variance = self.ordinary
        covariance = starting_covariance(self.layout, self.ranks, variance, self.census)
        model = Model(self.mean.design, coefficients, covariance)
        if any(isinstance(mode, Kernel) for mode in model.modes):  # a season must find its period
            residuals = np.asarray(model.residuals(self.values))
            covariance = covariance.mapped(
                lambda axis, m: m.informed(unfold(residuals, axis)) if isinstance(m, Kernel) else m
            )
        return replace(model, covariance=covariance)

    def check_maximum(self, start: Model) -> None:
        """Refuse a model whose likelihood is unbounded whatever the values."""
        for axis in self.axes:
            refusals.check_enough_cells(
                self.census, self.layout, self.ranks, axis, start.modes[axis]
            )
        for axis in self.axes:
            if start.modes[axis].has_label_variances:
                observed = self.census.tallies[axis].observed
                with refusals.explained(self.layout):
                    if labels := saturated_labels(self.values, self.mean.design, axis, observed):
                        raise Unbounded("fitted exactly", axis, labels)


def prepare(
    data: Data,
    ranks: Ranks = "auto",
    mean: MeanArgument = "effects",
    *,
    where: xr.DataArray | None = None,
    transform: TransformArgument = None,
    bounds: Any = None,
    variance: Any = None,
    exposure: Any = None,
    covariates: Any = None,
    standardize: Any = None,
    **arguments: Any,
) -> Request:
    """Check the arguments of `fit`. Only a Dataset or a merged mode needs a look at the values."""
    options = parse_options(**arguments)
    intake = take_in(data, where, transform, mean, bounds, standardize)
    array, where = intake.data, intake.scale.where
    has_default_mean = isinstance(mean, str) and mean == "effects"
    if isinstance(ranks, str) or (isinstance(ranks, Mapping) and len(ranks) > array.ndim == 1):
        check_array(array)  # a single series has no factors to find, and one structure to fit
    named = parse_ranks(ranks, array, has_default_mean)
    layout, outside = without_empty_labels(array, all_keys(named), where)
    components = tuple(checked_ranks(component, layout) for component in named)
    measurement = parse_measurement(intake, variance, exposure)
    reason = why_a_sum(components, options.method, **vars(measurement), robust=options.robust)
    if standardize is not None and (options.method == "bayes" or exposure is not None):
        raise InputError("standardize= works neither with method='bayes' nor with exposure=.")
    reason = reason or "a single series" * (array.ndim == 1)
    if reason:
        _check_options_of_a_sum(reason, options, measurement)
        components = with_open_ranks_chosen(components, layout)
    checked = all_keys(components)
    exists = None
    if where is not None or layout.kept:
        exists = layout.present if where is None else layout.present & existing(where, array)
    modes = [dims_of(key, array.dims) for key in checked if _has_effects(key, components)]
    added = covariate_terms(covariates, intake)
    parsed = parse_mean(intake.known_mean(mean), layout, modes, exists, added)
    if options.method == "bayes":
        check_prior(options.prior, layout)
        check_loadable(array, "method='bayes'", "Use method='ml'")
    if options.noise and not reason:
        check_noise(layout, checked)
        check_loadable(array, "noise=True", "Use noise=False")
    if options.calibrate and not reason:
        check_loadable(array, "calibrate=True", "Use calibrate=False")
    summed = components if reason else ()
    model = checked, parsed, options, has_default_mean, summed, measurement
    return Request(intake, layout, outside, *model, has_default_ranks=isinstance(ranks, str))


def _has_effects(key: Key, components: Sequence[Mapping[Key, Rank]]) -> bool:
    """Say whether the default mean varies along a mode. A trend or a curve must be left to vary."""
    ordered = [rank for component in components if is_ordered(rank := component.get(key))]
    # Cohorts alone do not give the ages their levels.
    ordered = [x for x in ordered if not (isinstance(x, OfCohort) and x.cohort.earlier == key)]
    kind = named_kind(ordered[0]) if ordered else None
    return not ordered or (
        len(components) == 1
        and kind is not None
        and not (issubclass(kind, Kernel) or kind.needs_exact)
    )


def _check_options_of_a_sum(reason: str, options: Options, measurement: Measurement) -> None:
    if options.method == "bayes":
        raise InputError(
            f"method='bayes' cannot sample a model with {reason}. Use method='ml', whose "
            "imputations() and forecasts also give draws."
        )
    if measurement.exposure is not None and (options.calibrate or options.robust):
        raise InputError(
            f"{'calibrate' if options.calibrate else 'robust'}=True does not work with exposure=, "
            "since no rate is observed. Leave it out; noise=True learns any overdispersion."
        )


def check_known_mean(mean: Mean) -> None:
    """Refuse a known mean that is not finite."""
    if mean.offset is not None and not np.isfinite(mean.offset).all():
        raise InputError(
            "The known mean holds NaN or infinite values. Give every cell a finite mean."
        )


def read(request: Request) -> Problem:
    """Check the array's values, and fit the mean by ordinary least squares."""
    layout, mean = request.layout, request.mean
    check_known_mean(mean)
    values = centred_values(request.intake.array, layout, mean)
    with single_threaded(values.size < limits.THREADED_CELLS), refusals.explained(layout):
        census = take_census(values, request.axes)
        refusals.check_values(census, layout)
        refusals.check_labels(census, layout, request.ranks, request.options.method == "ml")
        request = _bridging(request, values, census)
        mean = request.mean
        ordinary = ordinary_least_squares(values, mean.design, census.observed)
    if ordinary.variance <= (1e-14 * census.magnitude) ** 2:
        raise NoMaximumError(
            f"The mean ({mean.text}) fits every observed cell exactly, so no variance is left to "
            "model. Use a mean with fewer terms, or more data."
        )
    return Problem(**vars(request), values=values, census=census, ordinary=ordinary)


def _bridging(request: Request, values: Any, census: Census) -> Request:
    """Take the default effects off an ordered dim, if they would leave it nothing to describe.

    They cannot bridge an empty step, and in a matrix they would fit any one series exactly.
    """
    layout, design = request.layout, request.mean.design
    if not request.has_default_mean or not any(map(is_ordered, request.ranks.values())):
        return request
    fit_a_series = any(
        saturated_labels(values, design, axis, census.tallies[axis].observed)
        for axis, rank in zip(request.axes, request.ranks.values(), strict=True)
        if not named_kind(rank)
    )
    kept = [
        key
        for key, rank in request.ranks.items()
        if not is_ordered(rank)
        or (census.tallies[layout.axis(key)].observed.all() and not fit_a_series)
    ]
    if len(kept) == len(request.ranks):
        return request
    modes = [dims_of(key, layout.frame.dims) for key in kept if _has_effects(key, [request.ranks])]
    return replace(request, mean=parse_mean("effects", layout, modes, None, request.mean.added))


def centred_values(array: xr.DataArray, layout: Layout, mean: Mean) -> Any:
    """Return the values by axis, less any known mean."""
    values = layout.values(array)
    if mean.offset is None:
        return values
    return values - layout.values(mean.offset if is_chunked(values) else mean.offset.compute())
