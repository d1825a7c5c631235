"""An array, its ranks and its mean, checked and ready for either method."""

from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.census import take_census
from xsfa.core.failures import Unbounded
from xsfa.core.mean.ordinary import ordinary_least_squares, saturated_labels
from xsfa.core.model import Model
from xsfa.core.runtime.blocks import is_chunked
from xsfa.core.runtime.threads import SMALL, single_threaded
from xsfa.errors import InputError, NoMaximumError
from xsfa.model.spec import refusals
from xsfa.model.spec.layout import Layout, check_array, dims_of
from xsfa.model.spec.mean import Mean, MeanArgument, parse_mean
from xsfa.model.spec.ranks import Ranks, parse_ranks, starting_covariance


class Problem:
    """Construction checks the arguments alone; `read` then looks at the values."""

    def __init__(self, array: xr.DataArray, ranks: Ranks, mean: MeanArgument) -> None:
        check_array(array)
        self.array = array
        self.ranks = parse_ranks(ranks, array, isinstance(mean, str) and mean == "effects")
        self.layout = Layout(array, self.ranks)
        modelled = [dim for key in self.ranks for dim in dims_of(key, array.dims)]
        self.mean = parse_mean(mean, self.layout, modelled)
        self.axes = [self.layout.axis(key) for key in self.ranks]

    def read(self, needs_maximum: bool) -> None:
        """Check the values, and fit the mean by ordinary least squares."""
        offset = self.mean.offset
        if offset is not None and not np.isfinite(offset).all():
            raise InputError(
                "The known mean holds NaN or infinite values. Give every cell a finite mean."
            )
        self.values = centred_values(self.array, self.layout, self.mean)
        with single_threaded(self.values.size < SMALL), refusals.explained(self.layout):
            self.census = take_census(self.values, self.axes)
            refusals.check_values(self.census, self.layout)
            refusals.check_labels(self.census, self.layout, self.ranks, needs_maximum)
            self.ordinary = ordinary_least_squares(
                self.values, self.mean.design, self.census.observed
            )
        self.has_gaps = self.census.observed < self.values.size
        if self.ordinary.variance <= (1e-14 * self.census.magnitude) ** 2:
            raise NoMaximumError(
                f"The mean ({self.mean.text}) fits every observed cell exactly, so no variance is "
                "left to model. Use a mean with fewer terms, or more data."
            )

    def start(self) -> Model:
        """Return the least-squares fit, as a member of the model's family."""
        coefficients, variance = self.ordinary
        covariance = starting_covariance(self.layout, self.ranks, variance, self.census)
        return Model(self.mean.design, coefficients, covariance)

    def check_maximum(self, model: Model) -> None:
        """Refuse a model whose likelihood is unbounded whatever the values."""
        for axis in self.axes:
            refusals.check_enough_cells(
                self.census, self.layout, self.ranks, axis, model.modes[axis]
            )
        for axis in self.axes:
            if model.modes[axis].has_label_variances:
                observed = self.census.tallies[axis].observed
                with refusals.explained(self.layout):
                    if labels := saturated_labels(self.values, self.mean.design, axis, observed):
                        raise Unbounded("fitted exactly", axis, labels)


def centred_values(array: xr.DataArray, layout: Layout, mean: Mean) -> Any:
    """Return the values by axis, less any known mean."""
    values = layout.values(array)
    if mean.offset is None:
        return values
    return values - layout.values(mean.offset if is_chunked(values) else mean.offset.compute())
