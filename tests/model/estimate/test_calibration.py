import numpy as np
import pytest
import xarray as xr

from tests import dense
from tests.arrays import normal, one_factor, survey, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")


def coverage(fit, truth, level, data=None):
    predicted = fit.predict(data, level=level)
    inside = (predicted.lower <= truth) & (truth <= predicted.upper)
    return inside.where(predicted.sd > 0)


@pytest.fixture(scope="module")
def uneven():
    """Days differ in their spread, which a model with replicate days cannot see."""
    truth = normal(day=700, gauge=one_factor(10))
    truth = truth * xr.DataArray(
        np.exp(0.7 * np.random.default_rng(1).standard_normal(700)), dims="day"
    )
    y = with_gaps(truth, 0.2)
    return truth, *(y.sfa.fit({"gauge": 1}, calibrate=flag) for flag in (False, True))


def test_calibration_mends_the_coverage_at_every_level(uneven):
    truth, plain, calibrated = uneven
    assert coverage(plain, truth, 0.5).mean() > 0.65
    for level in 0.5, 0.8, 0.95:
        assert coverage(calibrated, truth, level).mean() == pytest.approx(level, abs=0.035)


def test_calibration_widens_the_intervals_where_the_data_are_rough(uneven):
    truth, plain, calibrated = uneven
    rough = truth.std("gauge") > truth.std("gauge").quantile(0.8)
    assert coverage(plain, truth, 0.95)[rough].mean() < 0.8
    assert coverage(calibrated, truth, 0.95)[rough].mean() > 0.88


def test_calibration_changes_no_estimate(uneven):
    _, plain, calibrated = uneven
    xr.testing.assert_equal(calibrated.impute(), plain.impute())
    xr.testing.assert_equal(calibrated.predict().estimate, plain.predict().estimate)
    assert "calibrated" in repr(calibrated)


def test_imputations_agree_with_the_intervals(uneven):
    _, _, fit = uneven
    drawn = fit.imputations(60)
    for level in 0.5, 0.95:
        assert coverage(fit, drawn, level).mean() == pytest.approx(level, abs=0.007)
    assert (drawn == fit.data).sum() == 60 * fit.data.count()


def test_a_new_array_gets_calibrated_intervals(uneven):
    truth, _, fit = uneven
    new = with_gaps(truth[:400], 0.2, seed=5)
    assert coverage(fit, truth[:400], 0.5, new).mean() == pytest.approx(0.5, abs=0.05)


def test_long_gaps_are_calibrated_on_gaps_of_their_own_shape():
    """The early years swing in a way that the model, with one variance for all years, misses."""
    truth = normal(site=120, year=dense.ar1_matrix(np.arange(10), 0.8), age=one_factor(8))
    truth[:, :3] += 2 * normal(
        1, site=120, year=np.ones((3, 3)) + 0.01 * np.eye(3), age=one_factor(8)
    )
    y = truth.copy()
    y[:30, :3] = np.nan
    plain, fit = (y.sfa.fit({"year": "ar1", "age": 1}, calibrate=flag) for flag in (False, True))
    assert coverage(plain, truth, 0.95).mean() < 0.8
    assert coverage(fit, truth, 0.95).mean() == pytest.approx(0.95, abs=0.035)
    assert coverage(fit, fit.imputations(100), 0.95).mean() == pytest.approx(0.95, abs=0.01)


def test_calibration_follows_the_units_and_stays_lazy():
    y = with_gaps(survey(), 0.1)
    plain = y.sfa.fit({"site": 1}, calibrate=True).predict()
    scaled = (1e6 * y - 4).chunk(year=2).sfa.fit({"site": 1}, calibrate=True).predict()
    assert scaled.sd.chunks == y.chunk(year=2).chunks
    np.testing.assert_allclose(scaled.sd / 1e6, plain.sd, rtol=1e-4)
