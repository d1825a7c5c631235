"""The sampler's moves for a factor mode, on the cross-products of its latent scores.

Gibbs steps alone crawl when factors are strong, because the scores and the loadings each pin
the other down. `reshape` moves both at once, along the transformations that keep their product.
"""

from typing import NamedTuple

import numpy as np

from xsfa.core.covariance.structures.base import bartlett, inverse_gamma
from xsfa.core.linalg.roots import DenseRoot
from xsfa.core.linalg.tensor import label_products

_TAILS = 6  # degrees of freedom of the proposal for a factor's scale


class Sample(NamedTuple):
    """Fibres as columns, less `omitted` more that a rotation has made zero."""

    rows: np.ndarray
    omitted: int = 0

    @property
    def fibres(self) -> int:
        """The number of fibres."""
        return self.rows.shape[1] + self.omitted

    def compressed(self, rank: int) -> "Sample":
        """Return as few columns with the same scatter matrix as the moves allow."""
        size, count = self.rows.shape
        if count < 2 * (size + rank):
            return self
        sd = np.sqrt(label_products(self.rows, self.rows, 0)) + 1e-300
        values, vectors = np.linalg.eigh(self.rows @ self.rows.T / sd / sd[:, None])
        return Sample(sd[:, None] * vectors * np.sqrt(values.clip(0)), count - size)


def draw_scores(
    sample: Sample, loadings: np.ndarray, uniquenesses: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the scores of the fibres that are present, and the scatter of the omitted ones'."""
    rank = loadings.shape[1]
    weighted = loadings / uniquenesses[:, None]
    half = DenseRoot.cholesky(np.eye(rank) + loadings.T @ weighted).matrix
    shocks = rng.standard_normal((rank, sample.rows.shape[1]))
    scores = half.T @ (half @ weighted.T @ sample.rows + shocks)
    omitted = (
        half.T @ bartlett(rank, sample.omitted, rng) if sample.omitted else np.empty((rank, 0))
    )
    return scores, omitted @ omitted.T


def draw_regressions(
    sample: Sample,
    scores: np.ndarray,
    omitted: np.ndarray,
    penalty: np.ndarray,
    shape: float,
    rates: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each label's loadings and uniqueness together, from its regression on the scores."""
    ridge = omitted + np.diag(penalty)
    half = DenseRoot.cholesky(scores @ scores.T + ridge).matrix
    centre = sample.rows @ scores.T @ half.T @ half
    errors = sample.rows - centre @ scores
    squares = np.vecdot(errors, errors) + np.vecdot(centre @ ridge, centre)
    uniquenesses = inverse_gamma(shape + sample.fibres / 2, rates + squares / 2, rng)
    shocks = np.sqrt(uniquenesses)[:, None] * rng.standard_normal(centre.shape)
    return centre + shocks @ half, uniquenesses


def reshape(
    scaled: np.ndarray,
    scatter: np.ndarray,
    count: int,
    penalty: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw ``A`` such that loadings times ``A``, with scores times its inverse, are a draw too.

    `scaled` holds the loadings over the root of their uniquenesses, and `scatter` is the scores'.
    """
    size, rank = scaled.shape
    gram, total = scaled.T @ scaled, np.eye(rank)
    first, second = np.array_split(rng.permutation(rank), 2)
    for source, target in [(first, second), (second, first)] if rank > 1 else []:
        shear = np.zeros((rank, rank))
        shear[source[:, None], target] = _draw_shear(gram, scatter, penalty, source, target, rng)
        forward, backward = np.eye(rank) + shear, np.eye(rank) - shear
        gram, scatter = forward.T @ gram @ forward, backward @ scatter @ backward.T
        total = total @ forward
    return total * _draw_scales(penalty * gram.diagonal(), scatter.diagonal(), size - count, rng)


def _draw_shear(
    gram: np.ndarray,
    scatter: np.ndarray,
    penalty: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw how much of the `source` loadings to add to the `target` ones, which is normal."""
    unit = penalty[target] ** -0.5
    left_values, left = np.linalg.eigh(gram[source[:, None], source])
    right_values, right = np.linalg.eigh(scatter[target[:, None], target] * unit * unit[:, None])
    right = right * unit[:, None]
    pull = (scatter - gram * penalty)[source[:, None], target]
    precision = np.abs(left_values[:, None] + right_values)
    shocks = np.sqrt(precision) * rng.standard_normal(precision.shape)
    return left @ ((left.T @ pull @ right + shocks) / precision) @ right.T


def _draw_scales(a: np.ndarray, b: np.ndarray, power: int, rng: np.random.Generator) -> np.ndarray:
    """Step in t, a scale's log square, whose log density is (power t - a e^t - b e^-t) / 2."""
    root = np.sqrt(power**2 + 4 * a * b)
    mode = np.log(2 * b / (root - power) if power < 0 else (root + power) / (2 * a))
    sd = np.sqrt(2 / root)

    def log_weight(t: np.ndarray) -> np.ndarray:
        proposal = -(_TAILS + 1) * np.log1p(((t - mode) / sd) ** 2 / _TAILS)
        return (power * t - a * np.exp(t) - b * np.exp(-t) - proposal) / 2

    proposed = (mode + sd * rng.standard_t(_TAILS, len(a))).clip(-200, 200)
    accepted = log_weight(proposed) - log_weight(np.zeros(len(a))) > -rng.exponential(size=len(a))
    return np.exp(accepted * proposed / 2)
