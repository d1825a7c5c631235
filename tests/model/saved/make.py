"""Build the kept files of format 1, and the answers that they must give.

    python -m tests.model.saved.make

The files stand for those on users' disks. Once a version is released, never build them again:
add files for a new format beside them.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import xsfa
from tests.model.saved.answers import as_json, settled_answers
from xsfa.terms import effect, polynomial

HERE = Path(__file__).parent
ATTRS = {"units": "°C", "checked": True, "source": None, "steps": ["a", {"b": (1, 2.5)}]}


def array():
    """Return a small array with gaps, and with awkward names and labels."""
    sizes = {"día": 12, "site/name": 5, "the side": 2, "depth": 2}
    covariances = {dim: np.eye(n) + (dim != "día") for dim, n in sizes.items()}
    y = xsfa.simulate(covariances, seed=1).round(3).rename("température").assign_attrs(ATTRS)
    y = y.assign_coords(
        {
            "día": pd.date_range("2001-02-03", periods=12, unit="ns"),
            "site/name": ["Å", "b c", "<b>", "$x_1$", "e/f"],
            "the side": ["left", "right"],
            "depth": ("depth", [0.5, 2.0], {"units": "m"}),
            "height": ("site/name", [3, 1, 4, 1, 5]),
        }
    )
    y[:2, 0, 0] = y[7, 3, 1, 1] = np.nan
    return y


def fits():
    y = array()
    ranks = {"día": "ar1", "site/name": "auto", ("the side", "depth"): "full"}
    yield "ml.nc", y.sfa.fit(ranks, mean=effect("site/name") + polynomial("día", 1))
    ranks = {"site/name": 1, "depth": 0}
    sampler = {"method": "bayes", "chains": 2, "draws": 10, "warmup": 10}
    yield "bayes.zarr", y.sfa.fit(ranks, noise=True, **sampler)
    yield "calibrated.nc", y.sfa.fit(ranks, calibrate=True)


def main():
    warnings.simplefilter("ignore", xsfa.errors.XsfaWarning)
    for name, fit in fits():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            fit.save(path)
            if path.is_dir():  # one file in the repository, in place of many
                shutil.make_archive(HERE / name, "zip", path)
            else:
                shutil.copy(path, HERE)
        (HERE / f"{name}.json").write_text(json.dumps(as_json(settled_answers(fit))) + "\n")


if __name__ == "__main__":
    main()
