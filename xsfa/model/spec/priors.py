"""The `prior` argument: checking it, and giving each mode its prior.

The paper's prior expects every label to have the residuals' variance, and its factors to be weak.
That shrinks strong factors, and labels in other units. The adaptive one learns each factor's
strength, and is centred on what a rough fit leaves unexplained of each label. Under both,
``a * y + b`` gives the same fit in the new units.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from xsfa._labels import listing
from xsfa.core.covariance import Covariance, Separable
from xsfa.core.covariance.structures import Prior, Structure
from xsfa.errors import InputError
from xsfa.model.layout import Layout
from xsfa.model.spec.ranks import NOISE_SHARE

_NAMES = ("nu0", "kappa", "total_variance", "adaptive", "noise_factors")
_LEAST = 1e-4  # of a label's variance, which keeps the prior clear of singular matrices


def check_prior(prior: Any, layout: Layout) -> None:
    """Refuse unknown names, and values for which the prior has no mean."""
    if not isinstance(prior, Mapping):
        raise TypeError(f"prior must be a mapping such as {{'nu0': 5}}, not {prior!r}.")
    if unknown := [name for name in prior if name not in _NAMES]:
        raise InputError(f"prior has no setting {listing(unknown)}. It takes {listing(_NAMES)}.")
    _check_above("nu0", prior.get("nu0", 3), 2)
    _check_above("total_variance", prior.get("total_variance", 1), 0)
    if not isinstance(prior.get("adaptive", False), bool | np.bool_):
        raise TypeError(f"The prior's adaptive must be True or False, not {prior['adaptive']!r}.")
    factors = prior.get("noise_factors", 0)
    if not isinstance(factors, Integral) or int(factors) < 0:
        raise InputError(f"The prior's noise_factors must be 0, 1, 2 or so on; got {factors!r}.")
    if not isinstance(kappas := prior.get("kappa", {}), Mapping):
        raise TypeError(
            f"The prior's kappa depends on a dim's size, so it is a mapping such as "
            f"{{{layout.keys[0]!r}: {layout.shape[0] + 2}}}, not {kappas!r}."
        )
    for key, kappa in kappas.items():
        _check_above(f"kappa for {key!r}", kappa, layout.shape[layout.axis(key)] + 1)


def is_adaptive(prior: Mapping[str, Any]) -> bool:
    """Say whether the prior follows the data. One that states the total variance does not."""
    return bool(prior.get("adaptive", "total_variance" not in prior))


def mode_priors(
    prior: Mapping[str, Any],
    layout: Layout,
    covariance: Covariance,
    variance: float,
    rough: Separable | None,
) -> tuple[tuple[Prior, ...], ...]:
    """Return priors that are centred on a `rough` fit, or else on a cell's `variance`."""
    if "total_variance" in prior:
        variance = prior["total_variance"] / np.prod(layout.shape)
    kappas = {layout.axis(key): float(kappa) for key, kappa in prior.get("kappa", {}).items()}
    shares = [1.0] if len(covariance.components) == 1 else [1 - NOISE_SHARE, NOISE_SHARE]
    nu0, power = float(prior.get("nu0", 3)), 1 / len(covariance.free_axes)

    def of(axis: int, share: float) -> Prior:
        # A factor of the noise starts at nothing, and would long stay so if its strength adapted.
        adaptive = is_adaptive(prior) and share != NOISE_SHARE
        plain = Prior(float(share * variance) ** power, nu0, kappas.get(axis), adaptive)
        if rough is None:
            return plain
        mode = rough.modes[axis].scaled(share**power)
        return replace(
            plain, variance=float(mode.variances.mean()), unexplained=unexplained(mode, _LEAST)
        )

    return tuple(tuple(of(axis, share) for axis in range(len(layout.shape))) for share in shares)


def unexplained(mode: Structure, least: float) -> np.ndarray:
    """Return each label's variance given all the others, but at `least` this share of it."""
    labels = np.arange(mode.size)
    return np.maximum(1 / mode.root.precision(labels, labels), least * mode.variances)


def _check_above(name: str, value: Any, bound: float) -> None:
    if not isinstance(value, Real) or not bound < float(value) < np.inf:
        raise InputError(f"The prior's {name} must be a number above {bound}; got {value!r}.")
