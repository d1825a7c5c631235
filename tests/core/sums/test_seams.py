"""Small arrays cut into many tiles, against dense matrices for the whole."""

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.core.sums.made import MODELS, dense, mode, random_sum
from tests.dense import conditional
from xsfa.core import limits
from xsfa.core.conditioning.blending import map_tiles
from xsfa.core.conditioning.observations import Cells
from xsfa.core.conditioning.prior import prior_draws
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import Autoregressive, Identity
from xsfa.core.mean.design import Design
from xsfa.core.model import Model
from xsfa.core.prediction import tiles
from xsfa.core.runtime.noise import cell_noise

DRAWS = 1500


def chain(size, rho, positions=None):
    return Autoregressive(np.arange(float(size)) if positions is None else positions, 1.0, rho, 1.0)


def series(positions=None):
    """Three series with a gap in all that is longer than a tile, and a longer one in the first."""
    shared = Separable((chain(300, 0.995, positions), mode("common", 3)))
    own = Separable((chain(300, 0.99, positions), Identity(3)))
    missing = np.random.default_rng(0).random((300, 3)) < 0.1
    missing[100:190] = missing[45:260, 0] = True
    return shared, own, missing if positions is None else missing[positions.astype(int)]


def field():
    """A map with a hole where four tiles meet, which is as wide as their overlap."""
    missing = np.random.default_rng(0).random((44, 40)) < 0.1
    missing[18:26, 16:24] = True
    return Separable((mode("smooth", 44), mode("smooth", 40))), missing


def sites():
    """So many sites that the part that they share is cut, with a step that none has."""
    missing = np.random.default_rng(0).random((6, 130)) < 0.1
    missing[3] = True
    return Separable((chain(6, 0.5), mode("common", 130))), missing


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_LENGTH", 64)
    for name, size in {"WHOLE_LENGTH": 80, "WHOLE_CELLS": 1000, "TILE_CELLS": 200}.items():
        monkeypatch.setattr(limits, name, size)


def case(*parts, noise=0.05):
    *components, missing = parts
    white = Separable(tuple(map(Identity, missing.shape)))
    white = Separable((white.modes[0].scaled(noise), *white.modes[1:]))
    covariance = Sum((*components, white))
    values = np.where(missing, np.nan, prior_draws(covariance, range(1), [9], False)[0])
    model = Model(Design(missing.shape, 0, (), (), np.zeros(0, int)), np.zeros(0), covariance)
    return tiles.TilePredictor(model, 0), Cells(values), dense(covariance)


@pytest.mark.parametrize("quantity", ["data", "shared"])
@pytest.mark.parametrize(("made", "off", "wider"), [(series, 0.1, 0.01), (field, 0.5, 0.08)])
def test_tiles_give_the_estimates_and_draws_of_the_whole(made, off, wider, quantity):
    predictor, cells, matrix = case(*made())
    assert np.prod([len(cut) for cut in predictor.cuts]) >= 4
    part = matrix - 0.05 * (quantity != "data") * np.eye(len(matrix))
    mean, covariance = conditional(cells.values, 0, matrix, part)
    gaps = np.isnan(cells.values)
    sd, rows = np.sqrt(covariance.diagonal()[gaps.ravel()]), gaps.ravel()
    found = predictor.intervals(cells, quantity, 0.95)
    assert abs((found[0] - mean)[gaps] / sd).max() < off
    assert abs(found[1][gaps] / sd - 1).max() < wider
    draws = predictor.draws(cells, quantity, DRAWS, 0)
    assert_allclose(draws[:, gaps].std(0), sd, rtol=0.1)
    total = np.sqrt(covariance[rows][:, rows].sum())
    assert draws[:, gaps].sum(1).std() == pytest.approx(total, rel=0.07)
    # A seam would show in the changes from one cell to the next.
    for axis, size in enumerate(gaps.shape):
        places = np.arange(gaps.size).reshape(gaps.shape)
        a, b = places.take(range(size - 1), axis), places.take(range(1, size), axis)
        both = rows[a] & rows[b]
        steps = np.sqrt((covariance[a, a] + covariance[b, b] - 2 * covariance[a, b])[both])
        assert_allclose(np.diff(draws, axis=axis + 1)[:, both].std(0), steps, rtol=0.1)
        assert abs(np.diff(found[0] - mean, axis=axis)[both] / steps).max() < off


