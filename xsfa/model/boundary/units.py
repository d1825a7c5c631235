"""What a result measures, and so which attrs and units are true of it."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from enum import Enum
from typing import Any

import numpy as np

from xsfa.errors import InputError

# These say what the data are, or bound them, and hold of nothing that is derived from them.
_OF_THE_VALUES = {"long_name", "standard_name", "cell_methods", "ancillary_variables"}
_OF_THE_VALUES |= {"valid_min", "valid_max", "valid_range", "actual_range"}


class Measure(Enum):
    """A value like the data's, a difference of two, the square of one, or a pure number."""

    VALUE, DIFFERENCE, VARIANCE, NUMBER = range(4)

    def attrs(self, attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
        """Return those of the data's attrs that hold of such a result."""
        if self is Measure.VALUE:
            return deepcopy(dict(attrs))
        kept = {name: deepcopy(x) for name, x in attrs.items() if name not in _OF_THE_VALUES}
        if self is Measure.NUMBER:
            kept.pop("units", None)
        elif self is Measure.VARIANCE and (units := str(kept.get("units", ""))) not in ("", "1"):
            kept["units"] = f"{units}^2" if units.isidentifier() else f"({units})^2"
        return kept

    def quantity(self, values: Any, unit: Any) -> Any:
        """Return values as a pint quantity, given the data's unit or None."""
        if unit is None or self is Measure.NUMBER:
            return values
        quantity = unit._REGISTRY.Quantity
        if self is not Measure.VALUE:
            unit = (quantity(0, unit) - quantity(0, unit)).units  # as degrees Celsius need
        return quantity(values, unit**2 if self is Measure.VARIANCE else unit)

    def unit(self, like: Any, unit: Any) -> Any:
        """Return such a result's unit in the registry of a quantity, given the data's."""
        try:
            return self.quantity(1, like._REGISTRY.Unit(str(unit))).units
        except (AttributeError, TypeError, ValueError):  # text that `converted` will refuse
            return unit


def converted(quantity: Any, unit: Any, owner: str) -> Any:
    """Return a quantity in another unit, which may be text."""
    try:
        if (result := quantity.to(unit)).units == quantity.units:
            return quantity
    except (AttributeError, TypeError, ValueError):  # pint's errors derive from these
        raise InputError(
            f"The units of {owner} are '{quantity.units}', and cannot be converted to "
            f"'{unit or 'dimensionless'}', which the data call for. Give units that can be, or "
            "plain numbers."
        ) from None
    return result


def converted_labels(quantity: Any, unit: Any, owner: str) -> np.ndarray:
    """Return labels as numbers in another unit, without the rounding that would part equal ones."""
    labels = converted(quantity, unit, owner)
    if labels is quantity:
        return np.asarray(labels.magnitude)
    return np.vectorize(lambda x: float(f"{x:.14g}"), [float])(labels.magnitude)


def is_pint(value: Any, cls: str) -> bool:
    """Say whether this is pint's ``"Quantity"`` or ``"Unit"``, without importing pint."""
    return any(c.__name__ == cls and c.__module__.startswith("pint") for c in type(value).__mro__)
