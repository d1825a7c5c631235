"""The `Fit` class: the public face of a record."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsfa.core import limits
from xsfa.core.runtime.threads import single_threaded
from xsfa.errors import InputError, PoorModelWarning
from xsfa.model.boundary.form import Data
from xsfa.model.boundary.units import Measure
from xsfa.model.forecasting.ahead import forecast_of
from xsfa.model.forecasting.horizon import HorizonArgument
from xsfa.model.predicting.target import Target
from xsfa.model.record import Record
from xsfa.model.results import describing
from xsfa.model.results.components import VarianceComponent, decomposed
from xsfa.model.results.html import summary_html
from xsfa.model.results.inference_data import to_arviz
from xsfa.model.results.members import Diagnostics
from xsfa.model.results.posterior import Mixing, check_mixing, posterior_draws, prior_draws
from xsfa.model.results.summary import Summary, summarize
from xsfa.model.spec.cohorts import as_given
from xsfa.model.spec.options import checked_count, checked_fraction, checked_seed
from xsfa.model.storage.files import read_record, write_record
from xsfa.model.updating.surprises import shock_message
from xsfa.model.updating.update import updated
from xsfa.model.warning import warn_caller


class Fit(Diagnostics):
    """A fitted model, as :func:`xsfa.fit` and :func:`xsfa.load` return it.

    Under ``method="bayes"``, predictions average over the posterior, and the other members
    describe one point estimate: the posterior mean of the coefficients and, for each mode, the
    member of its structure nearest to its posterior mean covariance. With ``noise=True`` the
    covariance members describe the signal.

    Outputs keep the array's dim order, coordinates and name, and those attrs and units that are
    true of them. Those shaped like the array are lazy if it is, float32 if it is, and Datasets if
    it is one. A new dim whose name the array already uses gets a trailing underscore. Under a
    `transform`, predictions and draws are in the data's units, and the mean, residuals,
    coefficients and covariances are those of the transformed values.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
    >>> fit = y.sfa.fit({"period": "ar1", "age": "full"})
    >>> fit.correlation("age").dims
    ('age', 'age2')
    >>> bool(fit.impute().notnull().all())
    True
    """

    def __init__(self, _record: Record) -> None:
        self._record = _record

    @property
    def data(self) -> Any:
        """The array or Dataset that was fitted, with NaN outside `where`."""
        return self._record.outlet.presented(self._record.data.copy(), Measure.VALUE)

    @property
    def method(self) -> str:
        """``"ml"`` or ``"bayes"``."""
        return "ml" if self._record.sampling is None else "bayes"

    @property
    def ranks(self) -> Any:
        """The structure of each modelled dim, with what was selected in place of ``"auto"``.

        For a sum it is a list, with a mapping for each component.
        """
        components = list(map(as_given, self._record.components))
        return components if len(components) > 1 else components[0]

    @property
    def variance_components(self) -> tuple[VarianceComponent, ...]:
        """The covariance's components, in the order of `ranks` and without any noise."""
        count = len(self._record.components)
        return tuple(VarianceComponent(self._record, number) for number in range(count))

    def decompose(self) -> Any:
        """Return each of the `variance_components`' share of the data, along ``component``.

        The shares add up to the data less their `mean` and any noise, with the gaps filled. They
        are on the scale of any transform, and for counts on that of the log rate.

        Examples
        --------
        >>> import xsfa
        >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
        >>> fit = y.sfa.fit([{"country": "common", "period": "trend"}, {"period": "ar1", "age": 1}])
        >>> float(abs(fit.mean + fit.decompose().sum("component") - y).max()) < 1e-6
        True
        """
        return decomposed(self._record)

    @property
    def converged(self) -> bool:
        """Whether the ascent converged, or the chains mixed."""
        if self._mixing is not None:
            return not self._mixing.unmixed
        return self._record.climb is not None and self._record.climb.converged

    @property
    def n_parameters(self) -> int:
        """The number of identified parameters, in the mean and the covariance."""
        return self._record.n_parameters

    @property
    def loglik(self) -> float:
        """The log density of the observed cells in the data's units, constants included.

        It includes a transform's Jacobian, so that transforms can be compared. Zeros under
        ``"sqrt"`` have none: with any of those, compare only fits that use ``"sqrt"``.
        """
        return self._loglik[0] + self._record.log_jacobian

    @property
    def loglik_error(self) -> float:
        """The Monte Carlo standard error of `loglik`: zero unless the gaps are very many."""
        return self._loglik[1]

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, counting observed cells. Lower is better."""
        return float(np.log(self._record.observed) * self.n_parameters - 2 * self.loglik)

    @property
    def history(self) -> xr.DataArray | None:
        """The log-likelihood after each ``sweep`` of the ascent; None under ``"bayes"``.

        That of a sum includes the gains in its weak prior. An updated fit has none.
        """
        if self._record.climb is None or self._record.learned_from:
            return None
        history = self._record.climb.history
        history = history + (self._loglik[0] - history[-1]) + self._record.log_jacobian
        return xr.DataArray(history, dims="sweep", name="loglik")

    @property
    def total_variance(self) -> float:
        """The sum of all cells' variances.

        The array's covariance is this times the Kronecker product of the normalized covariances.
        """
        return sum(component.total_variance for component in self.variance_components)

    @property
    def mean(self) -> Any:
        """The fitted mean of every cell."""
        return describing.mean(self._record)

    def residuals(self, whiten: bool = False) -> Any:
        """Return the data less the mean, with NaN in the gaps.

        Parameters
        ----------
        whiten : bool
            Remove the fitted covariance too. Under the model, what is left of a complete array is
            independent and standard normal. Gaps enter at their conditional mean. For a sum or
            for counts, it is each cell's standardised error when all the others predict it.
        """
        return describing.residuals(self._record, whiten)

    @property
    def coefficients(self) -> xr.Dataset:
        """The mean's ``estimate`` and ``se`` by ``term``.

        A column that earlier ones make redundant is left out. Under ``"ml"`` the standard errors
        take the covariance as known; under ``"bayes"`` they are posterior standard deviations.
        On a dask array too large to load, gaps widen each one as they would if cells were
        independent, which overstates it where the observed cells predict the gaps well.
        """
        return self._coefficients.copy(deep=True)

    @property
    def noise_variance(self) -> Any:
        """Each cell's noise variance; None without ``noise=True``."""
        return describing.noise_variance(self._record)

    def impute(self, data: Data | None = None) -> Any:
        """Return the array with its NaNs filled and every observed value untouched.

        Parameters
        ----------
        data : DataArray or Dataset, optional
            A new array to fill, aligned by label. It may lack labels of the fit, and may have new
            ones along dims that are neither in `ranks` nor in the mean.
        """
        return Target(self._record, data).impute()

    def predict(
        self, data: Data | None = None, level: float = 0.95, signal: bool = False
    ) -> xr.Dataset:
        """Return an estimate and an interval for every cell.

        Parameters
        ----------
        data : DataArray or Dataset, optional
            A new array, as for `impute`.
        level : float
            The share of true values that the intervals should cover.
        signal : bool
            Predict every cell without its noise or, in a fit that has no noise term, as the mean
            plus what the factors explain. Otherwise an observed cell is its own estimate, with
            ``sd`` 0.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``, each shaped like the array. Under a
            `transform` the estimate is the median. A Dataset's variables have the four along
            ``statistic``. With an `exposure` they are of the rate, in every cell.
        """
        return Target(self._record, data).predict(checked_fraction("level", level), signal)

    def forecast(
        self,
        horizon: HorizonArgument,
        level: float = 0.95,
        draws: int = 0,
        seed: int | np.random.Generator | None = 0,
        *,
        drift: Data | float | None = None,
        given: Data | None = None,
    ) -> xr.Dataset:
        """Return estimates, intervals and joint paths at new labels of one ordered dim.

        Intervals carry the doubt in any drift, whether a structure or the mean holds it. Effects
        for the dim's labels are forecast as a series of their own. A covariate or known mean must
        have been given with the new labels among its own. A `variance` that was not is taken to
        stay as it last was. The result is in memory.

        Parameters
        ----------
        horizon : mapping
            One dim, and a number of steps beyond its highest label, or labels. Those may also lie
            before, between or on the fitted ones.
        level : float
            The share of true values that the intervals should cover.
        draws : int
            The number of paths.
        seed : int
            The same seed gives the same paths.
        drift : float or DataArray, optional
            The change for each step in the long run, on the model's scale: -0.0125 for log rates
            that fall by 1.25% a step. It may vary along the other dims, and NaN leaves a series
            alone. The slope turns to it from today's, over about a fifth of the past's length.
            The intervals move with the estimate, and keep their widths.
        given : DataArray or Dataset, optional
            Values at some new labels, in the units of ``estimate``, with NaN where none is known.
            The forecast and every path are conditional on them.

        Returns
        -------
        Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper`` as for `predict`, and with `draws` also
            ``paths`` along ``draw``. A Dataset's variables have theirs as ``<name>_paths``.

        Examples
        --------
        >>> import xsfa
        >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
        >>> fit = y.sfa.fit({"period": "trend", "age": "full"}, noise=True)
        >>> fit.forecast({"period": 2}).period.values
        array([2005, 2010])
        """
        return forecast_of(self._record, horizon, level, draws, seed, drift, given)

    def update(
        self,
        data: Data,
        *,
        exposure: xr.DataArray | float | None = None,
        variance: Data | float | None = None,
        where: xr.DataArray | None = None,
        covariates: Data | None = None,
    ) -> "Fit":
        """Return a fit with the same parameters, for an array with more steps or revised values.

        Nothing is learned again, so it is quick. Only a coefficient on which no fitted cell bore,
        such as a new step's effect, is estimated.

        Parameters
        ----------
        data : DataArray or Dataset
            The new array. It may have new labels along ordered dims and along those of
            replicates. At the labels that it lacks, the fit's values stay.
        exposure, variance, where, covariates
            As for :func:`xsfa.fit`, at the new array's labels. Each may be left out if the fit
            was given it for those too.

        Returns
        -------
        Fit

        Warns
        -----
        xsfa.errors.PoorModelWarning
            If the new steps hold a shock, which the parameters cannot know of.

        Examples
        --------
        >>> import xsfa
        >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
        >>> fit = y.sel(period=slice(1995)).sfa.fit({"period": "trend", "age": "full"}, noise=True)
        >>> fit.update(y).forecast({"period": 2}).period.values
        array([2005, 2010])
        """
        record = updated(self._record, data, exposure, variance, where, covariates)
        if message := shock_message(self._record, record):
            warn_caller(message, PoorModelWarning)
        return Fit(record)

    def imputations(
        self, n: int, seed: int | np.random.Generator | None = 0, signal: bool = False
    ) -> Any:
        """Return `n` joint draws of the array along ``draw``, whose spread is that of `predict`.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int
            The same seed gives the same result.
        signal : bool
            Draw every cell without its noise, as `predict` describes it; with an `exposure`, draw
            the rates. Otherwise only the gaps are drawn, and observed values stay untouched.

        Examples
        --------
        >>> import xsfa
        >>> y = xsfa.datasets.synthetic_mortality().sel(sex="female", age=[40, 50, 60, 70])
        >>> fit = y.sfa.fit({"period": "ar1", "age": "full"}, noise=True)
        >>> bool((fit.imputations(20, signal=True).std("draw") > 0).all())
        True
        """
        return Target(self._record).imputations(checked_count("n", n), checked_seed(seed), signal)

    def simulate(self, n: int, seed: int | np.random.Generator | None = 0) -> Any:
        """Return `n` new arrays from the model, along ``draw``."""
        return Target(self._record).simulations(checked_count("n", n), checked_seed(seed))

    @property
    def posterior(self) -> xr.DataTree | None:
        """The draws as a tree; None under ``"ml"``. For ArviZ, see `to_arviz`.

        Its ``posterior`` group holds ``total_variance``, ``coefficients``, ``missing`` by ``cell``,
        and for each mode ``variance_<dim>``, ``correlation_<dim>`` or ``rho_<dim>``.
        """
        if self._record.sampling is None:
            return None
        return xr.DataTree.from_dict({"posterior": self._posterior.copy()})

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """Return `posterior` and the observed cells, as the installed ArviZ takes them.

        A cell is labelled by one text, such as ``"CHL, 1960"``.

        Parameters
        ----------
        log_likelihood : bool
            Add, for ``arviz.loo``, each observed cell's log density given all other observed
            cells. At each draw this takes time in proportion to the cells times the gaps.

        Returns
        -------
        arviz.InferenceData, or DataTree from ArviZ 1 on
        """
        return to_arviz(self._record, log_likelihood)

    def sample_prior(
        self, n: int = 1000, seed: int | np.random.Generator | None = 0
    ) -> xr.DataTree:
        """Return `n` draws from the prior, as a tree with the group ``prior``.

        It holds the covariance's variables, named as in `posterior`. The coefficients' prior is
        flat, so they and the missing cells have no draws.
        """
        if self._record.sampling is None:
            raise InputError("A maximum-likelihood fit has no prior. Fit with method='bayes'.")
        draws = prior_draws(self._record, checked_count("n", n), checked_seed(seed))
        return xr.DataTree.from_dict({"prior": draws})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, for :func:`xsfa.load` to read.

        The data of a dask array stream into the file, a few chunks at a time. Whatever is at
        `path` is replaced only once the new file is whole, and a folder only if it is a saved fit.

        Labels and attrs may be numbers, text, dates with their time zones, cftime, periods,
        intervals, categories or a MultiIndex. Attrs may also be None, booleans, bytes, paths, NumPy
        values, and lists, tuples, sets and dicts of all these.

        Parameters
        ----------
        path : str or Path
            A local path that ends in ``.nc`` for netCDF or ``.zarr`` for zarr. They need the
            packages netCDF4 and zarr.

        Raises
        ------
        TypeError
            If a label or an attr is an object that only pickling could keep.

        Examples
        --------
        >>> import tempfile
        >>> import xsfa
        >>> fit = xsfa.datasets.synthetic_mortality().sfa.fit({"period": "ar1"})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.zarr")
        ...     xsfa.load(f"{folder}/fit.zarr").ranks
        {'period': 'ar1'}
        """
        write_record(self._record, path)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str | None:
        if xr.get_options()["display_style"] == "text":
            return None
        return summary_html(self._summary(), self._record.data.attrs)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record,)

    def _summary(self) -> Summary:
        names = ("loglik", "loglik_error", "n_parameters", "aic", "bic")
        return summarize(self._record, {name: getattr(self, name) for name in names}, self._mixing)

    @cached_property
    def _loglik(self) -> tuple[float, float]:
        climb = None if self._record.learned_from else self._record.climb
        if climb is not None and climb.algorithm != "gradient":  # whose history holds only gains
            return float(climb.history[-1]), climb.loglik_error
        if climb is not None and climb.loglik is not None:
            return climb.loglik, 0.0
        return Target(self._record).loglik()

    @cached_property
    def _coefficients(self) -> xr.Dataset:
        with single_threaded(self._record.data.size < limits.THREADED_CELLS):
            return describing.coefficients(self._record)

    @cached_property
    def _posterior(self) -> xr.Dataset:
        return posterior_draws(self._record)

    @cached_property
    def _mixing(self) -> Mixing | None:
        return None if self._record.sampling is None else check_mixing(self._record)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that :meth:`Fit.save` wrote. No code from the file is run.

    The data of a dask array come back on dask, with the same chunks. Above 128 MiB they stay in
    the file and are read as they are needed; otherwise the fit no longer needs its file.

    Parameters
    ----------
    path : str or Path
        A netCDF file or a zarr store.

    Returns
    -------
    Fit
        It answers every method as the saved one did.

    Raises
    ------
    xsfa.errors.InputError
        If the file is damaged, is not a saved fit, or comes from a newer version of xsfa.

    Examples
    --------
    >>> import tempfile
    >>> import xsfa
    >>> fit = xsfa.datasets.synthetic_mortality().sfa.fit({"period": "ar1"})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.nc")
    ...     loaded = xsfa.load(f"{folder}/fit.nc")
    >>> loaded.impute().identical(fit.impute())
    True
    """
    return Fit(read_record(path))
