"""The members by which a fit, or one component of it, describes and tests its covariance."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from xsfa.errors import InputError
from xsfa.model.boundary.form import Data, Form
from xsfa.model.record import Record
from xsfa.model.results import describing
from xsfa.model.results.modes import Mode
from xsfa.model.spec.options import checked_fraction


class Covariances:
    """What a `Fit` and a `VarianceComponent` share. A fit has no `_number`."""

    _record: Record
    _number: int | None = None

    def covariance(self, dim: Hashable, normalize: bool = False) -> xr.DataArray:
        """Return one mode's covariance, in the data's units, averaged over the other dims.

        Parameters
        ----------
        dim : hashable
            A dim, or the tuple that names a merged mode.
        normalize : bool
            Scale the matrix so that its trace is one.

        Returns
        -------
        DataArray
            With dims ``(dim, dim + "2")``.
        """
        return self._mode(dim).covariance(normalize)

    def correlation(self, dim: Hashable) -> xr.DataArray:
        """Return the correlations between the labels of `dim`, by ``(dim, dim + "2")``."""
        return self._mode(dim).correlation()

    def loadings(
        self, dim: Hashable, rotation: str | None = None, *, unstack: bool = False
    ) -> xr.DataArray:
        """Return one mode's factor loadings.

        Times their transpose, plus the uniquenesses, they give ``covariance(dim)``. A diagonal
        mode has no factors, and an unstructured one has as many as labels.

        Parameters
        ----------
        dim : hashable
            A dim, or the tuple that names a merged mode.
        rotation : {None, "varimax", "triangular"}
            None gives orthogonal columns. These and the varimax ones come strongest first, each
            with its largest loading positive. Triangular ones are zero above a positive diagonal.
        unstack : bool
            Lay a merged mode out on its own dims, as a map. Labels with no data are NaN.

        Returns
        -------
        DataArray
            With dims ``(dim, "factor")``.
        """
        return self._mode(dim).loadings(rotation, unstack)

    def uniquenesses(self, dim: Hashable, *, unstack: bool = False) -> xr.DataArray:
        """Return the variance of each label of `dim` that its factors leave unexplained."""
        return self._mode(dim).uniquenesses(unstack)

    def explained_variance(self, dim: Hashable, rotation: str | None = None) -> xr.DataArray:
        """Return each factor's share of the variance of `dim`'s labels, by ``factor``.

        The uniquenesses have the rest. A Dataset's variables count alike, whatever their units.
        """
        return self._mode(dim).explained_variance(rotation)

    def scores(
        self, dim: Hashable, rotation: str | None = None, *, data: Data | None = None
    ) -> xr.DataArray:
        """Return the expected latent factors of `dim`, by ``factor`` and the other dims.

        They go with ``loadings(dim, rotation)``. `data` is a new array, as for `impute`.
        """
        return self._mode(dim).scores(rotation, data)

    def _mode(self, dim: Hashable) -> Mode:
        if self._number is None and (count := len(self._record.components)) > 1:
            raise InputError(
                f"This fit has {count} components, each with its own covariance of {dim!r}. Ask "
                f"one of them, as in fit.variance_components[0].covariance({dim!r})."
            )
        return Mode(self._record, dim, self._number or 0)


class Diagnostics(Covariances):
    """What only a whole fit can answer."""

    def mode_tests(self, alpha: float = 0.05) -> xr.Dataset:
        """Test each modelled mode against an unstructured covariance.

        The chi-square reference ignores the fitted parameters, so the tests are conservative. A
        mode with no more fibres than labels, or with over 2,000 labels, has no test, and NaN.

        Parameters
        ----------
        alpha : float
            The level of the critical values.

        Returns
        -------
        Dataset
            ``statistic``, ``df``, ``critical`` and ``pvalue`` by ``mode``.
        """
        return describing.mode_tests(self._record, checked_fraction("alpha", alpha))

    @property
    def plot(self) -> Any:
        """The fit's plots; see :class:`xsfa.plot.FitPlots`."""
        from xsfa.plot import FitPlots  # which is built on this class

        fit: Any = self
        if not self._record.form.units and self._record.form.dataset is None:
            return FitPlots(fit)
        return FitPlots(type(fit)(replace(self._record, form=Form())))
