import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def hmd_folder():
    """The folder that holds 5x5/, 1x1/ and layouts/."""
    if not os.environ.get("XSFA_DATA"):
        pytest.skip("needs Human Mortality Database files: set XSFA_DATA to their folder")
    return Path(os.environ["XSFA_DATA"]) / "hmd"
