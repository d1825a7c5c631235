"""Draws of identified quantities, labelled for ArviZ, and how well they have mixed."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsfa._labels import as_text
from xsfa.core.covariance import Covariance
from xsfa.core.learning.sampler.mixing import mixing
from xsfa.model.boundary.existing import existing
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.layout import Layout, unused
from xsfa.model.record import Record
from xsfa.model.results.modes import correlations

RHAT_LIMIT = 1.05
ESS_LIMIT = 100

SAMPLE_DIMS = ("chain", "draw")
_CORRELATION_VALUES = 2**24


class Mixing(NamedTuple):
    """The worst R-hat and effective sample size of each variable."""

    rhat: dict[Hashable, float]
    ess: dict[Hashable, float]
    worst_cell: str

    @property
    def unmixed(self) -> list[Hashable]:
        """The variables whose draws should not be trusted."""
        return [n for n in self.rhat if not (self.rhat[n] < RHAT_LIMIT and self.ess[n] > ESS_LIMIT)]


def posterior_draws(record: Record) -> xr.Dataset:
    """Return the stored draws by (chain, draw)."""
    assert record.sampling is not None
    draws, layout = record.sampling.draws, record.layout
    models = draws.models(record.model, np.arange(draws.count))
    names = _Names()
    dataset = _covariance_draws(
        [m.covariance for m in models], draws.parameters.shape[:2], layout, names
    )
    if record.model.design.size:
        terms = record.mean.names[record.model.design.order[record.report.kept]]
        estimates = record.report.estimates(draws.coefficients)
        dataset["coefficients"] = xr.DataArray(estimates, {"term": terms}, (*SAMPLE_DIMS, "term"))
    if not record.learned_from and record.observed + record.outside < np.prod(layout.shape):
        dataset["missing"] = _missing_draws(record, draws.missing, names)
    return dataset


def prior_draws(record: Record, count: int, seed: int) -> xr.Dataset:
    """Return draws of the covariance from its prior, as one chain."""
    assert record.sampling is not None
    rng, like = np.random.default_rng(seed), record.model.covariance
    pairs = [
        list(zip(component.modes, priors, strict=True))
        for component, priors in zip(like.components, record.sampling.priors, strict=True)
    ]
    covariances = [
        like.with_modes(
            [[m.draw_prior(p, rng) if m.is_free else m for m, p in term] for term in pairs]
        )
        for _ in range(count)
    ]
    return _covariance_draws(covariances, (1, count), record.layout, _Names())


def check_mixing(record: Record) -> Mixing:
    """Measure every entry of every variable that the posterior holds."""
    result = Mixing({}, {}, "")
    for name, variable in posterior_draws(record).items():
        draws = variable.values.reshape(*variable.shape[:2], -1)
        rhat, ess = mixing(draws)
        varies = np.ptp(draws, axis=(0, 1)) > 0
        if varies.any() or variable.shape[1] < 4:
            varies |= not varies.any()
            result.rhat[name], result.ess[name] = (
                float(rhat[varies].max()),
                float(ess[varies].min()),
            )
        if name == "missing":
            cell = variable.isel(cell=int(np.nan_to_num(rhat).argmax()), chain=0, draw=0)
            labels = [
                f"{n}={as_text(c.values[()])}"
                for n, c in cell.coords.items()
                if n not in ("cell", *SAMPLE_DIMS)
            ]
            result = result._replace(worst_cell=", ".join(labels))
    return result


class _Names:
    """Distinct names without slashes, which also keep clear of ArviZ's own."""

    def __init__(self) -> None:
        self._taken = {*SAMPLE_DIMS, "cell", "term", "missing", "coefficients"}
        self._taken |= {"total_variance", "total_noise_variance"}

    def new(self, name: Hashable) -> str:
        text = unused(str(name).replace("/", "_"), self._taken)
        self._taken.add(text)
        return text


