"""Everything that a fit knows, as plain data. `Fit` presents it, and storage writes it."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import Known
from xsfa.core.calibration.baselines import Check
from xsfa.core.calibration.calibration import Calibration
from xsfa.core.covariance.structures import Prior
from xsfa.core.learning.sampler.draws import Draws
from xsfa.core.mean.coefficients import Report
from xsfa.core.model import Model
from xsfa.model.boundary.form import Form
from xsfa.model.boundary.outlet import Outlet
from xsfa.model.boundary.scale import Scale
from xsfa.model.layout import Key, Layout
from xsfa.model.spec.mean import Mean
from xsfa.model.spec.measurement import Measurement
from xsfa.model.spec.problem import centred_values
from xsfa.model.spec.ranks import Rank, is_ordered


@dataclass(frozen=True, eq=False)
class Climb:
    """How an ascent went. `loglik_error` is the standard error of the history's level."""

    algorithm: str
    history: np.ndarray
    loglik_error: float
    converged: bool
    moving_axis: int
    loglik: float | None = None  # where a search ended, if it knew


@dataclass(frozen=True, eq=False)
class Sampling:
    """A sampler's priors, by term and axis, and its draws."""

    priors: tuple[tuple[Prior, ...], ...]
    draws: Draws


@dataclass(frozen=True, eq=False)
class Summed:
    """What only a fit by the gradient has. Its `Climb` holds gains, and no log-likelihoods.

    `effect_variances` holds, by axis, the variance of the mean at labels without data.
    """

    components: tuple[dict[Key, Rank], ...]
    has_noise: bool
    robust: bool
    is_generalised: bool
    effect_variances: tuple[np.ndarray, ...]
    check: Check | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """A fit has a `climb` or a `sampling`. `notes` are sentences for its summary.

    `data` are plain, masked and in their own units. `kept` is as in `Layout`, and `outside` counts
    the kept cells that do not exist. `stated_parameters` is the count with which a fit of format
    1 was saved. An updated fit's parameters were `learned_from` so many cells of another array.
    """

    data: xr.DataArray
    ranks: dict[Key, Rank]
    mean: Mean
    model: Model
    observed: int
    seed: int
    climb: Climb | None = None
    sampling: Sampling | None = None
    calibration: Calibration | None = None
    selection: xr.Dataset | None = None
    notes: tuple[str, ...] = ()
    stated_parameters: int | None = None
    scale: Scale = field(default_factory=Scale)
    form: Form = field(default_factory=Form)
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    outside: int = 0
    log_jacobian: float = 0.0
    summed: Summed | None = None
    measurement: Measurement = field(default_factory=Measurement)
    learned_from: int | None = None

    @property
    def components(self) -> tuple[dict[Key, Rank], ...]:
        """The ranks of each component but the noise."""
        return (self.ranks,) if self.summed is None else self.summed.components

    @property
    def has_noise(self) -> bool:
        """Whether the covariance's last component is a noise term."""
        return len(self.model.covariance.components) > len(self.components)

    def is_ordered_along(self, dim: Key) -> bool:
        """Say whether any component has an ordered structure along a dim."""
        return any(is_ordered(component.get(dim)) for component in self.components)

    @cached_property
    def layout(self) -> Layout:
        """The data's dims as axes."""
        return Layout(self.data, self.ranks, self.kept)

    @property
    def outlet(self) -> Outlet:
        """The way out for results."""
        return Outlet(self.data, self.scale, self.form)

    @property
    def modelled_outlet(self) -> Outlet:
        """The way out for results on the model's scale, which for counts is that of log rates."""
        return self.outlet if self.measurement.exposure is None else self.outlet.for_rates()

    @cached_property
    def report(self) -> Report:
        """The map to reported coefficients."""
        return Report(self.model.design)

    @property
    def values(self) -> Any:
        """The data on the model's scale and by axis, less any known mean.

        Counts are log rates, with half a count in place of none.
        """
        array = self.scale.inward(self.data)
        if self.measurement.exposure is None:
            return centred_values(array, self.layout, self.mean)
        counts, _, exposure = self.measurement.cells(array, self.layout, self.mean)
        return np.log(np.where(counts == 0, 0.5, counts) / exposure)

    def mean_at(self, frame: xr.DataArray, known: Known | None = None) -> xr.DataArray:
        """Return the fitted mean at other labels, as `Mean.at` does."""
        return self.mean.at(frame, self.layout, self.model.coefficients, known)

    @property
    def n_parameters(self) -> int:
        """The number of parameters, in the mean and the covariance."""
        return self.stated_parameters or self.model.design.rank + self.model.covariance.n_parameters

    @property
    def has_gaps(self) -> bool:
        """Whether any cell of the model's array is missing, or does not exist."""
        return self.observed < prod(self.layout.shape)
