import pytest

import xsfa.hmd


@pytest.fixture(scope="session")
def real_life_tables(hmd_folder):
    return xsfa.hmd.read(hmd_folder / "5x5", ["fltper_5x5", "mltper_5x5"])


@pytest.fixture(scope="session")
def array_with_gaps(real_life_tables):
    tables = real_life_tables.sel(country=xsfa.hmd.PAPER_COUNTRIES)
    return xsfa.hmd.log_rates(tables).sel(period=slice(1960, 2000), age=slice(0, 105))
