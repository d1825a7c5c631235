"""Finding the few values that are too far from the rest to be believed."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np

from xsfa.core.conditioning.tiling import modes_by_axis
from xsfa.core.covariance import Covariance
from xsfa.core.linalg.tensor import along, other_axes, unfold

_USUAL, _USUAL_ERROR = 0.9, 0.75  # quantiles that set a scale: 1.6 and 1.2 standard deviations
_FEWEST = 20  # cells of a label that has a scale of its own
_FROM_THE_CENTRE, _FROM_A_PREDICTION = 10.0, 8.0  # in that scale
_CODE = 3 * _FROM_THE_CENTRE  # beyond which a value that repeats exactly is not a measurement


class RobustScale(NamedTuple):
    """By axis, each label's part of a centre that adds and of a scale that multiplies."""

    centres: list[np.ndarray]
    scales: list[np.ndarray]

    @classmethod
    def of(cls, values: np.ndarray, axes: Collection[int], centred: bool = False) -> Self:
        """Find them by medians and quantiles. Only the labels of `axes` differ."""
        centres, scales = ([np.full(1, x) for _ in values.shape] for x in (0.0, 1.0))
        if not centred:
            centres[0] += np.nanmedian(values)
            values = values - centres[0]
            # The axis whose labels differ most goes first, and alone if they differ in units.
            for axis in sorted(axes, key=lambda a: -np.ptp(_quantiles(values, a, 0.5, 0))):
                medians = _quantiles(values, axis, 0.5, 0)
                centres[axis] = centres[axis] + medians
                values = values - along(medians, axis, values.ndim)
                if np.ptp(medians) > 10 * _quantiles(abs(values)[None], 0, 0.5, 0):
                    break
        # The errors of an outlier's neighbours are large too, so those need a lower quantile.
        level = _USUAL_ERROR if centred else _USUAL
        sizes = np.where(values == 0, np.nan, abs(values))
        scales[0] *= _quantiles(sizes[None], 0, level, np.inf)
        sizes /= scales[0]
        for axis in sorted(axes, key=lambda a: -np.ptp(np.log(_quantiles(sizes, a, level, 1)))):
            usual = _quantiles(sizes, axis, level, 1)
            scales[axis], sizes = scales[axis] * usual, sizes / along(usual, axis, sizes.ndim)
        return cls(centres, scales)

    def distances(self, values: np.ndarray, labels: tuple[np.ndarray | slice, ...]) -> np.ndarray:
        """Return how far values at some labels lie from the centre, in the scale."""

        def spread(vectors: list[np.ndarray]) -> list[np.ndarray]:
            picked = (
                x if len(x) == 1 else x[some] for x, some in zip(vectors, labels, strict=True)
            )
            return [along(x, axis, len(labels)) for axis, x in enumerate(picked)]

        distances = abs(values - sum(spread(self.centres)))
        for scale in spread(self.scales):
            distances /= scale
        return distances

    def trimmed(self, values: np.ndarray, labels: tuple[np.ndarray | slice, ...]) -> np.ndarray:
        """Return values at some labels, with NaN for those far outside."""
        return np.where(self.distances(values, labels) > _FROM_THE_CENTRE, np.nan, values)


def marginal_outliers(residuals: np.ndarray, sd: np.ndarray, covariance: Covariance) -> np.ndarray:
    """Return the isolated cells that are far from the mean."""
    sizes = abs(residuals) / sd
    if (found := sizes > _FROM_THE_CENTRE).any():
        sizes /= max(1.0, float(np.nanquantile(sizes, _USUAL)))
        is_code = sizes > _CODE
        found = _isolated(sizes > _FROM_THE_CENTRE, residuals, abs(residuals), covariance, is_code)
    return found


def conditional_outliers(
    residuals: np.ndarray, errors: np.ndarray, sd: np.ndarray, covariance: Covariance
) -> np.ndarray:
    """Return the worst of the isolated cells that the others predict badly.

    The `errors` of those predictions are in their `sd`. An outlier's neighbours are predicted
    badly too, so the rest must be judged again without these.
    """
    sizes = np.nan_to_num(abs(errors))
    found = sizes > 0.3 + np.sqrt(2 * np.log(sizes.size))
    if found.any():
        whole = (slice(None),) * errors.ndim
        found &= (
            RobustScale.of(errors, range(errors.ndim), True).distances(sizes, whole)
            > _FROM_A_PREDICTION
        )
    if found.any():
        from scipy.ndimage import maximum_filter1d  # slow to import

        for axis, size in enumerate(sizes.shape):
            found &= sizes >= 0.9 * maximum_filter1d(sizes, 2 * size if size <= 40 else 9, axis)
    return _isolated(found, residuals, sizes * sd, covariance, np.zeros_like(found))


def _isolated(
    found: np.ndarray,
    values: np.ndarray,
    distances: np.ndarray,
    covariance: Covariance,
    is_code: np.ndarray,
) -> np.ndarray:
    """Drop the cells whose neighbours along an ordered axis agree with them, as after a shift.

    That takes three in a row, or two at an end, within half the cell's distance from what was
    expected. A code for "missing" that merely repeats is no evidence.
    """
    found = found.copy()
    for axis, modes in enumerate(modes_by_axis(covariance)):
        mode = max(modes, key=lambda mode: mode.is_ordered)
        if not mode.is_ordered or not found.any():
            continue
        order = mode.order
        places = np.argsort(order)
        for cell in map(tuple, np.argwhere(found)):
            row, place = values[(*cell[:axis], order, *cell[axis + 1 :])], places[cell[axis]]
            sides = (x[~np.isnan(x)][:2] for x in (row[:place][::-1], row[place + 1 :]))
            before, after = (abs(side - row[place]) for side in sides)
            for changes in before, after, np.append(before[:1], after[:1]):
                if len(changes) and not (is_code[cell] and not changes.min()):
                    found[cell] &= changes.max() > distances[cell] / 2
    return found


def _quantiles(values: np.ndarray, axis: int, level: float, default: float) -> np.ndarray:
    counts = (~np.isnan(values)).sum(other_axes(axis, values.ndim))
    rows = np.sort(unfold(values, axis), 1)
    found = rows[np.arange(len(rows)), (level * (counts - 1).clip(0)).astype(int)]
    return np.where(counts >= (_FEWEST if len(rows) > 1 else 5), found, default)
