"""What a killed save leaves behind."""

import subprocess
import sys

import pytest

from xsfa.model.storage.replacing import replacing

KILLED = """
import os, sys
from pathlib import Path
from xsfa._scratch import scratch_in
for name in "new.nc", "old.zarr":
    context = scratch_in(Path(sys.argv[1]))
    (context.__enter__() / name).touch()
    globals()[name] = context
os._exit(1)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="only age tells there")
def test_the_next_save_clears_it_but_for_a_fit_that_had_made_way(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, str(tmp_path)], check=False)
    assert len(list(tmp_path.glob(".xsfa-*"))) == 2
    with replacing(tmp_path / "fit.nc") as new:
        new.write_text("whole")
    (left,) = tmp_path.glob(".xsfa-*")
    assert (left / "old.zarr").exists()
    assert (tmp_path / "fit.nc").read_text() == "whole"
