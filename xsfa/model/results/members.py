"""The members by which a fit, or one component of it, describes and tests its covariance."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.boundary.form import Data
from xsfa.model.record import Record
from xsfa.model.results.assumptions import Resampling, mode_tests, separability_test
from xsfa.model.results.intervals import interval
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
        return self._mode(dim).covariance(normalize).estimate

    def correlation(self, dim: Hashable, partial: bool = False) -> xr.DataArray:
        """Return the correlations between the labels of `dim`, by ``(dim, dim + "2")``.

        With `partial`, each is that of two labels given all the others.
        """
        return self._mode(dim).correlation(partial).estimate

    def loadings(
        self,
        dim: Hashable,
        rotation: str | None = None,
        *,
        unstack: bool = False,
        standardized: bool = False,
    ) -> xr.DataArray:
        """Return one mode's factor loadings.

        With the `factor_correlation` ``C``, ``L @ C @ L.T`` plus the uniquenesses is
        ``covariance(dim)``. A diagonal mode has no factors, and an unstructured one has as many as
        labels.

        Parameters
        ----------
        dim : hashable
            A dim, or the tuple that names a merged mode.
        rotation : {None, "varimax", "oblimin", "promax", "triangular"}
            None gives orthogonal columns. Oblimin (direct quartimin) and promax (of power 4) let
            the factors correlate. Only promax uses Kaiser's normalization, for its start. Factors
            come strongest first, each with its largest loading positive, but triangular ones are
            zero above a positive diagonal.
        unstack : bool
            Lay a merged mode out on its own dims, as a map. Labels with no data are NaN.
        standardized : bool
            Divide each label by its standard deviation before rotating, so that no label's units
            matter. Give the same to the other methods, for the same factors.

        Returns
        -------
        DataArray
            With dims ``(dim, "factor")``.
        """
        return self._mode(dim).loadings(rotation, unstack, standardized).estimate

    def uniquenesses(
        self, dim: Hashable, *, unstack: bool = False, standardized: bool = False
    ) -> xr.DataArray:
        """Return the variance of each label of `dim` that its factors leave, or its share."""
        return self._mode(dim).uniquenesses(unstack, standardized).estimate

    def factor_correlation(
        self, dim: Hashable, rotation: str | None = None, *, standardized: bool = False
    ) -> xr.DataArray:
        """Return the correlations of the factors of `loadings`, by ``(factor, factor2)``."""
        return self._mode(dim).factor_correlation(rotation, standardized).estimate

    def explained_variance(
        self, dim: Hashable, rotation: str | None = None, *, standardized: bool = False
    ) -> xr.DataArray:
        """Return each factor's share of the variance of `dim`'s labels, by ``factor``.

        The uniquenesses have the rest. A Dataset's variables count alike, whatever their units,
        and with `standardized` so do all labels, as in the summary.
        """
        return self._mode(dim).explained_variance(rotation, standardized)

    def scores(
        self,
        dim: Hashable,
        rotation: str | None = None,
        *,
        data: Data | None = None,
        standardized: bool = False,
    ) -> xr.DataArray:
        """Return the expected latent factors of `dim`, by ``factor`` and the other dims.

        They go with the `loadings` of the same arguments. `data` is a new array, as for `impute`.
        """
        return self._mode(dim).scores(rotation, data, standardized)

    def interval(
        self,
        name: str,
        dim: Hashable,
        level: float = 0.95,
        *,
        resamples: int = 200,
        seed: int | np.random.Generator | None = 0,
        progress: bool | None = None,
        **arguments: Any,
    ) -> xr.Dataset:
        """Return the result of another method, with an interval for each entry.

        Under ``"bayes"`` the bounds are posterior quantiles. Under ``"ml"`` they are bias-corrected
        percentiles of a parametric bootstrap, which runs on any dask client and is kept for the
        next call. Each draw is rotated as the estimate is, and then takes the order and signs of
        its factors. The ranks count as known. A sum has no intervals.

        Parameters
        ----------
        name : {"loadings", "uniquenesses", "correlation", "covariance", "factor_correlation"}
            The method.
        dim : hashable
            A dim, or the tuple that names a merged mode.
        level : float
            The share of true values that the intervals should cover.
        resamples : int
            The number of refits. Of a posterior, up to five times as many draws are used.
        seed, progress
            As for :func:`xsfa.fit`.
        **arguments
            Those of the method, such as `rotation` and `standardized`.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``, each shaped as the method's result.

        Examples
        --------
        >>> import numpy as np
        >>> import xsfa
        >>> y = xsfa.simulate({"person": 400, "item": np.eye(4) + 1})
        >>> found = y.sfa.fit({"item": 1}).interval("loadings", "item", resamples=50)
        >>> bool((found.lower > 0.6).all() and (found.upper < 1.4).all())
        True
        """
        level, resampling = checked_fraction("level", level), Resampling(resamples, seed, progress)
        return interval(self._mode(dim), name, level, resampling, arguments)

    @property
    def plot(self) -> Any:
        """The plots; see :class:`xsfa.plot.FitPlots`. Those of the data are the whole fit's."""
        from xsfa.plot import FitPlots  # which is built on this class

        return FitPlots(self)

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

        Read ``pvalue_adjusted``, which allows for the fitted parameters, for few fibres and for
        gaps. The other columns are those of Fosdick and Hoff, whose test ignores these and is
        very conservative. A mode with no more fibres than labels, or with over 2,000 labels, has
        no test, and NaN. Nor has an unstructured mode an adjusted one.

        Parameters
        ----------
        alpha : float
            The level of the critical values.

        Returns
        -------
        Dataset
            ``statistic``, ``df``, ``critical``, ``pvalue``, ``df_adjusted`` and
            ``pvalue_adjusted`` by ``mode``.
        """
        return mode_tests(self._record, checked_fraction("alpha", alpha))

    def separability_test(
        self,
        *,
        resamples: int = 200,
        seed: int | np.random.Generator | None = 0,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Test, for each pair of modes, that their joint covariance is a Kronecker product.

        The statistic measures the covariance that whitening by both modes leaves, with the other
        dims as replicates. A long ``"ar1"`` mode is tested on its pairs of neighbours. The p-value
        is from a parametric bootstrap, so tails much heavier than the normal's also make it small.

        Parameters
        ----------
        resamples : int
            The number of refits. The least p-value is ``1 / (resamples + 1)``.
        seed, progress
            As for :func:`xsfa.fit`.

        Returns
        -------
        Dataset
            ``statistic`` and ``pvalue`` by ``pair``.

        Examples
        --------
        >>> import numpy as np
        >>> import xsfa
        >>> y = xsfa.simulate({"day": 100, "site": np.eye(3) + 1, "measure": np.eye(2)})
        >>> y[:, :, 0] = xsfa.simulate({"day": 100, "site": 3}, seed=1)  # sites that are unrelated
        >>> fit = y.sfa.fit({"site": "full", "measure": "full"})
        >>> fit.separability_test(resamples=49).pvalue.to_series().to_dict()
        {'site, measure': 0.02}
        """
        return separability_test(self._record, Resampling(resamples, seed, progress))
