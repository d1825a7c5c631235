"""A Bayesian fit in the container that the installed ArviZ takes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xsfa._labels import as_text
from xsfa.core.conditioning.gaps.leave_one_out import log_densities
from xsfa.core.conditioning.gaps.pattern import Gaps
from xsfa.core.model import Model
from xsfa.core.runtime.parallel import run_jobs
from xsfa.errors import InputError
from xsfa.model.extras import import_extra
from xsfa.model.record import Record
from xsfa.model.results.posterior import SAMPLE_DIMS, labelled_cells, posterior_draws
from xsfa.model.spec.memory import require_room

_SECONDS_PER_CELL = 5e-8  # of one product with the precision


def to_arviz(record: Record, log_likelihood: bool) -> Any:
    """Return the draws and the observed cells, and if asked those cells' log-likelihood."""
    if record.sampling is None:
        raise InputError("A maximum-likelihood fit has no posterior. Fit with method='bayes'.")
    arviz = import_extra("arviz", "to_arviz")
    posterior = posterior_draws(record)
    values = np.asarray(record.layout.values(record.data))
    observed = ~np.isnan(values)
    by_group = {"observed_data": values[observed]}
    if log_likelihood:
        slopes = np.asarray(record.layout.values(record.scale.log_slopes(record.data)))
        by_group["log_likelihood"] = _log_likelihood(record) + slopes[observed]
    groups = {"posterior": _with_one_label_a_cell(posterior, "cell")}
    for group, cells in by_group.items():
        array = labelled_cells(record.layout, observed, cells, "observation")
        groups[group] = _with_one_label_a_cell(array.to_dataset(name="observed"), "observation")
    if int(arviz.__version__.partition(".")[0]) < 1:
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _with_one_label_a_cell(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Join the cells' coordinates into one, since ArviZ 1 cannot tabulate a dim with several."""
    parts = [name for name, coord in dataset.coords.items() if coord.dims == (dim,) and name != dim]
    if not parts:
        return dataset
    columns = [map(as_text, dataset[name].to_index()) for name in parts]
    labels = [", ".join(cell) for cell in zip(*columns, strict=True)]
    if len(set(labels)) < len(labels):  # different labels that read alike
        labels = [f"{label} ({number})" for number, label in enumerate(labels)]
    return dataset.drop_vars(parts).assign_coords({dim: labels})


def _log_likelihood(record: Record) -> np.ndarray:
    """Return each observed cell's log density given the others, by chain, draw and cell."""
    assert record.sampling is not None
    draws, values = record.sampling.draws, np.asarray(record.values)
    gaps = Gaps(np.isnan(values), record.model.covariance.coupled_axes)
    sizes = gaps.group_sizes.astype(float)
    require_room(
        3 * draws.count * record.observed + 4 * (sizes**2).sum(),
        f"The log-likelihood of {record.observed:,} cells at {draws.count:,} draws",
        "Fit with fewer draws, or compare models with cross_validate.",
    )
    chains = np.arange(draws.count).reshape(draws.parameters.shape[: len(SAMPLE_DIMS)])
    jobs = [(list(draws.models(record.model, chain)), values, gaps) for chain in chains]
    seconds = _SECONDS_PER_CELL * draws.count * values.size * (1 + sizes.max())
    return np.stack(list(run_jobs(_chain_log_likelihood, jobs, seconds)))


def _chain_log_likelihood(models: Iterable[Model], values: np.ndarray, gaps: Gaps) -> np.ndarray:
    return np.stack([log_densities(m.covariance, gaps, m.residuals(values)) for m in models])
