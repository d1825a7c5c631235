"""Damaged and foreign files, failed writes, and data too large to load."""

import json
import os
import pickle
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor, wait

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import xsfa
from xsfa.errors import InputError
from xsfa.model.storage import containers, variables

Y = xsfa.simulate({"day": np.eye(20), "gauge": np.eye(3) + 1})


@pytest.fixture(scope="module")
def fit():
    return Y.sfa.fit({"gauge": "full"}, mean=0)


@pytest.fixture(scope="module")
def chunked():
    return Y.chunk(day=(6, 9, 5)).sfa.fit({"gauge": 0}, mean=0)


@pytest.fixture(params=["fit.nc", "fit.zarr"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr(variables, "LAZY_BYTES", 0)


def set_attributes(path, **attributes):
    if path.is_dir():
        zarr.open_group(path).update_attributes(attributes)
    else:
        with netCDF4.Dataset(path, "a") as file:
            file.setncatts(attributes)


def test_a_newer_format_asks_for_an_upgrade(fit, path):
    fit.save(path)
    set_attributes(path, xsfa_format_version=4)
    with pytest.raises(InputError, match=rf"{path.name}.*version 4.*Upgrade"):
        xsfa.load(path)


def test_foreign_files_are_named(tmp_path):
    Y.to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    Y.to_netcdf(tmp_path / "classic.nc", engine="scipy")
    for version in (2, 3):
        Y.to_zarr(tmp_path / f"{version}.zarr", zarr_format=version, consolidated=False)
    (tmp_path / "pickled.nc").write_bytes(pickle.dumps(Y))
    (tmp_path / "empty.zarr").mkdir()
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=rf"{path.name}' is not a fit saved by xsfa"):
            xsfa.load(path)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9999])
def test_a_truncated_file_is_refused(fit, tmp_path, share):
    fit.save(path := tmp_path / "fit.nc")
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(InputError, match=r"fit\.nc' is damaged or incomplete"):
        xsfa.load(path)


def test_a_changed_value_is_noticed(fit, path):
    fit.save(path)
    file = path / "data/c/0/0" if path.is_dir() else path
    file.write_bytes(file.read_bytes().replace(Y.values[3, 1].tobytes(), bytes(8)))
    with pytest.raises(InputError, match="'data' does not hold what was saved"):
        xsfa.load(path)


@pytest.mark.usefixtures("lazily")
def test_any_missing_or_cut_piece_of_a_store_is_noticed_at_once(chunked, tmp_path):
    chunked.save(path := tmp_path / "fit.zarr")
    pieces = [piece for piece in path.glob("*/**/*") if piece.is_file()]
    assert path / "data/c/2/0" in pieces
    for piece in pieces:
        whole = piece.read_bytes()
        piece.unlink()
        with pytest.raises(InputError, match="damaged or incomplete"):
            xsfa.load(path)
        piece.write_bytes(whole[:-1])
        with pytest.raises(InputError, match="damaged or incomplete"):
            xsfa.load(path)
        piece.write_bytes(whole)


def test_a_manifest_can_name_only_known_types(fit, tmp_path):
    fit.save(path := tmp_path / "fit.zarr")
    text = json.dumps({"record": {"builtins.dict": {}}, "variables": {}}).encode()
    zarr.create_array(path / "manifest", data=np.frombuffer(text, "u1"), overwrite=True)
    with pytest.raises(InputError, match="manifest does not hold what was saved"):
        xsfa.load(path)
    set_attributes(path, manifest_crc32=zlib.crc32(text))
    with pytest.raises(InputError, match=r"unknown type 'builtins\.dict'"):
        xsfa.load(path)


