"""One mode of one component of a fit, with labels: its covariance, factors and scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.core.covariance import Covariance, normalized
from xsfa.core.covariance.explained import score_weights
from xsfa.core.covariance.structures import Age, Full, Structure
from xsfa.core.covariance.structures.ordered.cohort import along_one_axis
from xsfa.core.inference.rotations import ROTATIONS, Factors, aligned, rotated
from xsfa.errors import ConvergenceWarning, InputError
from xsfa.model.boundary.outlet import as_precise_as
from xsfa.model.boundary.units import Measure
from xsfa.model.layout import Key, relabelled
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.spec.cohorts import OfCohort
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.options import checked_flag
from xsfa.model.spec.ranks import rank_text
from xsfa.model.warning import warn_caller


class Quantity(NamedTuple):
    """How to compute a result from a structure, how to label it, and its fitted value."""

    of: Callable[[Structure], np.ndarray]
    labelled: Callable[[np.ndarray], xr.DataArray]
    fitted: np.ndarray

    @property
    def estimate(self) -> xr.DataArray:
        """The fitted value, with its labels."""
        return self.labelled(self.fitted)


@dataclass(frozen=True, eq=False)
class Mode:
    """The mode that `key` names, in the covariance's `component` of that number."""

    record: Record
    key: Key
    component: int = 0

    def covariance(self, normalize: bool = False) -> Quantity:
        """Return the matrix, averaged over the other dims or with a trace of one."""

        def of(structure: Structure) -> np.ndarray:
            matrix = structure.matrix() * self._spreads[:, None] * self._spreads
            return matrix / np.trace(matrix) if normalize else matrix

        return self._square(of, Measure.NUMBER if normalize else Measure.VARIANCE)

    def correlation(self, partial: bool = False) -> Quantity:
        """Return the correlations between the labels, perhaps given all the others."""
        if checked_flag("partial", partial) and not self.structure.is_definite:
            raise InputError(
                f"Some labels of {self.key!r} determine the others in this component, so they "
                "have no partial correlations. Ask another component, or leave partial out."
            )
        return self._square(lambda mode: correlations(mode.matrix(), partial), Measure.NUMBER)

    def loadings(
        self, rotation: str | None = None, unstack: bool = False, standardized: bool = False
    ) -> Quantity:
        """Return the loadings by label and factor."""
        factors = self._rotation(rotation, standardized)
        spreads = 1 if standardized else self._spreads[:, None]
        measure = Measure.NUMBER if standardized else Measure.DIFFERENCE
        return self._by_label(lambda x: factors(x).loadings * spreads, measure, "factor", unstack)

    def uniquenesses(self, unstack: bool = False, standardized: bool = False) -> Quantity:
        """Return what the factors leave of each label's variance."""
        spreads = 1 if standardized else self._spreads**2
        measure = Measure.NUMBER if standardized else Measure.VARIANCE
        return self._by_label(
            lambda mode: self._factors(mode, standardized)[1] * spreads, measure, None, unstack
        )

    def factor_correlation(
        self, rotation: str | None = None, standardized: bool = False
    ) -> Quantity:
        """Return the correlations between the factors."""
        factors = self._rotation(rotation, standardized)
        fitted = factors(self.structure).correlations
        coords = {self.record.layout.new_name(n): range(len(fitted)) for n in ("factor", "factor2")}
        return Quantity(
            lambda mode: factors(mode).correlations,
            lambda matrix: xr.DataArray(matrix, coords, name="factor_correlation"),
            fitted,
        )

    def explained_variance(
        self, rotation: str | None = None, standardized: bool = False
    ) -> xr.DataArray:
        """Return each factor's share of the mode's variance."""
        total = self.structure.size if standardized else self.structure.variances.sum()
        shares = self._rotation(rotation, standardized)(self.structure).variances / total
        factor = self.record.layout.new_name("factor")
        return xr.DataArray(shares, {factor: np.arange(len(shares))}, name="explained_variance")

    def scores(self, rotation: str | None, data: Any, standardized: bool) -> xr.DataArray:
        """Return the conditional mean of the latent factors, for the fitted array or a new one."""
        factors = self._rotation(rotation, standardized)(self.structure)
        sd = np.sqrt(self.structure.variances)[:, None] if standardized else 1
        weights = score_weights(self.structure, sd * factors.loadings @ factors.correlations)
        target = Target(self.record, data)
        layout, axis = target.layout, self._axis
        values = np.tensordot(weights, target.shares()[self.component], (0, axis))
        for place, other in enumerate(np.delete(range(len(layout.shape)), axis), 1):
            values = layout.widened(values, other, place)

        own, data = layout.groups[axis], target.outlet.data
        others = [dim for dim in layout.dims if dim not in own]
        factor = layout.new_name("factor")
        values = values.reshape(len(values), *(layout.frame.sizes[dim] for dim in others))
        rest = data.drop_vars([name for name, x in data.coords.items() if set(x.dims) & set(own)])
        rest = rest.isel(dict.fromkeys(own, 0))
        picks = {dim: picks for dim, picks in target.picks.items() if dim in others}
        variable = xr.Variable([factor, *others], values).isel(picks).transpose(factor, *rest.dims)
        if data.chunks is not None:
            variable = variable.chunk({dim: data.chunksizes[dim] for dim in others})
        labelled = as_precise_as(relabelled(variable.data, rest, variable.dims), data)
        labelled = labelled.assign_coords({factor: np.arange(len(values))})
        return target.outlet.parameter(target.outlet.scale.masked(labelled), Measure.NUMBER)

    @cached_property
    def _axis(self) -> int:
        return self.record.layout.axis(self.key)

    @cached_property
    def structure(self) -> Structure:
        """The fitted mode."""
        return self.within(self.record.model.covariance)

    def within(self, covariance: Covariance) -> Structure:
        """Return this mode of a covariance, scaled by the mean variance of all the others."""
        component = covariance.components[self.component]
        mode = component.modes[self._axis]
        if isinstance(mode, Age):
            mode = Full(along_one_axis(component.modes, self._axis))
        return normalized(mode).scaled(component.mean_variance)

    @cached_property
    def _spreads(self) -> np.ndarray:
        """What takes each label back to its own units, if a Dataset's variables are among them."""
        layout, spread = self.record.layout, self.record.scale.spread
        if spread is None or not set(spread.dims) <= set(layout.groups[self._axis]):
            return np.ones(1)
        return layout.on_axis(spread.variable, self._axis)

    def _square(self, of: Callable[[Structure], np.ndarray], measure: Measure) -> Quantity:
        layout, outlet = self.record.layout, self.record.modelled_outlet
        size = layout.whole_shape[self._axis]
        what = f"The covariance of {self.key!r} ({size:,} labels)"
        require_room(2 * size**2, what, "Use loadings() and uniquenesses(), which hold the same.")
        return Quantity(
            of,
            lambda matrix: outlet.parameter(layout.square(matrix, self._axis), measure),
            of(self.structure),
        )

    def _by_label(
        self,
        of: Callable[[Structure], np.ndarray],
        measure: Measure,
        column: str | None,
        unstack: bool,
    ) -> Quantity:
        layout, outlet = self.record.layout, self.record.modelled_outlet
        return Quantity(
            of,
            lambda x: outlet.parameter(layout.by_label(x, self._axis, column, unstack), measure),
            of(self.structure),
        )

    def _rotation(self, rotation: str | None, standardized: bool) -> Callable[[Structure], Factors]:
        """Return the map from a structure to its rotated factors, in line with the fitted ones."""
        if rotation not in ROTATIONS:
            names = f"{listing(ROTATIONS[:-1])} or {ROTATIONS[-1]!r}"
            raise InputError(f"rotation must be {names}, not {rotation!r}.")
        fitted = rotated(self._factors(self.structure, standardized)[0], rotation)
        if not fitted.settled:
            warn_caller(
                f"The {rotation} rotation did not settle. The loadings give the right covariance, "
                "but may not be the simplest. Use fewer factors, or another rotation.",
                ConvergenceWarning,
            )

        def factors(structure: Structure) -> Factors:
            if structure is self.structure:
                return fitted
            own = rotated(self._factors(structure, standardized)[0], rotation)
            return aligned(own, fitted.loadings, reorder=rotation != "triangular")

        return factors

    def _factors(self, structure: Structure, standardized: bool) -> tuple[np.ndarray, np.ndarray]:
        rank = self.record.components[self.component].get(self.record.layout.keys[self._axis])
        if isinstance(rank, OfCohort) or (found := structure.factors()) is None:
            raise InputError(
                f"{self.key!r} has no factors: its structure is "
                f"{rank_text(rank, structure.size)}. Use covariance({self.key!r}), or fit "
                "again with a number of factors for it in ranks."
            )
        if checked_flag("standardized", standardized):
            return found[0] / np.sqrt(structure.variances)[:, None], found[1] / structure.variances
        return found


def correlations(covariance: np.ndarray, partial: bool = False) -> np.ndarray:
    """Return the correlations of a covariance matrix, or those given all other labels."""
    sd = np.sqrt(covariance.diagonal())
    matrix = np.clip(covariance / np.outer(sd, sd), -1, 1)
    if partial:
        inverse = np.linalg.inv(matrix)
        matrix = -correlations(inverse + inverse.T)
    np.fill_diagonal(matrix, 1)
    return matrix
