"""Working from covariance matrices that the user gives: simulation and factor approximation."""

from collections.abc import Mapping, Sequence
from math import prod
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import aligned, check_unique, listing
from xsfa.core.covariance.structures import Factor
from xsfa.core.inference.rotations import rotated
from xsfa.core.linalg.tensor import mode_product
from xsfa.errors import InputError
from xsfa.model.layout import Layout, relabelled
from xsfa.model.spec.memory import require_room
from xsfa.model.spec.options import checked_count, checked_seed

_RESTARTS = 30


def simulate(
    covariances: Mapping[Any, Any] | Sequence[xr.DataArray],
    mean: float | xr.DataArray = 0,
    seed: int | np.random.Generator | None = 0,
) -> xr.DataArray:
    """Draw a normal array whose covariance is a Kronecker product.

    Parameters
    ----------
    covariances : mapping or sequence
        From each dim to its covariance matrix, or to a number of independent replicates. A square
        DataArray, such as ``fit.covariance(dim)``, also gives the dim its labels, and a sequence of
        them needs no keys.
    mean : float or DataArray
        Aligned by label. Its other dims hold independent replicates.
    seed : int
        The same seed gives the same array.

    Returns
    -------
    DataArray

    Examples
    --------
    >>> import xsfa
    >>> y = xsfa.simulate({"day": 5000, "gauge": [[1, 0.8], [0.8, 1]]})
    >>> round(float(y.sfa.correlation("gauge")[0, 1]), 1)
    0.8
    """
    if not isinstance(mean, xr.DataArray | Real):
        raise TypeError(f"mean must be a number or a DataArray, not {type(mean).__name__}.")
    halves, sizes, labels = {}, {}, xr.Dataset()
    for dim, covariance in _by_dim(covariances).items():
        if isinstance(covariance, Integral):
            sizes[dim] = checked_count(f"The number of replicates along {dim!r}", covariance)
            continue
        matrix, rows = _square(covariance, f"The covariance of {dim!r}")
        halves[dim], sizes[dim] = _half(matrix), len(matrix)
        renamed = rows if rows.dims == (dim,) else rows.rename({rows.dims[0]: dim})
        labels = labels.assign_coords(renamed.coords)

    mean = mean if isinstance(mean, xr.DataArray) else xr.DataArray(float(mean))
    sizes |= {dim: size for dim, size in mean.sizes.items() if dim not in sizes}
    require_room(3 * prod(sizes.values()), "This array", "Simulate it in parts.")
    errors = np.random.default_rng(checked_seed(seed)).standard_normal(tuple(sizes.values()))
    for dim, half in halves.items():
        errors = mode_product(errors, half, list(sizes).index(dim))
    array = xr.DataArray(errors, labels.coords, tuple(sizes))
    mean = aligned(mean, array, "the mean")
    array = array.assign_coords(mean.drop_vars(list(array.coords), errors="ignore").coords)
    array = array.copy(data=(array.variable + mean.variable).data)
    array.name, array.attrs = mean.name, dict(mean.attrs)
    return array


def nearest_factor_model(covariance: Any, k: int) -> xr.Dataset:
    """Return the model with `k` factors that is nearest to a covariance matrix.

    Nearest is in Kullback-Leibler divergence, so these are the pseudo-true parameters: where
    maximum likelihood ends up on endless data with this covariance.

    Parameters
    ----------
    covariance : DataArray or array_like
        A positive definite matrix.
    k : int
        The number of factors, from 0 to the matrix's size.

    Returns
    -------
    Dataset
        ``loadings``, ``uniquenesses``, and the ``covariance`` that they make.

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> nearest = xsfa.nearest_factor_model(np.eye(4) + 9, 1)
    >>> nearest.loadings.values.ravel().round(6), nearest.uniquenesses.values.round(6)
    (array([3., 3., 3., 3.]), array([1., 1., 1., 1.]))
    """
    matrix, rows = _square(covariance, "The covariance")
    size, variances = len(matrix), matrix.diagonal().copy()
    if checked_count("k", k, 0) > size or not variances.all():
        raise InputError(
            f"k must be at most the matrix's size, {size}, and every variance positive; got k={k}."
        )
    loadings, uniquenesses = np.empty((size, 0)), variances
    if k:
        start = Factor.starting_at(np.zeros((size, k)), variances)
        loadings, uniquenesses = start.fit(matrix, _RESTARTS, np.random.default_rng(0)).factors()
    layout = Layout(rows)
    return xr.Dataset(
        {
            "loadings": layout.by_label(rotated(loadings, None).loadings, 0, "factor"),
            "uniquenesses": layout.by_label(uniquenesses, 0),
            "covariance": layout.square(loadings @ loadings.T + np.diag(uniquenesses), 0),
        }
    )


def _by_dim(covariances: Any) -> Mapping[Any, Any]:
    if isinstance(covariances, Sequence) and all(isinstance(c, xr.DataArray) for c in covariances):
        dims = [covariance.dims[0] for covariance in covariances if covariance.ndim]
        if len(set(dims)) < len(covariances):
            raise InputError(
                f"The covariances are of {listing(dims)}, with one dim twice or none. Give each "
                "its own key in a mapping."
            )
        covariances = dict(zip(dims, covariances, strict=True))
    if not isinstance(covariances, Mapping) or not covariances:
        raise TypeError("covariances must map each dim's name to a covariance matrix.")
    return covariances


def _half(matrix: np.ndarray) -> np.ndarray:
    """Return a square root that exists for a singular matrix, whatever its labels' units."""
    values, vectors = np.linalg.eigh(_standardized(matrix))
    return np.sqrt(matrix.diagonal())[:, None] * (vectors * np.sqrt(values.clip(0)) @ vectors.T)


def _standardized(matrix: np.ndarray) -> np.ndarray:
    sd = np.sqrt(np.abs(matrix.diagonal()))
    sd[sd == 0] = 1
    return matrix / np.outer(sd, sd)


def _square(covariance: Any, what: str) -> tuple[np.ndarray, xr.DataArray]:
    """Return a checked covariance matrix, and a vector with its rows' labels."""
    if np.ndim(covariance) != 2 or len(set(np.shape(covariance))) != 1 or not np.size(covariance):
        raise InputError(f"{what} must be a square matrix; its shape is {np.shape(covariance)}.")
    if not isinstance(covariance, xr.DataArray):
        covariance = xr.DataArray(np.asarray(covariance), dims=["label", "label2"])
    row, column = covariance.dims
    for dim in covariance.dims:
        check_unique(covariance, dim, "the covariance")
    if row in covariance.indexes and column in covariance.indexes:
        positions = covariance.indexes[column].get_indexer(covariance.indexes[row])
        if (positions < 0).any():
            raise InputError(
                f"{what} must have the same labels along {row!r} and {column!r}. Select the same "
                "ones from both."
            )
        covariance = covariance.isel({column: positions})
    matrix = covariance.values.astype(float)
    scaled = _standardized(matrix) if np.isfinite(matrix).all() else None
    if scaled is None or not np.allclose(scaled, scaled.T, atol=1e-6):
        raise InputError(f"{what} must be finite and symmetric. Check how it was made.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise InputError(
            f"{what} is not positive semidefinite, so it is no covariance. Check how it was made."
        )
    rows = covariance.drop_vars([n for n, c in covariance.coords.items() if column in c.dims])
    return (matrix + matrix.T) / 2, relabelled(np.zeros(len(matrix)), rows.isel({column: 0}))
