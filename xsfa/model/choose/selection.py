"""The public `select_ranks`, and what it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsfa.model.boundary.form import Data
from xsfa.model.boundary.scale import TransformArgument
from xsfa.model.estimate.estimation import estimate
from xsfa.model.estimate.stepwise import Criterion
from xsfa.model.results.cautions import warned
from xsfa.model.results.fit import Fit
from xsfa.model.spec.mean import MeanArgument
from xsfa.model.spec.problem import prepare
from xsfa.model.spec.ranks import Ranks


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
        rank is its size, and that of a named structure -1. Where AIC or BIC decides, the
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
    da: Data,
    ranks: Ranks = "auto",
    *,
    mean: MeanArgument = "effects",
    criterion: str = "lrt",
    alpha: float = 0.05,
    bonferroni: bool = False,
    where: xr.DataArray | None = None,
    transform: TransformArgument = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
    tol: float | None = None,
    max_sweeps: int | None = None,
    restarts: int | None = None,
) -> RankSelection:
    """Choose the number of factors of each dim, one factor at a time.

    Every open mode starts diagonal, and gains a factor at each step until it passes its test.
    A factor is then dropped again if other modes have clearly made it needless, or if it only
    mirrors what the effects of a long dim take out of the residuals. The tests are conservative,
    so weak factors are missed; AIC and BIC find more.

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
    where, transform, seed, progress, tol, max_sweeps, restarts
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
    request = prepare(
        da, ranks, mean, where=where, transform=transform, seed=seed, progress=progress, **search
    )
    record = estimate(request, rule)
    assert record.selection is not None
    fit = warned(Fit(record), request.has_default_ranks)
    return RankSelection(dict(record.ranks), fit, record.selection.copy(deep=True))
