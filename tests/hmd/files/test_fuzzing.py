"""A mutated file gives a result or one of our own errors. XSFA_FUZZ_ROUNDS runs more seeds."""

import os
import warnings
from collections import Counter

import pytest

from tests.hmd.files import test_long_tables, test_matrices
from tests.hmd.made_up import life_tables, pooled_rates, rates, write, zipped
from tests.mutations import mutated
from xsfa.errors import InputError
from xsfa.hmd import DataWarning, read

ROUNDS = int(os.environ.get("XSFA_FUZZ_ROUNDS", 40))
LONG = ["write.csv", "write.csv2", "write.table", "utf-16.csv", "packed.csv.gz", "book.xlsx"]
FILES = {
    "SWE.Mx_5x5.txt": rates(),
    "fltper_5x5.txt": life_tables(),
    "Mx_5x5.txt": pooled_rates(["SWE", "NOR"]),
    "rates.zip": zipped({"Mx_5x5/SWE.Mx_5x5.txt": rates()}),
    "male deaths.csv": test_matrices.SAVED["turned.csv"],
    "female exposures.txt": test_matrices.SAVED["write.table"],
    **{name: test_long_tables.SAVED[name] for name in LONG},
}


@pytest.mark.parametrize("name", FILES)
def test_a_mutated_file(tmp_path, name):
    path = write(tmp_path / name, FILES[name])
    assert read(path).data_vars
    content, outcomes = path.read_bytes(), Counter()
    for seed in range(ROUNDS):
        path.write_bytes(mutated(content, seed))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            try:
                read(path)
            except InputError:
                outcomes["refused"] += 1
            except Exception as error:
                error.add_note(f"with the seed {seed}")
                raise
    assert outcomes["refused"] > ROUNDS / 4
