"""Intervals adjusted to the errors made on held-out cells."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Calibration:
    """Every field is a number or an array of numbers."""

    cells: int
    log_scales: np.ndarray
