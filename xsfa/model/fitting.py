"""The public `fit` and `select_ranks`."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import ConvergenceWarning, HeywoodWarning
from xsfa.model.estimation import estimate, prepare
from xsfa.model.mean import MeanArgument
from xsfa.model.ranks import Ranks
from xsfa.model.result import Fit
from xsfa.model.stepwise import Criterion
from xsfa.model.summary import convergence_message, heywood_message

_PACKAGE = Path(__file__).parents[1]


def fit(
    da: xr.DataArray,
    ranks: Ranks = "auto",
    *,
    mean: MeanArgument = "effects",
    method: str = "ml",
    noise: bool = False,
    calibrate: bool = False,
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
    da : DataArray
        Real numbers over two or more dims, with NaN for missing cells, in memory or on dask.
    ranks : mapping or "auto"
        The covariance of each dim: 0 for diagonal, ``k`` for that many factors plus a diagonal,
        ``"full"`` or the dim's size for unstructured, ``"ar1"`` for autoregression along its
        coordinate, or ``"auto"`` to select it. A tuple of dims as the key merges them into one
        mode. Dims left out hold independent replicates. ``"auto"`` alone selects every dim, but
        where only two are longer than one, the longer holds replicates.
    mean : "effects", 0, DataArray or Term
        A constant plus an effect for each label of each dim in `ranks`, no mean, a known mean, or
        terms from :mod:`xsfa.terms`.
    method : {"ml", "bayes"}
        Maximum likelihood, or sampling from the posterior.
    noise : bool
        Add noise that is independent from cell to cell, with separable variances.
    calibrate : bool
        Adjust the intervals to the errors made on pseudo-gaps cut from the observed cells.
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
        12 by default, and 0 for a plain ascent.
    chains, draws, warmup, thin : int, optional
        Under ``"bayes"``, each of `chains` (4) discards `warmup` sweeps (300) and keeps `draws`
        (1,000), one from every `thin` sweeps (1).
    prior : mapping, optional
        Under ``"bayes"``, any of ``nu0``, the degrees of freedom of the variances' priors (3);
        ``kappa``, those of the Wishart priors by dim (its size plus two); ``total_variance``, the
        prior mean of the sum of all cells' variances (that of the least-squares residuals); and
        ``adaptive``, whether each factor's strength is learned (False).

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
    problem, options = prepare(
        da,
        ranks,
        mean,
        method=method,
        noise=noise,
        calibrate=calibrate,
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
    return _warned(Fit(estimate(problem, options)))


@dataclass(frozen=True, eq=False)
class RankSelection:
    """What :func:`xsfa.select_ranks` found.

    Attributes
    ----------
    ranks : dict
        The selected ranks.
    fit : Fit
        The fit with those ranks.
    table : Dataset
        ``rank``, ``statistic`` and ``critical`` by (``step``, ``mode``). An unstructured mode's
        rank is its size, and an autoregressive one's is -1. Where AIC or BIC decides, the
        statistic is twice the gain in log-likelihood from one more factor, and the critical value
        is its price.
    """

    ranks: dict[Any, int | str]
    fit: Fit
    table: xr.Dataset

    def __repr__(self) -> str:
        path = self.table.to_dataframe().unstack("mode", sort=False).round(1)
        return f"<xsfa.RankSelection {self.ranks}>\n{path.to_string()}"


def select_ranks(
    da: xr.DataArray,
    ranks: Ranks = "auto",
    *,
    mean: MeanArgument = "effects",
    criterion: str = "lrt",
    alpha: float = 0.05,
    bonferroni: bool = False,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    tol: float | None = None,
    max_sweeps: int | None = None,
    restarts: int | None = None,
) -> RankSelection:
    """Choose the number of factors of each dim, one factor at a time.

    Every open mode starts diagonal, and gains a factor at each step until it passes its test.
    A factor that other modes have clearly made needless is then dropped again. The tests are
    conservative, so weak factors are missed; AIC and BIC find more.

    Parameters
    ----------
    da : DataArray
        The array, which may have missing cells.
    ranks : mapping or "auto"
        As for :func:`fit`. Only the dims marked ``"auto"`` are selected.
    mean : "effects", 0, DataArray or Term
        As for :func:`fit`.
    criterion : {"lrt", "aic", "bic"}
        Likelihood-ratio tests against an unstructured mode, or an information criterion. BIC
        stands in for a dim that is too long to have a test.
    alpha : float
        The level of each test.
    bonferroni : bool
        Divide `alpha` by the number of dims that are selected.
    seed, progress, tol, max_sweeps, restarts
        As for :func:`fit`.

    Returns
    -------
    RankSelection

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": np.eye(200), "gauge": np.eye(6) + 1})
    >>> xsfa.select_ranks(y).ranks
    {'gauge': 1}
    """
    rule = Criterion(criterion, alpha, bonferroni)
    search = {"tol": tol, "max_sweeps": max_sweeps, "restarts": restarts}
    record = estimate(*prepare(da, ranks, mean, seed=seed, progress=progress, **search), rule)
    assert record.selection is not None
    return RankSelection(dict(record.ranks), _warned(Fit(record)), record.selection.copy(deep=True))


def _warned(fitted: Fit) -> Fit:
    messages = {
        HeywoodWarning: heywood_message(fitted._record),
        ConvergenceWarning: convergence_message(fitted._record, fitted._mixing),
    }
    for category, message in messages.items():
        if message:
            warn_caller(message, category)
    return fitted


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn at the line that called the package, by whichever route."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
