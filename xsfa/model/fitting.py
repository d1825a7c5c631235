"""The public `fit`."""

from collections.abc import Mapping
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
        Real numbers over two or more dims, with NaN for missing cells, in memory or on dask. A
        Dataset's variables form one more dim, ``"variable"``, and each is standardized. Those
        that are not numeric, or lack the others' dims, pass through.
    ranks : mapping or "auto"
        The covariance of each dim: 0 for diagonal, ``k`` for that many factors plus a diagonal,
        ``"full"`` or the dim's size for unstructured, ``"ar1"`` for autoregression along its
        coordinate, or ``"auto"`` to select it. A tuple of dims as the key merges them into one
        mode, which leaves out its labels with no data. Dims left out hold independent replicates.
        ``"auto"`` alone selects every dim, but
        where only two are longer than one, the longer holds replicates. So does the longest of a
        shape such as 2 x 2 x n, whose likelihood the default mean would leave without a maximum.
    mean : "effects", 0, DataArray or Term
        A constant plus an effect for each label of each mode in `ranks`, no mean, a known mean,
        or terms from :mod:`xsfa.terms`.
    method : {"ml", "bayes"}
        Maximum likelihood, or sampling from the posterior.
    noise : bool
        Add noise that is independent from cell to cell, with separable variances.
    calibrate : bool
        Adjust the intervals to the errors made on pseudo-gaps cut from the observed cells.
    where : DataArray, optional
        True in the cells that exist, aligned by label and broadcast by name. The others are
        ignored and are NaN in every output. At new labels of one of its dims, the cells exist
        that do at any label.
    transform : {"log", "sqrt", "logit"}, optional
        Model the transformed values, to which `mean` then refers. Predictions come back in the
        data's units. For a Dataset it may also be a mapping by variable.
    seed : int
        The same seed gives the same result.
    progress : bool, optional
        By default a bar appears after a second or two, in terminals and notebooks only.
    tol : float, optional
        Under ``"ml"``, stop when a sweep adds less than this per cell to the log-likelihood. The
        default is 1e-11, or 1e-10 for exact EM, 1e-7 with noise and 1e-6 for stochastic EM.
    max_sweeps : int, optional
        Under ``"ml"``, the most sweeps to take; 2,000 by default.
    restarts : int, optional
        Under ``"ml"``, the random starts that each factor mode tries whenever the ascent stalls;
        20 by default, and 0 for a plain ascent.
    chains, draws, warmup, thin : int, optional
        Under ``"bayes"``, each of `chains` (4) discards `warmup` sweeps (300) and keeps `draws`
        (1,500), one from every `thin` sweeps (1).
    prior : mapping, optional
        Under ``"bayes"``, any of ``nu0``, the degrees of freedom of the variances' priors (3);
        ``kappa``, those of the Wishart priors by dim (its size plus two); ``total_variance``, the
        prior mean of the sum of all cells' variances (that of the least-squares residuals);
        ``adaptive``, whether each factor's strength is learned (False); and ``noise_factors``, the
        noise's factors along each correlated dim of more than twice that many labels (0).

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
    return warned(Fit(estimate(request)))
