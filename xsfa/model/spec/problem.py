"""The arguments of a fit become a `Request`, and with the array's values a `Problem`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core import limits
from xsfa.core.census import Census, take_census
from xsfa.core.failures import Unbounded
from xsfa.core.mean.ordinary import Ordinary, ordinary_least_squares, saturated_labels
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import InputError, NoMaximumError
from xsfa.model.boundary.existing import existing, without_empty_labels
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.intake import Intake, take_in
from xsfa.model.boundary.scale import TransformArgument
from xsfa.model.spec import refusals
from xsfa.model.spec.layout import Key, Layout, dims_of
from xsfa.model.spec.mean import Mean, MeanArgument, parse_mean
from xsfa.model.spec.options import Options, parse_options
from xsfa.model.spec.placement import check_loadable
from xsfa.model.spec.priors import check_prior
from xsfa.model.spec.ranks import (
    Rank,
    Ranks,
    check_noise,
    checked_ranks,
    parse_ranks,
    starting_covariance,
)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of a fit. `outside` counts the layout's cells that do not exist."""

    intake: Intake
    layout: Layout
    outside: int
    ranks: Mapping[Key, Rank]
    mean: Mean
    options: Options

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
        return Model(self.mean.design, coefficients, covariance)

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
    **arguments: Any,
) -> Request:
    """Check the arguments of `fit`. Only a Dataset or a merged mode needs a look at the values."""
    options = parse_options(**arguments)
    intake = take_in(data, where, transform, mean)
    array, where = intake.data, intake.scale.where
    named = parse_ranks(ranks, array, isinstance(mean, str) and mean == "effects")
    layout, outside = without_empty_labels(array, named, where)
    checked = checked_ranks(named, layout)
    exists = None
    if where is not None or layout.kept:
        exists = layout.present if where is None else layout.present & existing(where, array)
    modes = [dims_of(key, array.dims) for key in checked]
    parsed = parse_mean(intake.known_mean(mean), layout, modes, exists)
    if options.method == "bayes":
        check_prior(options.prior, layout)
        check_loadable(array, "method='bayes'", "Use method='ml'")
    if options.noise:
        check_noise(layout, checked)
        check_loadable(array, "noise=True", "Use noise=False")
    if options.calibrate:
        check_loadable(array, "calibrate=True", "Use calibrate=False")
    return Request(intake, layout, outside, checked, parsed, options)


def read(request: Request) -> Problem:
    """Check the array's values, and fit the mean by ordinary least squares."""
    layout, mean = request.layout, request.mean
    if mean.offset is not None and not np.isfinite(mean.offset).all():
        raise InputError(
            "The known mean holds NaN or infinite values. Give every cell a finite mean."
        )
    values = centred_values(request.intake.array, layout, mean)
    with single_threaded(values.size < limits.THREADED_CELLS), refusals.explained(layout):
        census = take_census(values, request.axes)
        refusals.check_values(census, layout)
        refusals.check_labels(census, layout, request.ranks, request.options.method == "ml")
        ordinary = ordinary_least_squares(values, mean.design, census.observed)
    if ordinary.variance <= (1e-14 * census.magnitude) ** 2:
        raise NoMaximumError(
            f"The mean ({mean.text}) fits every observed cell exactly, so no variance is left to "
            "model. Use a mean with fewer terms, or more data."
        )
    return Problem(**vars(request), values=values, census=census, ordinary=ordinary)


def centred_values(array: xr.DataArray, layout: Layout, mean: Mean) -> Any:
    """Return the values by axis, less any known mean."""
    values = layout.values(array)
    if mean.offset is None:
        return values
    return values - layout.values(mean.offset if is_chunked(values) else mean.offset.compute())
