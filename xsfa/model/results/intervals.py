"""Intervals for what describes a mode, from the posterior or from the bootstrap."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from xsfa._labels import listing
from xsfa.core.covariance import Covariance
from xsfa.core.covariance.explained import has_factors
from xsfa.core.inference.bootstrap import corrected_percentiles, without_bias
from xsfa.core.model import Model
from xsfa.errors import InputError
from xsfa.model.boundary.outlet import INTERVAL
from xsfa.model.record import Record
from xsfa.model.results.assumptions import Resampling, check_one_product, warn_of_series
from xsfa.model.results.modes import Mode, Quantity
from xsfa.model.spec.memory import require_room

_NAMES = ("loadings", "uniquenesses", "correlation", "covariance", "factor_correlation")
_DRAWS_PER_RESAMPLE = 5  # draws cost little, and those of a chain are not independent

# A fit's latest refits serve all its intervals.
_REFITS: WeakKeyDictionary[Model, tuple[Resampling, list[np.ndarray]]] = WeakKeyDictionary()


def interval(
    mode: Mode, name: str, level: float, resampling: Resampling, arguments: dict[str, Any]
) -> xr.Dataset:
    """Return the arrays of `INTERVAL` for the method of `Mode` with this name."""
    record, count = mode.record, resampling.count
    if name not in _NAMES:
        raise InputError(f"name must be one of {listing(_NAMES)}, not {name!r}.")
    check_one_product(record, "interval", "Fit one mapping, with noise=True if it helps.")
    if (count + 1) * (1 - level) < 2 - 1e-9:
        raise InputError(f"A level of {level} needs resamples={2 / (1 - level):.0f} or more.")
    quantity: Quantity = getattr(mode, name)(**arguments)
    count *= 1 if record.sampling is None else _DRAWS_PER_RESAMPLE
    what = f"The draws of the {name} of {mode.key!r}"
    require_room(2 * count * quantity.fitted.size, what, "Ask for the loadings instead.")
    if record.sampling is None:
        _check_identified(mode, name)
        refits = [mode.within(covariance) for covariance in _refits(record, resampling)]
        centre, refits = without_bias(mode.structure, refits)
        draws = np.array([quantity.of(refit) for refit in refits])
        bounds = corrected_percentiles(draws, quantity.of(centre), level)
    else:
        models = record.sampling.draws.models(record.model, record.sampling.draws.spaced(count))
        draws = np.array([quantity.of(mode.within(model.covariance)) for model in models])
        bounds = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], 0)
    warn_of_series(record)
    fitted = quantity.fitted
    arrays = fitted, draws.std(0), np.minimum(bounds[0], fitted), np.maximum(bounds[1], fitted)
    labelled = dict(zip(INTERVAL, map(quantity.labelled, arrays), strict=True))
    return xr.Dataset(labelled, attrs={"level": level})


def _refits(record: Record, resampling: Resampling) -> list[Covariance]:
    if record.model not in _REFITS or _REFITS[record.model][0] != resampling:
        _REFITS[record.model] = resampling, resampling.run(_parameters, record, record.model)
    return list(map(record.model.covariance.with_parameters, _REFITS[record.model][1]))


def _parameters(values: np.ndarray, model: Model) -> np.ndarray:
    return model.covariance.parameters()


def _check_identified(mode: Mode, name: str) -> None:
    """Refuse what the data cannot determine, which every refit would leave where it started."""
    covariance, structure = mode.record.model.covariance, mode.structure
    if covariance.n_parameters < sum(part.n_parameters for part in covariance.components):
        raise InputError(
            f"The data cannot tell the noise from the variances of {mode.key!r} in this model, so "
            "they give no interval. Fit with noise=False, which gives the same total covariance."
        )
    rank = found[0].shape[1] if (found := structure.factors()) and has_factors(structure) else 0
    if name not in ("correlation", "covariance") and (
        (structure.size - rank) ** 2 < structure.size + rank
    ):
        raise InputError(
            f"The {structure.size} labels of {mode.key!r} cannot determine {rank} factors, so the "
            f"{name} have no interval. Use fewer factors, or ask for the correlation."
        )
