"""A loaded fit answers as the saved one did."""

import json
import pickle
import shutil
from dataclasses import fields, replace

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.core.sums.made import dense
from tests.model.saved import make, make_format_2
from tests.model.saved.answers import all_answers, answers_of_a_sum, as_json, settled_answers
from xsfa.core.calibration.calibration import Calibration
from xsfa.core.covariance.structures import KINDS, WIDE
from xsfa.model.storage.files import read_record, write_record
from xsfa.terms import covariate, effect, spline

pytestmark = pytest.mark.filterwarnings("ignore::xsfa.errors.XsfaWarning")

SITE = "site/name"
SAMPLER = {"method": "bayes", "chains": 2, "draws": 8, "warmup": 4}
FITS = {
    "selected": lambda y: y.sfa.fit({"día": "ar1", SITE: "auto", ("the side", "depth"): "full"}),
    "least squares": lambda y: y.fillna(0).astype("int16").sfa.fit({}, mean=0),
    "known mean": lambda y: y.astype("float32").sfa.fit({SITE: 0}, mean=y.height / 3),
    "terms": lambda y: y.sfa.fit(
        {SITE: 1}, mean=effect("depth") * spline("día", 4) + covariate(y.height * y.depth)
    ),
    "noise": lambda y: y.sfa.fit({SITE: 1, "depth": "full"}, noise=True, max_sweeps=5),
    "bayes": lambda y: y.sfa.fit({SITE: 1, "día": "ar1"}, noise=True, **SAMPLER),
    "noise factors": lambda y: y.sfa.fit(
        {SITE: 1, "día": "ar1"}, noise=True, prior={"noise_factors": 1}, **SAMPLER
    ),
    "calibrated": lambda y: y.sfa.fit({SITE: 0}, calibrate=True),
    "dask": lambda y: y.chunk({"día": (7, 5)}).sfa.fit({SITE: 0}, mean=0.5),
}


def assert_same_answers(found, expected):
    assert list(found) == list(expected)
    for name, answer in expected.items():
        if isinstance(answer, xr.DataArray | xr.Dataset):
            assert found[name].chunks == answer.chunks
            found[name], answer = found[name].compute(), answer.compute()
            xr.testing.assert_allclose(found[name], answer, rtol=1e-12, atol=1e-12)
            xr.testing.assert_identical(xr.zeros_like(found[name]), xr.zeros_like(answer))
        elif isinstance(answer, float):
            assert found[name] == pytest.approx(answer, rel=1e-13)
        else:
            assert found[name] == answer


@pytest.mark.parametrize("case", FITS)
def test_a_fit_survives_both_formats_in_turn(case, tmp_path):
    loaded = fit = FITS[case](make.array())
    for path in (tmp_path / "fit.nc", tmp_path / "fit.zarr"):
        loaded.save(path)
        loaded = xsfa.load(str(path))
    shutil.rmtree(tmp_path)
    assert loaded.data.dtype == fit.data.dtype
    assert_same_answers(all_answers(loaded), all_answers(fit))


def test_a_fit_pickles():
    fit = FITS["bayes"](make.array())
    assert_same_answers(all_answers(pickle.loads(pickle.dumps(fit))), all_answers(fit))


def test_a_wide_factor_mode_and_the_path_of_the_search_are_kept(tmp_path):
    y = xsfa.simulate({"day": np.eye(30), "gene": np.eye(WIDE + 1) + 9})
    fit = y.sfa.fit({"gene": "auto"}, max_sweeps=3, restarts=0)
    fit.save(tmp_path / "fit.nc")
    loaded = xsfa.load(tmp_path / "fit.nc")
    assert type(loaded._record.model.modes[1]) is KINDS["wide_factor"]
    xr.testing.assert_identical(loaded._record.selection, fit._record.selection)
    xr.testing.assert_allclose(loaded.loadings("gene"), fit.loadings("gene"), rtol=1e-12)
    assert "BIC chose its rank" in repr(loaded)


def test_every_field_of_a_calibration_is_kept(tmp_path):
    parts = {f.name: np.arange(3.0) + i if i else 7 for i, f in enumerate(fields(Calibration))}
    record = replace(make.array().sfa.fit({})._record, calibration=Calibration(**parts))
    write_record(record, tmp_path / "fit.nc")
    loaded = read_record(tmp_path / "fit.nc").calibration
    np.testing.assert_equal({name: getattr(loaded, name) for name in parts}, parts)


@pytest.mark.parametrize("answers", sorted(make.HERE.glob("*.json")), ids=lambda path: path.stem)
def test_the_kept_files_of_format_1_give_their_answers(answers, tmp_path):
    path = answers.with_suffix("")
    if path.suffix == ".zarr":
        shutil.unpack_archive(f"{path}.zip", path := tmp_path / path.name)
    fit = xsfa.load(path)
    assert fit.data.attrs == make.ATTRS
    xr.testing.assert_identical(fit.data.coords.to_dataset(), make.array().coords.to_dataset())
    found = as_json(settled_answers(fit))
    for name, expected in json.loads(answers.read_text()).items():
        if isinstance(expected, str):
            assert found[name] == expected
        else:
            np.testing.assert_allclose(found[name], expected, 1e-7, 1e-9, err_msg=name)


@pytest.mark.parametrize(
    "path", sorted(make_format_2.HERE.glob("*.nc")), ids=lambda path: path.stem
)
def test_the_kept_files_of_format_2_give_their_answers(path):
    found = as_json(answers_of_a_sum(fit := xsfa.load(path)))
    kept = json.loads(path.with_suffix(".nc.json").read_text())
    assert found.keys() == kept.keys()
    atol = 1e-6
    if path.stem == "tiled":
        atol = 1e-3 * max(kept["predict sd"])  # its tiles are now blended
        # The kept standard errors took tiles as independent. Both come from 100 simulations.
        seen = fit.data.notnull().values.ravel()
        weights = np.linalg.pinv(np.tile([[1, 0], [1, 1]], (len(fit.data), 1))[seen])
        variances = weights @ dense(fit._record.model.covariance)[seen][:, seen] @ weights.T
        np.testing.assert_allclose(found["coefficients se"], variances.diagonal() ** 0.5, 0.2)
        del kept["coefficients se"]
    for name, expected in kept.items():
        if isinstance(expected, str):
            assert found[name] == expected
        else:
            np.testing.assert_allclose(found[name], expected, 1e-5, atol, err_msg=name)


def test_there_are_kept_files():
    kept = {path.stem for path in make.HERE.glob("*.json")}
    assert {"ml.nc", "bayes.zarr", "calibrated.nc"} <= kept
    assert len(list(make_format_2.HERE.glob("*.nc"))) == 7
