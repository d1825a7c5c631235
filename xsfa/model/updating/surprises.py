"""Whether the new steps hold a shock, for which the old parameters have no place."""

import numpy as np

from xsfa._labels import listing
from xsfa.model.defaults.reading.past import Past
from xsfa.model.defaults.shocks import find_shocks
from xsfa.model.record import Record


def shock_message(before: Record, after: Record) -> str:
    """Name the new steps that a default forecast would take for shocks, if there are any."""
    for dim in after.data.dims:
        index = after.data.get_index(dim)
        if len(index) == before.data.sizes[dim] or not after.is_ordered_along(dim):
            continue
        layout = after.layout
        counts = None if after.measurement.exposure is None else after.data + 0.5
        past = Past(layout.labelled(after.values), dim, counts)
        steps = find_shocks(past.changes, past.steps)[::2]
        labels = index[np.isin(past.positions, steps) & ~index.isin(before.data.get_index(dim))]
        if len(labels):
            return (
                f"At {listing(labels)} of {dim!r} the data jump far beyond their usual changes. "
                "The parameters know of no such shock, so forecasts may take it for a lasting "
                "change. Call forecast on the whole array, which lets a shock fade."
            )
    return ""
