import os
from pathlib import Path

import pytest

import xsfa


@pytest.fixture(scope="session")
def hmd_folder():
    """The folder that holds 5x5/, 1x1/ and layouts/."""
    if not os.environ.get("XSFA_DATA"):
        pytest.skip("needs Human Mortality Database files: set XSFA_DATA to their folder")
    return Path(os.environ["XSFA_DATA"]) / "hmd"


@pytest.fixture(scope="session")
def all_populations(hmd_folder):
    tables = xsfa.hmd.read(hmd_folder / "5x5", ["fltper_5x5", "mltper_5x5"])
    return xsfa.hmd.log_rates(tables).sel(period=slice(1960, 2000), age=slice(0, 105))


@pytest.fixture(scope="session")
def mortality_with_gaps(all_populations):
    """The paper's 40 countries."""
    return all_populations.sel(country=xsfa.hmd.PAPER_COUNTRIES)


@pytest.fixture(scope="session")
def mortality(mortality_with_gaps):
    """The paper's 38 complete countries, in alphabetical order."""
    return mortality_with_gaps.drop_sel(country=["CHL", "TWN"]).sortby("country")