def test_a_total_over_tiles_that_share_a_part_has_the_spread_of_its_error(monkeypatch):
    monkeypatch.setattr(limits, "WHOLE_CELLS", 400)
    predictor, cells, matrix = case(*sites(), noise=1.0)
    assert len(predictor.cuts[1]) >= 4
    step = np.arange(3 * 130, 4 * 130)
    total = np.sqrt(conditional(cells.values, 0, matrix)[1][step][:, step].sum())
    draws = predictor.draws(cells, "data", DRAWS, 0)
    assert draws[:, 3].sum(1).std() == pytest.approx(total, rel=0.07)


@pytest.mark.parametrize(
    "parts",
    [series(), series(np.random.default_rng(0).permutation(np.arange(300.0))), field()],
    ids=["series", "shuffled", "map"],
)
def test_dask_gives_the_same_with_a_task_for_each_tile(parts, monkeypatch):
    predictor, cells, _ = case(*parts)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 2500)
    monkeypatch.setattr(tiles, "_TASK_CELLS", 2 * cells.values.size)
    lazy = Cells(dask.array.from_array(cells.values, (37, 25)))
    for ask in (
        lambda x: predictor.intervals(x, "data", 0.9),
        lambda x: predictor.draws(x, "denoised", 3, 5),
        lambda x: predictor.simulations(x, 3, 5),
    ):
        assert_allclose(ask(lazy).compute(), ask(cells), atol=1e-8)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_result_may_have_another_length_along_an_uncut_axis(lazy, monkeypatch):
    predictor, _, _ = case(*series())
    monkeypatch.setattr(limits, "BLOCK_BYTES", 2500)
    values = np.arange(900.0).reshape(300, 3)
    cells = Cells(dask.array.from_array(values, 70) if lazy else values)
    found = map_tiles(
        lambda tile: tile.cells.values[None, :, 1:], cells, predictor.cuts, 1, 0, lengths={1: 2}
    )
    assert found.shape == (1, 300, 2)
    assert_allclose(found[0], values[:, 1:])


@pytest.mark.parametrize("name", MODELS)
def test_prior_draws_have_the_dense_covariance(name, monkeypatch):
    covariance = random_sum(name, np.random.default_rng(0))
    draws = prior_draws(covariance, range(3000), [0], False).reshape(3000, -1)
    sd = np.sqrt((matrix := dense(covariance)).diagonal())
    assert abs((draws.T @ draws / 3000 - matrix) / np.outer(sd, sd)).max() < 0.11
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1500)
    lazy = prior_draws(covariance, range(5, 7), [0], True)
    assert_allclose(lazy.compute().reshape(2, -1), draws[5:7], atol=1e-9)


@pytest.mark.parametrize(
    "rank", ["walk", "trend", "smooth", "seasonal", ("common", "ar1", 0)], ids=str
)
def test_prior_draws_along_a_long_axis_are_white_once_whitened(rank):
    long = mode(rank, 400)
    draws = prior_draws(Separable((long,)), range(3000), [0], False)
    white = np.linalg.solve(np.linalg.cholesky(long.matrix()), draws.T)
    assert abs(white @ white.T / 3000 - np.eye(400)).max() < 0.11
    assert draws.sum(1).var() == pytest.approx(long.matrix().sum(), rel=0.1)


def test_a_cells_noise_is_normal_and_the_same_in_any_company():
    noise = cell_noise([3], [range(200), range(30), range(20)])
    assert (cell_noise([3], [[7], [4, 2], range(20)]) == noise[7:8, [4, 2]]).all()
    assert abs(np.corrcoef(noise.reshape(200, -1)) - np.eye(200)).max() < 0.2
    assert abs(np.vdot(noise, cell_noise([4], [range(200), range(30), range(20)]))) < 1500
    assert_allclose([(noise**power).mean() for power in (1, 2, 4)], [0, 1, 3], 0.03, 0.01)