def _covariance_draws(
    covariances: Sequence[Covariance],
    shape: tuple[int, ...],
    layout: Layout,
    names: _Names,
) -> xr.Dataset:
    dataset = xr.Dataset(
        coords={dim: np.arange(n) for dim, n in zip(SAMPLE_DIMS, shape, strict=True)}
    )

    def add(name: str, values: Any, *dims: str) -> None:
        dataset[name] = (*SAMPLE_DIMS, *dims), np.reshape(values, (*shape, *np.shape(values[0])))

    terms = list(zip(*(covariance.components for covariance in covariances), strict=True))
    scales = [np.array([part.mean_variance for part in term]) for term in terms]
    for name, scale in zip(("total_variance", "total_noise_variance"), scales, strict=False):
        add(name, scale * np.prod(layout.shape))
    for axis in covariances[0].free_axes:
        dim, labels = names.new(layout.name(axis)), _plain_labels(layout, axis)
        for prefix, term, scale in zip(("variance", "noise_variance"), terms, scales, strict=False):
            if term[0].modes[axis].has_label_variances:
                variances = np.array([part.modes[axis].variances for part in term])
                add(
                    names.new(f"{prefix}_{dim}"),
                    variances * (scale / variances.mean(1))[:, None],
                    dim,
                )
                dataset.coords[dim] = labels
        modes = [signal.modes[axis] for signal in terms[0]]
        for parameter in (parameters := modes[0].shape_parameters()):
            add(
                names.new(f"{parameter}_{dim}"),
                [mode.shape_parameters()[parameter] for mode in modes],
            )
        small = 0 < len(modes) * len(labels) * (len(labels) - 1) <= 2 * _CORRELATION_VALUES
        if modes[0].couples_labels and small and not parameters:
            # One entry for each pair: the constant diagonal would have no R-hat.
            rows, columns = np.triu_indices(len(labels), 1)
            values = [correlations(mode.matrix())[rows, columns] for mode in modes]
            pair = names.new(f"{dim}_pair")
            add(names.new(f"correlation_{dim}"), values, pair)
            dataset.coords[pair] = [
                f"{as_text(labels[i])}, {as_text(labels[j])}"
                for i, j in zip(rows, columns, strict=True)
            ]
    return dataset


def _plain_labels(layout: Layout, axis: int) -> np.ndarray:
    index = layout.narrowed(layout.along(axis).get_index(layout.name(axis)), axis)
    return np.array([as_text(label) for label in index]) if index.nlevels > 1 else np.asarray(index)


def _missing_draws(record: Record, draws: np.ndarray, names: _Names) -> xr.DataArray:
    layout, scale = record.layout, record.scale
    mask = np.isnan(np.asarray(record.values))
    if record.mean.offset is not None:
        draws = draws + np.asarray(layout.values(record.mean.offset))[mask]
    if scale.where is not None:
        exists = np.asarray(layout.values(xr.DataArray(existing(scale.where, layout.frame)))) > 0
        mask, draws = mask & exists, draws[..., exists[mask]]
    cells = labelled_cells(layout, mask, draws, "cell", names)
    if VARIABLE not in layout.dims:
        return scale.outward(cells)
    return scale.outward(cells.assign_coords({VARIABLE: cells[f"cell_{VARIABLE}"]})).drop_vars(
        VARIABLE
    )


def labelled_cells(
    layout: Layout, mask: np.ndarray, values: np.ndarray, dim: str, names: _Names | None = None
) -> xr.DataArray:
    """Label the values or draws of a mask's cells, in the order of the user's array."""
    frame, names = layout.frame, names or _Names()
    by_axis = [layout.places(axis, found) for axis, found in enumerate(np.nonzero(mask))]
    flat = np.ravel_multi_index(by_axis, layout.whole_shape)
    places = np.unravel_index(flat, [frame.sizes[name] for name in layout.dims])
    indices = dict(zip(layout.dims, places, strict=True))
    order = np.lexsort([indices[name] for name in reversed(frame.dims)])
    coords: dict[str, Any] = {dim: np.arange(len(order))}
    for name in frame.dims:
        index = frame.get_index(name)
        labels = np.array([as_text(x) for x in index]) if index.nlevels > 1 else np.asarray(index)
        coords[names.new(f"{dim}_{name}")] = dim, labels[indices[name][order]]
    leading = SAMPLE_DIMS[: values.ndim - 1]
    coords |= {name: np.arange(size) for name, size in zip(leading, values.shape, strict=False)}
    return xr.DataArray(values[..., order], coords, (*leading, dim))
