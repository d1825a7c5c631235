"""A fitted mean as a design on more labels, with the coefficients that give the same values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsfa._columns import Covariate, Effect, Piece, Spline, carried, with_labels
from xsfa._labels import listing
from xsfa.errors import InputError
from xsfa.model.layout import Layout
from xsfa.model.record import Record
from xsfa.model.spec.mean import Mean, parse_mean
from xsfa.model.updating.overlay import overlaid
from xsfa.terms import Term


class _Change(NamedTuple):
    """How one piece's `width` coefficients, along a last axis, become new ones."""

    width: int
    convert: Callable[[np.ndarray], np.ndarray]
    unknown: np.ndarray


@dataclass(frozen=True, eq=False)
class CarriedMean:
    """The `fitted` one as a `mean` on more labels, with the `changes` by product and piece."""

    fitted: Mean
    mean: Mean
    changes: list[list[_Change]]

    def coefficients(self, fitted: np.ndarray) -> np.ndarray:
        """Convert coefficients along the last axis. A new label gets the average effect."""
        if not self.changes:
            return fitted
        leading, parts = fitted.shape[:-1], []
        written = np.zeros((*leading, len(self.fitted.names)))
        written[..., self.fitted.design.order] = fitted
        for changes in self.changes:
            widths = [change.width for change in changes]
            own, written = np.split(written, [prod(widths)], -1)
            own = own.reshape((*leading, *widths))
            for change in changes:
                own = change.convert(np.moveaxis(own, len(leading), -1))
            parts.append(own.reshape(*leading, -1))
        return np.concatenate(parts, -1)[..., self.mean.design.order]

    @property
    def unknown(self) -> np.ndarray:
        """Which coefficients no fitted cell bore on, such as a new step's effect."""
        if not self.changes:
            return np.zeros(self.mean.design.size, bool)
        flags = [
            np.ravel(reduce(np.add.outer, [x.unknown for x in changes], np.zeros(()))) > 0
            for changes in self.changes
        ]
        return np.concatenate(flags)[self.mean.design.order]


def carried_mean(
    record: Record, layout: Layout, exists: xr.Variable, covariates: Mapping[str, xr.DataArray]
) -> CarriedMean:
    """Return the record's mean on a layout's labels, with further values of its covariates."""
    old, fitted, frame = record.mean, record.layout.frame, layout.frame
    added = covariates_of(old.added)
    if strange := [name for name in covariates if name not in added]:
        raise InputError(
            f"covariates= has {listing(strange)}, and the fit was given "
            f"{listing(added) or 'none'}. Rename them, or fit again with them."
        )
    if old.terms is None and old.design.size:  # saved in format 1, so known only at its labels
        record.mean_at(frame)
        return CarriedMean(old, old, [])

    def pinned(piece: Piece) -> Piece:
        if isinstance(piece, Covariate):
            values = with_labels(piece.values, fitted)
            if piece.name in covariates:
                values = overlaid(values, covariates[piece.name], fitted)
            return Covariate(piece.name, values)
        return piece.pinned(fitted) if isinstance(piece, Spline) else piece

    products = () if old.terms is None else old.terms._products
    terms = Term(tuple(tuple(map(pinned, pieces)) for pieces in products)) if products else 0
    mean = parse_mean(terms, layout, (), exists)
    changes = [
        list(map(partial(_change, fitted, frame), *pair))
        for pair in zip(products, mean.terms._products if mean.terms else (), strict=True)
    ]
    offset = old.offset if old.wider is None else old.wider
    if offset is not None:
        offset = xr.DataArray(carried(offset, fitted, frame, "the known mean").variable)
    mean = replace(old, design=mean.design, names=mean.names, terms=mean.terms, offset=offset)
    return CarriedMean(old, mean, changes)


def covariates_of(terms: Term | None) -> dict[str, xr.DataArray]:
    """Return their values by name."""
    pieces = (piece for pieces in (terms._products if terms else ()) for piece in pieces)
    return {piece.name: piece.values for piece in pieces if isinstance(piece, Covariate)}


def _change(fitted: xr.DataArray, frame: xr.DataArray, old: Piece, new: Piece) -> _Change:
    before, after = old.columns(fitted, fitted, {}), new.columns(frame, frame, {})
    if isinstance(old, Effect):
        sources = pd.Index(before.names).get_indexer(after.names)
        return _Change(
            len(before.names),
            lambda x: np.where(sources < 0, x.mean(-1, keepdims=True), x[..., sources]),
            sources < 0,
        )
    if isinstance(old, Covariate):  # whose column is scaled by its largest value
        ratio, is_idle = (
            np.asarray(before.to_named).item() / np.asarray(after.to_named).item(),
            not before.values.any(),
        )
        return _Change(1, lambda x: x * ratio, np.array([is_idle and after.values.any()]))
    wanted = old.columns(fitted, frame, {}).values.reshape(-1, len(before.names))
    matrix = np.linalg.lstsq(after.values.reshape(len(wanted), -1), wanted)[0]
    return _Change(len(before.names), lambda x: x @ matrix.T, np.zeros(len(matrix), bool))
