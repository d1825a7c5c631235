"""The `mean` argument: checking it, and evaluating a fitted mean at any labels."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from numbers import Real
from operator import mul
from typing import Any

import numpy as np
import xarray as xr

from xsfa._columns import (
    Columns,
    Covariate,
    Effect,
    Known,
    Piece,
    Spline,
    bare,
    carried,
    with_labels,
)
from xsfa._labels import aligned
from xsfa.core.mean.design import Design
from xsfa.core.mean.least_squares import null_direction
from xsfa.errors import InputError
from xsfa.model.boundary.existing import existing
from xsfa.model.layout import Layout, check_array, relabelled
from xsfa.model.spec.design import build_design
from xsfa.terms import Term, constant, effect

MeanArgument = Term | xr.DataArray | str | float


@dataclass(frozen=True, eq=False)
class Mean:
    """A design with its columns' `names` in written order, and any known `offset`.

    `dims` are those along which the mean varies. `terms` made the design, unless it is empty or
    was saved in format 1. `wider` is a known mean that has more labels than the array. The
    last of the terms were `added` as covariates.
    """

    text: str
    design: Design
    names: np.ndarray
    dims: tuple[Hashable, ...]
    offset: xr.DataArray | None = None
    terms: Term | None = None
    wider: xr.DataArray | None = None
    added: Term | None = None

    def at(
        self,
        frame: xr.DataArray,
        fitted: Layout,
        coefficients: np.ndarray,
        known: Known | None = None,
    ) -> xr.DataArray:
        """Return the fitted mean at the labels of `frame`, whose values are not read.

        Under the name of an effect, `known` says how far the mean of each new label lies above
        that of the average fitted one.
        """
        known = known or {}
        mean = xr.Variable((), 0.0)
        if self.offset is not None:
            values = self.offset if self.wider is None else self.wider
            mean = carried(values, fitted.frame, frame, "the known mean").variable
        if self.terms is not None:
            mean = mean + self._from_terms(self.terms, frame, fitted, coefficients, known)
        elif self.offset is None:
            owner = f"the mean {self.text}, which this older saved fit holds only at its own labels"
            mean = carried(self._compact(fitted, coefficients), fitted.frame, frame, owner).variable
        return relabelled(mean.set_dims(dict(frame.sizes)).values.copy(), frame)

    def columns_of(self, layout: Layout, test: Callable[[Sequence[Piece]], bool]) -> np.ndarray:
        """Say which coefficients belong to the products whose pieces pass a test."""
        if self.terms is None:
            return np.zeros(self.design.size, bool)
        frame, products = layout.frame, self.terms._products
        sizes = [
            prod(len(p.columns(frame, frame, {}).names) for p in pieces) for pieces in products
        ]
        return np.repeat(list(map(test, products)), sizes)[self.design.order]

    def levels(self, layout: Layout) -> np.ndarray:
        """Say which coefficients are constants or effects, and not slopes."""
        return self.columns_of(layout, lambda pieces: all(isinstance(p, Effect) for p in pieces))

    def seasons(self, layout: Layout) -> np.ndarray:
        """Say which coefficients are of curves along a part of a date, such as its day."""

        def test(pieces: Sequence[Piece]) -> bool:
            curves = [piece for piece in pieces if not isinstance(piece, Effect)]
            return all(isinstance(p, Spline) and p.name not in layout.frame.coords for p in curves)

        return self.columns_of(layout, test) & ~self.levels(layout)

    def _from_terms(
        self,
        terms: Term,
        frame: xr.DataArray,
        layout: Layout,
        coefficients: np.ndarray,
        known: Known,
    ) -> xr.Variable:
        fitted = layout.frame
        products = [[p.columns(fitted, frame, known) for p in pieces] for pieces in terms._products]
        # A combination of coefficients that no fitted cell can see must not show at the new ones.
        anything = np.random.default_rng(0).standard_normal(self.design.size)
        written = np.full((3, len(self.names)), np.nan)  # labels left out may have no columns
        written[:, self.design.order] = (
            coefficients,
            anything,
            null_direction(self.design, anything),
        )
        mean, size, unseen = (_combined(products, vector) for vector in written)
        if layout.kept:
            present = existing(with_labels(xr.DataArray(layout.present), fitted), frame)
            mean, unseen = mean.where(present), unseen.where(present).fillna(0)
        if (abs(unseen) > 1e-5 * abs(size).max()).any():
            index = np.unravel_index(abs(unseen.values).argmax(), unseen.shape)
            first = dict.fromkeys(frame.dims, 0) | dict(zip(unseen.dims, index, strict=True))
            cell = Layout(frame).cell_text(list(map(int, first.values())))
            raise InputError(
                f"The fit says nothing of the mean at {cell}: no fitted cell bears on one of its "
                "coefficients. Use a mean with fewer terms or interactions."
            )
        effects = {p.name for pieces in terms._products for p in pieces if isinstance(p, Effect)}
        for name in effects & set(known):
            columns = Effect(name).columns(fitted, frame, known)
            above = xr.DataArray(known[name]).reindex_like(frame).variable
            mean = mean + above.where(xr.Variable(columns.dims, columns.values < 0), 0)
        return mean

    def _compact(self, layout: Layout, coefficients: np.ndarray) -> xr.DataArray:
        """Return the mean at the fitted labels of the dims along which it varies."""
        groups = [group if set(group) & set(self.dims) else () for group in layout.groups]
        values = self.design.expand(coefficients, tuple(slice(None if g else 1) for g in groups))
        dims = [dim for group in groups for dim in group]
        array = xr.DataArray(values.reshape([layout.frame.sizes[dim] for dim in dims]), dims=dims)
        return array.isel({dim: 0 for dim in dims if dim not in self.dims})


def parse_mean(
    mean: MeanArgument,
    layout: Layout,
    modes: Iterable[Iterable[Hashable]],
    exists: xr.Variable | None = None,
    added: Term | None = None,
) -> Mean:
    """Evaluate the mean on an array's labels. `modes` holds the dims of each modelled mode.

    Known values may be NaN in the cells where `exists` is False.
    """
    frame = layout.frame
    if isinstance(mean, str) and mean == "effects":
        mean = main_effects(modes)
    terms = [x for x in (mean, added) if isinstance(x, Term)]
    if exists is not None:
        mean, *terms = (_filled_outside(x, frame, exists) for x in (mean, *terms))  # type: ignore[assignment]
    whole = sum(terms[1:], terms[0]) if terms else None
    products = [
        [p.columns(frame, frame, {}) for p in x] for x in (whole._products if whole else ())
    ]
    design, names = build_design(products, layout)
    text, offset, wider = _known_part(mean, frame)
    used = {dim for columns in products for factor in columns for dim in factor.dims}
    dims = tuple(d for d in frame.dims if d in used or (offset is not None and d in offset.dims))
    if whole:
        text = repr(whole) if offset is None else f"{text} + {whole!r}"
    return Mean(text, design, names, dims, offset, whole, wider, added)


def _known_part(mean: MeanArgument, frame: xr.DataArray) -> tuple[str, Any, Any]:
    """Return a known mean's text, its values on the array's labels, and any wider ones."""
    if isinstance(mean, Term):
        return "", None, None
    if isinstance(mean, xr.DataArray):
        check_array(mean, "the known mean", fewest_dims=0)
        offset = xr.DataArray(aligned(mean, frame, "the known mean").variable.astype(float))
        return "known", offset, bare(mean) if mean.size > offset.size else None
    if isinstance(mean, Real) and not isinstance(mean, bool):
        return str(mean), xr.DataArray(float(mean)) if mean else None, None
    raise (InputError if isinstance(mean, str) else TypeError)(
        f"mean must be 'effects', 0, a DataArray or terms from xsfa.terms, not {mean!r}."
    )


def main_effects(modes: Iterable[Iterable[Hashable]]) -> Term:
    """Return a constant, and an effect for each label of each mode, given the modes' dims."""
    return sum((reduce(mul, map(effect, dims)) for dims in modes), constant())


