"""A mutated file gives the saved fit or one of our own errors."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsfa
from tests.mutations import mutated
from xsfa.errors import InputError

ROUNDS = int(os.environ.get("XSFA_FUZZ_ROUNDS", 40))


def load_mutations(path):
    y = xsfa.simulate({"day": np.eye(20), "gauge": np.eye(3) + 1})
    fit = y.sfa.fit({"gauge": "full"}, mean=0)
    fit.save(path)
    files = sorted(file for file in [path, *path.rglob("*")] if file.is_file())
    refused = 0
    for seed in range(ROUNDS):
        file = files[seed % len(files)]
        content = file.read_bytes()
        # Half the time, aim at the one part of a netCDF file that HDF5 does not check.
        start = max(content.find(b"GCOL"), 0) * (seed % 2)
        damaged = mutated(content[start:], seed)
        file.unlink()
        file.write_bytes(
            content[:start] + (damaged + content[start + len(damaged) :] if start else damaged)
        )
        try:
            loaded = xsfa.load(path)
        except InputError:
            refused += 1
        else:
            xr.testing.assert_identical(loaded.data, fit.data)
            xr.testing.assert_identical(loaded.covariance("gauge"), fit.covariance("gauge"))
        file.unlink()
        file.write_bytes(content)
    assert refused > ROUNDS / 4


def test_a_mutated_store(tmp_path):
    load_mutations(tmp_path / "fit.zarr")


def test_a_mutated_netcdf_file(tmp_path):
    """In a process of its own, since nothing can interrupt a loop within HDF5."""
    command = [sys.executable, "-m", __name__, str(tmp_path / "fit.nc")]
    root = Path(__file__).parents[3]
    run = subprocess.run(
        command, cwd=root, capture_output=True, text=True, timeout=60 + ROUNDS / 10
    )
    if run.returncode:
        pytest.fail(run.stderr)


if __name__ == "__main__":
    load_mutations(Path(sys.argv[1]))
