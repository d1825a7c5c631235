"""One mode of one component of a fit, with labels: its covariance, factors and scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core.covariance import normalized
from xsfa.core.covariance.explained import score_weights
from xsfa.core.covariance.structures import Structure
from xsfa.errors import InputError
from xsfa.model.boundary.outlet import as_precise_as
from xsfa.model.boundary.units import Measure
from xsfa.model.layout import Key, relabelled
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.results.rotations import rotated
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.ranks import rank_text


@dataclass(frozen=True, eq=False)
class Mode:
    """The mode that `key` names, in the covariance's `component` of that number."""

    record: Record
    key: Key
    component: int = 0

    def covariance(self, normalize: bool = False) -> xr.DataArray:
        """Return the matrix, averaged over the other dims or with a trace of one."""
        matrix = self._matrix()
        matrix = matrix * self._spreads[:, None] * self._spreads
        if normalize:
            return self._square(matrix / np.trace(matrix), Measure.NUMBER)
        return self._square(matrix, Measure.VARIANCE)

    def correlation(self) -> xr.DataArray:
        """Return the correlations between the labels."""
        matrix = self._matrix()
        sd = np.sqrt(matrix.diagonal())
        correlation = np.clip(matrix / np.outer(sd, sd), -1, 1)
        np.fill_diagonal(correlation, 1)
        return self._square(correlation, Measure.NUMBER)

    def loadings(self, rotation: str | None = None, unstack: bool = False) -> xr.DataArray:
        """Return the loadings by label and factor."""
        loadings = self._factors(rotation)[0] * self._spreads[:, None]
        labelled = self.record.layout.by_label(loadings, self._axis, "factor", unstack)
        return self.record.modelled_outlet.parameter(labelled, Measure.DIFFERENCE)

    def uniquenesses(self, unstack: bool = False) -> xr.DataArray:
        """Return what the factors leave of each label's variance."""
        uniquenesses = self._factors()[1] * self._spreads**2
        labelled = self.record.layout.by_label(uniquenesses, self._axis, unstack=unstack)
        return self.record.modelled_outlet.parameter(labelled, Measure.VARIANCE)

    def explained_variance(self, rotation: str | None = None) -> xr.DataArray:
        """Return each factor's share of the mode's variance."""
        shares = (self._factors(rotation)[0] ** 2).sum(0) / self._structure.variances.sum()
        factor = self.record.layout.new_name("factor")
        return xr.DataArray(shares, {factor: np.arange(len(shares))}, name="explained_variance")

    def scores(self, rotation: str | None = None, data: Any = None) -> xr.DataArray:
        """Return the conditional mean of the latent factors, for the fitted array or a new one."""
        weights = score_weights(self._structure, self._factors(rotation)[0])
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
    def _structure(self) -> Structure:
        """The mode, scaled by the mean variance of all the others."""
        component = self.record.model.covariance.components[self.component]
        return normalized(component.modes[self._axis]).scaled(component.mean_variance)

    @cached_property
    def _spreads(self) -> np.ndarray:
        """What takes each label back to its own units, if a Dataset's variables are among them."""
        layout, spread = self.record.layout, self.record.scale.spread
        if spread is None or not set(spread.dims) <= set(layout.groups[self._axis]):
            return np.ones(1)
        return layout.on_axis(spread.variable, self._axis)

    def _matrix(self) -> np.ndarray:
        size = self.record.layout.whole_shape[self._axis]
        what = f"The covariance of {self.key!r} ({size:,} labels)"
        require_room(2 * size**2, what, "Use loadings() and uniquenesses(), which hold the same.")
        return self._structure.matrix()

    def _square(self, matrix: np.ndarray, measure: Measure) -> xr.DataArray:
        return self.record.modelled_outlet.parameter(
            self.record.layout.square(matrix, self._axis), measure
        )

    def _factors(self, rotation: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        if (found := self._structure.factors()) is None:
            rank = self.record.components[self.component].get(self.record.layout.keys[self._axis])
            raise InputError(
                f"{self.key!r} has no factors: its structure is "
                f"{rank_text(rank, self._structure.size)}. Use covariance({self.key!r}), or fit "
                "again with a number of factors for it in ranks."
            )
        return rotated(found[0], rotation), found[1]
