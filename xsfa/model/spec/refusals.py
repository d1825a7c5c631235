"""Data that a model cannot be fitted to, and the words that say why and what to do."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from keyword import kwlist

import numpy as np

from xsfa._labels import listing
from xsfa.core.census import Census
from xsfa.core.covariance.structures import Structure
from xsfa.core.failures import Inestimable, Unaffordable, Unbounded, Unconverged
from xsfa.errors import InputError, NoMaximumError, TooLargeError
from xsfa.model.layout import Key, Layout
from xsfa.model.spec.ranks import Rank, named_kind, rank_text

_NO_MAXIMUM = "The likelihood has no maximum"
_BAYES = "or use method='bayes', whose priors keep the fit well defined"
_NAMED = 20
_RESERVED = {*kwlist, "self", "labels", "indexers", "errors"}  # no use as keyword arguments


def check_finite(infinite: int, first: tuple[int, ...] | None, layout: Layout) -> None:
    """Refuse infinite cells, given their number and the first one."""
    if first is not None:
        raise InputError(
            f"The array is inf or -inf in {infinite} of its cells, the first at "
            f"{layout.cell_text(first)}. That is often the log of zero. Make such cells missing "
            "with da.where(np.isfinite(da))."
        )


def check_values(census: Census, layout: Layout) -> None:
    """Refuse values that are infinite, all missing, or beyond what can be squared."""
    check_finite(census.infinite, census.first_infinite, layout)
    if not census.observed:
        raise InputError("Every cell of the array is NaN. Check the selection that made it.")
    if census.magnitude and not 1e-120 < census.magnitude < 1e120:
        raise InputError(
            f"The array's values reach {census.magnitude:.0e}, so their variances would not fit "
            "in floating point. Change their units."
        )


def check_labels(
    census: Census, layout: Layout, ranks: Mapping[Key, Rank], needs_maximum: bool
) -> None:
    """Refuse empty labels, and for a maximum constant and identical ones, in one message."""
    faults, drops, unbounded = [], {}, False
    for axis, tally in census.tallies.items():
        key = layout.keys[axis]
        if (kind := named_kind(ranks[key])) and not kind.has_label_variances:
            continue  # its labels share their parameters
        empty = np.flatnonzero(tally.observed == 0).tolist()
        constant = np.flatnonzero(tally.lowest == tally.highest).tolist() if needs_maximum else []
        twins = tally.twins() if needs_maximum and ranks[key] != 0 else []
        for lack, labels in ("observed cell", empty), ("variance", constant):
            if labels:
                faults.append(
                    f"{key!r} has no {lack} at {layout.labels_text(axis, labels, _NAMED)}"
                )
        if twins:
            sets = "; ".join(
                " = ".join(listing([label]) for label in layout.labels(axis, group[:_NAMED]))
                for group in twins[:_NAMED]
            )
            faults.append(f"{key!r} has labels that are identical in every cell ({sets})")
        unbounded |= bool(constant or twins)
        if dropped := empty + constant + [label for group in twins for label in group[1:]]:
            drops[axis] = sorted(dropped)
    if faults:
        opening = _NO_MAXIMUM if unbounded else "Some labels cannot be fitted"
        message = f"{opening}: dim {', and dim '.join(faults)}. {_drop_advice(layout, drops)}"
        raise (NoMaximumError if unbounded else InputError)(message)


def check_enough_cells(
    census: Census, layout: Layout, ranks: Mapping[Key, Rank], axis: int, mode: Structure
) -> None:
    """Refuse a structure that has more to learn about a label than the label has cells."""
    observed, key = census.tallies[axis].observed, layout.keys[axis]
    short = np.flatnonzero(observed < mode.fewest_fibres)
    if mode.has_label_variances and len(short):
        who = "each label" if len(short) == mode.size else layout.labels_text(axis, short)
        raise NoMaximumError(
            f"{_NO_MAXIMUM}: there are too few cells. The covariance of {key!r} "
            f"({rank_text(ranks[key], mode.size)}) needs {mode.fewest_fibres} observed cells of "
            f"every label, and {who} has at most {observed[short].max():.0f}. Use fewer factors, "
            f"{_BAYES}."
        )


@contextmanager
def explained(layout: Layout, remedy: str = _BAYES) -> Iterator[None]:
    """Put the arithmetic's failures into words."""
    try:
        yield
    except Inestimable as failure:
        raise InputError(
            "The mean cannot be estimated for the missing cell at "
            f"{layout.cell_text(failure.index)}: no observed cell bears on one of its "
            "coefficients. Use a mean with fewer terms or interactions, or drop those labels. If "
            "such cells do not exist, as on land, merge the dims of the map in ranks."
        ) from None
    except Unaffordable as failure:
        raise TooLargeError(str(failure)) from None
    except Unconverged as failure:
        raise InputError(str(failure)) from None
    except Unbounded as failure:
        raise NoMaximumError(f"{_NO_MAXIMUM}: {_cause(failure, layout)}, {remedy}.") from None


def _cause(failure: Unbounded, layout: Layout) -> str:
    if failure.axis is None:
        return (
            f"the covariance of {', '.join(map(repr, layout.keys))} became singular, as it does "
            "with too few cells for the ranks. Use lower ranks or a smaller mean"
        )
    key, labels = layout.keys[failure.axis], layout.labels_text(failure.axis, failure.labels)
    if failure.cause == "dependent":
        return (
            f"the residuals of {labels} in dim {key!r} are identical or linearly dependent, "
            "either in the data or because there are too few cells for the ranks. Drop one of "
            "them, lower the ranks"
        )
    return (
        f"the mean can fit {labels} in dim {key!r} exactly, so that its variance goes to zero. "
        f"Use a mean with fewer terms along the other dims, leave {key!r} out of ranks, drop the "
        "label"
    )


def _drop_advice(layout: Layout, drops: Mapping[int, list[int]]) -> str:
    if any(len(layout.groups[axis]) > 1 for axis in drops):
        return "Model the merged dims apart, or drop those labels."
    calls = [_drop_call(layout, axis, positions) for axis, positions in drops.items()]
    return f"Drop them with da.{'.'.join(calls)}."


def _drop_call(layout: Layout, axis: int, positions: list[int]) -> str:
    dim, labels = layout.groups[axis][0], layout.labels(axis, positions)
    places = layout.places(axis, positions).tolist()
    plain = dim in layout.frame.indexes and all(isinstance(x, str | int) for x in labels)
    method, items = ("drop_sel", labels) if plain else ("drop_isel", places)
    text = repr(items) if len(items) <= 2 * _NAMED else "[...]"
    if isinstance(dim, str) and dim.isidentifier() and dim not in _RESERVED:
        return f"{method}({dim}={text})"
    return f"{method}({{{dim!r}: {text}}})"
