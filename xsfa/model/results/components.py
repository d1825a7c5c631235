"""The components of a fit's covariance, and each one's share of the data."""

from math import prod
from typing import Any

from xsfa.model.boundary.units import Measure
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.results.members import Covariances
from xsfa.model.spec.cohorts import as_given


class VarianceComponent(Covariances):
    """One separable part of a fit's covariance, as `Fit.variance_components` holds them.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
    >>> shared, own = y.sfa.fit(
    ...     [{"country": "common", "period": "trend", "age": 1}, {"period": "ar1", "age": 1}]
    ... ).variance_components
    >>> float(shared.correlation("country").min().round(6))
    1.0
    """

    _number: int

    def __init__(self, _record: Record, _number: int) -> None:
        self._record, self._number = _record, _number

    @property
    def ranks(self) -> dict[Any, Any]:
        """The structure of each dim that it names."""
        return as_given(self._record.components[self._number])

    @property
    def total_variance(self) -> float:
        """The sum of all cells' variances.

        Its covariance is this times the Kronecker product of the normalized covariances,
        unless it is a cohort's.
        """
        component = self._record.model.covariance.components[self._number]
        return prod(component.shape) * component.mean_variance

    def __repr__(self) -> str:
        return f"<xsfa.VarianceComponent {self.ranks}>"


def decomposed(record: Record) -> Any:
    """Return each component's expected share of the residuals."""
    shares = Target(record).shares()[: len(record.components)]
    return record.modelled_outlet.cells(
        record.layout.labelled(shares, "component"), Measure.DIFFERENCE
    )
