"""The unit in which times for filling gaps are given, so that they carry between machines."""

import time

import numpy as np
from tensorly.decomposition import parafac


def yardstick(y):
    """The seconds of 200 iterations of masked CP at rank 20, from the CPU time of 40."""
    values, start = y.values.astype(float), time.process_time()
    options = {"n_iter_max": 40, "init": "random", "random_state": 0, "tol": 0, "l2_reg": 1e-6}
    parafac(np.nan_to_num(values), 20, mask=1.0 * ~np.isnan(values), **options)
    return 5 * (time.process_time() - start)
