"""The arguments `variance` and `exposure`: what is known of how each cell was measured."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import bare
from xsfa._labels import aligned
from xsfa.core.conditioning.observations import Cells
from xsfa.core.linalg.tensor import Region
from xsfa.core.runtime.blocks import is_chunked, reduce_blocks
from xsfa.errors import InputError
from xsfa.model.boundary.intake import Intake
from xsfa.model.boundary.variables import VARIABLE
from xsfa.model.layout import Layout, check_array
from xsfa.model.spec.mean import Mean


@dataclass(frozen=True, eq=False)
class Measurement:
    """Arrays on the model's scale, which may lack dims of the data and have more labels."""

    variance: xr.DataArray | None = None
    exposure: xr.DataArray | None = None

    def on_labels(self, name: str, array: xr.DataArray) -> xr.DataArray:
        """Return one of the two with the labels of an array, and no coordinates."""
        return xr.DataArray(aligned(getattr(self, name), array, f"{name}=").variable)

    def values(self, name: str, layout: Layout) -> Any:
        """Return one of the two by axis, if it is given."""
        if getattr(self, name) is None:
            return None
        array = self.on_labels(name, layout.frame)
        return layout.values(array if layout.chunks is not None else array.compute())

    def cells(self, array: xr.DataArray, layout: Layout, mean: Mean) -> Cells:
        """Return an array on the model's scale as a sum takes it, with any known mean taken off."""
        values, variance = layout.values(array), self.values("variance", layout)
        offset = 0.0
        if mean.offset is not None:
            offset = layout.values(mean.offset if is_chunked(values) else mean.offset.compute())
        if (exposure := self.values("exposure", layout)) is None:
            return Cells(values if mean.offset is None else values - offset, variance)
        is_exposed = exposure > 0
        exposure = np.where(is_exposed, exposure, 1) * np.exp(offset)
        return Cells(np.where(is_exposed, values, np.nan), variance, exposure)

    def check(self, array: xr.DataArray, layout: Layout) -> None:
        """Refuse a cell whose count, exposure or variance is impossible."""
        if self.variance is None and self.exposure is None:
            return
        values = layout.values(array)
        faults: dict[str, Any] = {}
        observed = ~np.isnan(values)
        if (exposure := self.values("exposure", layout)) is not None:
            faults |= {
                "The count is negative at {}. With exposure=, the array must hold counts.": values
                < 0,
                "The exposure is negative or infinite at {}. Make it zero or NaN for a gap.": (
                    (exposure < 0) | np.isinf(exposure)
                ),
                "There is a count but no exposure at {}. Give one, or make the count NaN.": (
                    (values > 0) & ~(exposure > 0)
                ),
            }
        if (variance := self.values("variance", layout)) is not None:
            faults |= {
                "The variance is negative or infinite at {}. Make a useless cell NaN instead.": (
                    (variance < 0) | np.isinf(variance)
                ),
                "The variance is NaN at {}, which is observed. Give one, or make the cell NaN.": (
                    observed & np.isnan(variance)
                ),
            }
        numbers = sum(2**number * found for number, found in enumerate(faults.values()))
        if first := reduce_blocks(_first, numbers, combine=lambda a, b: a or b):
            flags, index = first
            raise InputError(
                list(faults)[(flags & -flags).bit_length() - 1].format(layout.cell_text(index))
            )


def parse_measurement(intake: Intake, variance: Any, exposure: Any) -> Measurement:
    """Check the two arguments' types and labels."""
    if exposure is not None and intake.form.dataset is not None:
        raise InputError(
            "exposure= needs one array of counts, and not a Dataset. Pick one variable."
        )
    if exposure is not None and intake.scale.transform:
        raise InputError("With exposure= the model describes the log rate. Leave transform= out.")
    variance, exposure = _array("variance", variance, intake), _array("exposure", exposure, intake)
    if variance is not None and intake.scale.spread is not None:
        variance = variance / intake.scale.spread**2
    return Measurement(variance, exposure)


def _array(name: str, value: Any, intake: Intake) -> xr.DataArray | None:
    if value is None:
        return None
    value = intake.plain(value, name)
    if isinstance(value, Real) and not isinstance(value, bool):
        value = xr.DataArray(float(value))
    if isinstance(value, xr.Dataset) and intake.form.dataset is not None:
        value = value.to_dataarray(VARIABLE).reindex(
            {VARIABLE: list(intake.form.dims)}, fill_value=0
        )
    check_array(value, f"{name}=", fewest_dims=0)
    aligned(value, intake.data, f"{name}=")
    return bare(value.astype(float))


def _first(block: np.ndarray, region: Region) -> tuple[int, list[int]] | None:
    if not block.any():
        return None
    index = np.unravel_index((block != 0).argmax(), block.shape)
    return int(block[index]), [int(i) + part.start for i, part in zip(index, region, strict=True)]