def _filled_outside(mean: MeanArgument, frame: xr.DataArray, exists: xr.Variable) -> MeanArgument:
    """Put zero for the NaNs of a known mean or of covariates, where no cell needs a value."""

    def filled(values: xr.DataArray, owner: str) -> xr.DataArray:
        if values.dtype.kind != "f" or not aligned(values, frame, owner).isnull().any():
            return values
        needed = existing(with_labels(xr.DataArray(exists), frame), values)
        kept = values.variable.where(values.variable.notnull() | needed, 0)
        return values.copy(data=kept.data)

    def piece(p: Piece) -> Piece:
        if isinstance(p, Covariate):
            return Covariate(p.name, filled(p.values, f"covariate {p.name!r}"))
        return p

    if isinstance(mean, Term):
        return Term(tuple(tuple(map(piece, pieces)) for pieces in mean._products))
    return filled(mean, "the known mean") if isinstance(mean, xr.DataArray) else mean


def _combined(products: list[list[Columns]], written: np.ndarray) -> xr.Variable:
    """Sum the columns times their coefficients. A label with no indicator gets the average one."""
    total = xr.Variable((), 0.0)
    for columns in products:
        sizes = {object(): len(factor.names) for factor in columns}
        own, written = np.split(written, [prod(sizes.values())])
        part = xr.Variable(list(sizes), own.reshape(list(sizes.values())))
        for column, factor in zip(sizes, columns, strict=True):
            if factor.is_indicator:
                codes = xr.Variable(factor.dims, factor.values)
                same = {
                    d: xr.Variable([d], range(n)) for d, n in codes.sizes.items() if d in part.dims
                }
                part = part.isel({column: codes, **same}).where(codes >= 0, part.mean([column]))
            else:
                part = xr.dot(
                    part, xr.Variable([*factor.dims, column], factor.values), dim=[column]
                )
        total = total + part
    return total
