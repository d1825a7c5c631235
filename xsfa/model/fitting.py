"""The public `fit`."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.boundary.form import Data
from xsfa.model.boundary.scale import TransformArgument
from xsfa.model.estimate.estimation import estimate
from xsfa.model.results.cautions import warned
from xsfa.model.results.fit import Fit
from xsfa.model.spec.mean import MeanArgument
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import Ranks


def fit(
    da: Data,
    ranks: Ranks = "auto",
    *,
    mean: MeanArgument = "effects",
    method: str = "ml",
    noise: bool = False,
    calibrate: bool = False,
    where: xr.DataArray | None = None,
    transform: TransformArgument = None,
    bounds: tuple[Any, Any] | None = None,
    variance: Data | float | None = None,
    exposure: xr.DataArray | float | None = None,
    covariates: Data | None = None,
    standardize: Hashable | None = None,
    robust: bool = False,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    tol: float | None = None,
    max_sweeps: int | None = None,
    restarts: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    prior: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a mean and one covariance per named dim.

    Parameters
    ----------
    da : DataArray or Dataset
        Real numbers, with NaN for missing cells, in memory or on dask. Factors need two dims. A
        Dataset's variables form one more dim, ``"variable"``, and each is standardized. Those
        that are not numeric, or lack the others' dims, pass through.
    ranks : mapping, list of mappings or "auto"
        The covariance of each dim: 0 for diagonal, ``k`` for that many factors plus a diagonal,
        ``"full"`` or the dim's size for unstructured, or ``"auto"`` to select it. Along a
        coordinate, ``"ar1"``, ``"smooth"``, ``"walk"``, ``"trend"`` or ``"seasonal"``, or one of
        :mod:`xsfa.structures`. ``"common"`` gives all labels one value, and ``"spherical"`` one
        variance. A tuple such as ``("smooth", 2)`` adds structures within a dim.

        A :class:`xsfa.structures.Cohort` as the key gives one value to each difference of two
        coordinates. A tuple of dims merges them into one mode, which leaves out its labels with no
        data. Dims left out hold independent replicates. ``"auto"`` alone selects every dim, but
        where only two are longer than one, the longer holds replicates. So does the longest of a
        shape such as 2 x 2 x n, whose likelihood the default mean would leave without a maximum.

        In a list, each mapping is one component, and their covariances add.
    mean : "effects", 0, DataArray or Term
        A constant plus an effect for each label of each mode in `ranks`, no mean, a known mean,
        or terms from :mod:`xsfa.terms`. An ordered dim gets no effects, but for ``"ar1"`` in a
        single mapping, when every step has data and the effects could not fit a series exactly.
    method : {"ml", "bayes"}
        Maximum likelihood, or sampling from the posterior. The sampler takes one mapping, without
        `variance`, `exposure`, `robust`, ``"common"`` or tuples of structures. Models with any of
        those, or with ``"smooth"`` and its kin, are *sums*: weak priors steady their likelihood.
    noise : bool
        Add noise that is independent from cell to cell, with separable variances.
    calibrate : bool
        Adjust the intervals to the errors made on pseudo-gaps cut from the observed cells.
    where : DataArray, optional
        True in the cells that exist, aligned by label and broadcast by name. The others are
        ignored and are NaN in every output. At new labels of one of its dims, the cells exist
        that do at any label.
    transform : {"log", "sqrt", "cbrt", "logit", "count"}, optional
        Model the transformed values, to which `mean` then refers. Predictions come back in the
        data's units. For a Dataset it may also be a mapping by variable. ``"count"`` is the square
        root, with predictions rounded to whole numbers.
    bounds : pair of numbers, DataArrays or None, optional
        The range that predictions keep to. Where the two are equal, the model ignores the cell.
        A new array is not held to a bound that its own values pass.
    variance : DataArray or float, optional
        Each cell's known measurement variance, on the scale of any transform. It adds to any
        learned noise, and to the interval of a gap that has one.
    exposure : DataArray or float, optional
        The array holds Poisson counts, whole or not, and the model describes their log rate. A
        zero count is data, and a zero exposure a gap. ``noise=True`` learns the overdispersion.
    covariates : DataArray or Dataset, optional
        Regressors that are added to the `mean`, aligned by label and broadcast by name. Each has
        one coefficient, or one for each variable of a Dataset. To forecast, they must have the new
        labels too.
    standardize : hashable, optional
        A dim. Each series along it is modelled less its mean and in units of its usual change, and
        its forecasts widen or narrow with its recent errors. In a tuple of dims, the series along
        the later ones share their unit.
    robust : bool
        Ignore values that lie some ten standard deviations from what the other cells predict.
    seed : int
        The same seed gives the same result.
    progress : bool, optional
        By default a bar appears after a second or two, in terminals and notebooks only.
    tol : float, optional
        Under ``"ml"``, stop when a sweep adds less than this per cell to the log-likelihood. The
        default is 1e-11, or 1e-10 for exact EM, 1e-7 with noise and 1e-6 for stochastic EM, and
        1e-6 for a sum, or 1e-4 if that is too large to solve exactly.
    max_sweeps : int, optional
        Under ``"ml"``, the most sweeps to take; 2,000 by default, and 200 for a sum.
    restarts : int, optional
        Under ``"ml"``, the random starts that each factor mode tries whenever the ascent stalls;
        20 by default, and 0 for a plain ascent.
    chains, draws, warmup, thin : int, optional
        Under ``"bayes"``, each of `chains` (4) discards `warmup` sweeps (300) and keeps `draws`
        (1,500), one from every `thin` sweeps (1).
    prior : mapping, optional
        Under ``"bayes"``, any of ``adaptive``, which scales the prior to each label and factor
        (True; False gives the paper's, which shrinks strong factors); ``nu0``, the degrees of
        freedom of the variances' priors (3); ``kappa``, those of the Wishart priors by dim (its
        size plus two); ``total_variance``, the prior mean of the sum of all cells' variances,
        which turns ``adaptive`` off; and ``noise_factors``, the noise's factors along each
        correlated dim of more than twice that many labels (0).

    Returns
    -------
    Fit

    Raises
    ------
    xsfa.errors.InputError
        A ``ValueError``, if the data or arguments cannot be used. It says where, and what to do.

    Warns
    -----
    xsfa.errors.HeywoodWarning, xsfa.errors.ConvergenceWarning
        If a uniqueness is at its floor, or the fit has not converged.
    xsfa.errors.PoorModelWarning
        If ``"auto"`` takes a series for replicates, or a sum is too large for its whole mean to
        be fitted by generalised least squares.

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.datasets.synthetic_mortality()
    >>> fit = xsfa.fit(y, {"period": "ar1", "age": 2}, mean=xsfa.hmd.mortality_mean())
    >>> fit.loadings("age").shape
    (23, 2)
    """
    request = prepare(
        da,
        ranks,
        mean,
        method=method,
        noise=noise,
        calibrate=calibrate,
        where=where,
        transform=transform,
        bounds=bounds,
        variance=variance,
        exposure=exposure,
        covariates=covariates,
        standardize=standardize,
        robust=robust,
        seed=seed,
        progress=progress,
        tol=tol,
        max_sweeps=max_sweeps,
        restarts=restarts,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        prior=prior,
    )
    return warned(Fit(estimate(request)), request.has_default_ranks)
