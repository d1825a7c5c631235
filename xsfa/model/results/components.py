"""The components of a fit's covariance, and each one's share of the data."""

from collections.abc import Hashable
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.boundary.units import Measure
from xsfa.model.predicting.sum_target import SumTarget, target_of
from xsfa.model.record import Record
from xsfa.model.results.modes import Mode


class VarianceComponent:
    """One separable part of a fit's covariance, as `Fit.variance_components` holds them.

    Its members are those of :class:`Fit` that have the same names.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
    >>> shared, own = y.sfa.fit(
    ...     [{"country": "common", "period": "trend", "age": 1}, {"period": "ar1", "age": 1}]
    ... ).variance_components
    >>> float(shared.correlation("country").min())
    1.0
    """

    def __init__(self, _record: Record, _number: int) -> None:
        self._record, self._number = _record, _number

    @property
    def ranks(self) -> dict[Any, Any]:
        """The structure of each dim that it names."""
        return dict(self._record.components[self._number])

    @property
    def total_variance(self) -> float:
        """The sum of all cells' variances.

        Its covariance is this times the Kronecker product of the normalized covariances.
        """
        component = self._record.model.covariance.components[self._number]
        return prod(component.shape) * component.mean_variance

    def covariance(self, dim: Hashable, normalize: bool = False) -> xr.DataArray:
        """Return one mode's covariance, averaged over the other dims."""
        return self._mode(dim).covariance(normalize)

    def correlation(self, dim: Hashable) -> xr.DataArray:
        """Return the correlations between the labels of `dim`."""
        return self._mode(dim).correlation()

    def loadings(
        self, dim: Hashable, rotation: str | None = None, *, unstack: bool = False
    ) -> xr.DataArray:
        """Return one mode's factor loadings."""
        return self._mode(dim).loadings(rotation, unstack)

    def uniquenesses(self, dim: Hashable, *, unstack: bool = False) -> xr.DataArray:
        """Return the variance of each label of `dim` that its factors leave unexplained."""
        return self._mode(dim).uniquenesses(unstack)

    def explained_variance(self, dim: Hashable, rotation: str | None = None) -> xr.DataArray:
        """Return each factor's share of the variance of `dim`'s labels."""
        return self._mode(dim).explained_variance(rotation)

    def scores(
        self, dim: Hashable, rotation: str | None = None, *, data: Any = None
    ) -> xr.DataArray:
        """Return the expected latent factors of `dim`."""
        return self._mode(dim).scores(rotation, data)

    def __repr__(self) -> str:
        return f"<xsfa.VarianceComponent {self.ranks}>"

    def _mode(self, dim: Hashable) -> Mode:
        return Mode(self._record, dim, self._number)


def only_mode(record: Record, dim: Hashable) -> Mode:
    """Return a mode of the one component that is not noise."""
    if (count := len(record.components)) > 1:
        raise InputError(
            f"This fit has {count} components, each with its own covariance of {dim!r}. Ask one of "
            f"them, as in fit.variance_components[0].covariance({dim!r})."
        )
    return Mode(record, dim)


def decomposed(record: Record) -> Any:
    """Return each component's expected share of the residuals."""
    target = target_of(record)
    if isinstance(target, SumTarget):
        shares = target.shares()[: len(record.components)]
    else:
        shares = np.stack([target.component(0)])
    return record.modelled_outlet.cells(
        record.layout.labelled(shares, "component"), Measure.DIFFERENCE
    )