@pytest.mark.parametrize("step", ["writing", "moving"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(fit, chunked, path, monkeypatch, step):
    fit.save(path)
    move = os.replace

    def fail(*arguments):
        if step == "moving" and arguments[1] != path:
            return move(*arguments)
        raise OSError("No space left")

    with monkeypatch.context() as patch:
        if step == "moving":
            patch.setattr(os, "replace", fail)
        else:
            patch.setattr(containers.NetCDF, "set_attributes", fail)
            patch.setattr(containers.Zarr, "set_attributes", fail)
        with pytest.raises(OSError, match="No space left"):
            chunked.save(path)
    assert xsfa.load(path).ranks == fit.ranks
    assert list(path.parent.iterdir()) == [path]
    chunked.save(path)
    assert xsfa.load(path).ranks == chunked.ranks
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_of_other_things_is_not_replaced(fit, tmp_path):
    Y.rename("y").to_zarr(path := tmp_path / "data.zarr", consolidated=False)
    with pytest.raises(InputError, match="other than a saved fit"):
        fit.save(path)
    np.testing.assert_array_equal(zarr.open_group(path)["y"], Y)


def test_bad_paths(fit, tmp_path):
    with pytest.raises(InputError, match=r"fit\.pkl.*'\.nc'.*'\.zarr'"):
        fit.save(tmp_path / "fit.pkl")
    with pytest.raises(FileNotFoundError, match=r"Make this folder.*absent"):
        fit.save(tmp_path / "absent" / "fit.nc")
    with pytest.raises(FileNotFoundError, match=r"absent\.nc"):
        xsfa.load(tmp_path / "absent.nc")
    with pytest.raises(InputError, match="not a local path"):
        fit.save("memory://fit.zarr")
    with pytest.raises(TypeError, match="string or a Path"):
        xsfa.load(3)


def test_netcdf_is_not_entered_while_xarray_reads_another_file(fit, tmp_path):
    Y.to_netcdf(tmp_path / "other.nc", engine="netcdf4")
    fit.save(tmp_path / "fit.nc")
    other = xr.backends.NetCDF4DataStore.open(tmp_path / "other.nc")
    with other, ThreadPoolExecutor(1) as thread:
        with other.lock:
            opening = thread.submit(containers.NetCDF, tmp_path / "fit.nc")
            assert not wait([opening], timeout=0.2).done
        opening.result().close()


def test_a_missing_extra_is_named(fit, path, monkeypatch):
    fit.save(path)
    module = "zarr" if path.is_dir() else "netCDF4"
    monkeypatch.setitem(sys.modules, module, None)
    for call in (fit.save, xsfa.load):
        with pytest.raises(ImportError, match=f"pip install {module}$"):
            call(path)


def test_dask_data_stream_into_the_file(chunked, path, monkeypatch):
    monkeypatch.setattr(variables, "_BATCH_BYTES", 1)
    rows = []

    def scheduler(graph, keys, **options):
        blocks = dask.get(graph, keys)
        rows.append(sum(len(block) for block in dask.core.flatten(list(blocks), (list, tuple))))
        return blocks

    with dask.config.set(scheduler=scheduler):
        chunked.save(path)
    assert rows == [6, 9, 5]
    xr.testing.assert_identical(xsfa.load(path).data, Y)


def test_a_large_array_in_memory_is_written_in_blocks(fit, path, monkeypatch):
    monkeypatch.setattr(variables, "_BLOCK_BYTES", 200)
    fit.save(path)
    loaded = xsfa.load(path).data
    assert loaded.chunks is None
    xr.testing.assert_identical(loaded, Y)


@pytest.mark.usefixtures("lazily")
def test_a_lazy_fit_survives_saving_over_its_own_file(chunked, path, monkeypatch):
    chunked.save(path)
    monkeypatch.chdir(path.parent)
    loaded = xsfa.load(path.name)
    monkeypatch.chdir(path.parent.parent)
    loaded.save(path)
    assert loaded.data.chunks == chunked.data.chunks
    for each in (loaded, pickle.loads(pickle.dumps(loaded)), xsfa.load(path)):
        xr.testing.assert_identical(each.residuals(), chunked.residuals())

    (Y + 1).sfa.fit({}).save(path)
    with pytest.raises(InputError, match="moved or replaced, load it again"):
        loaded.data.compute()


def test_xarray_opens_a_saved_fit(fit, path):
    fit.save(path)
    options = {"engine": "zarr", "consolidated": False} if path.is_dir() else {}
    with xr.open_dataset(path, **options) as dataset:
        assert dataset.attrs["xsfa_format_version"] == 3
        np.testing.assert_array_equal(dataset["data"], Y)
