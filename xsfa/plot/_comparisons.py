"""Comparing models: the path of the rank tests, and cross-validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsfa.errors import InputError
from xsfa.model.choose.selection import RankSelection
from xsfa.plot._drawing.canvas import (
    PLAIN,
    Canvas,
    caption,
    colors,
    ink,
    label_ticks,
    legend,
    whole_ticks,
)
from xsfa.plot._drawing.keywords import split
from xsfa.plot._drawing.selecting import select

_SCORES = {
    "mse": "mean squared error",
    "coverage": "coverage of the intervals",
    "interval_score": "interval score",
}


def rank_path(
    table: xr.Dataset | RankSelection,
    *,
    ax: Any = None,
    sel: Mapping[Any, Any] | None = None,
    **keywords: Any,
) -> Any:
    """Draw each mode's statistic over its critical value, at each step of a search for ranks.

    A mode above the line at one asks for another factor. Each point is marked with its rank.

    Parameters
    ----------
    table : RankSelection or Dataset
        What :func:`xsfa.select_ranks` returned, or its ``table``.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    sel, **keywords
        Labels of ``mode`` and ``step``, and matplotlib's keywords for the lines.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": np.eye(200), "gauge": np.eye(6) + 1})
    >>> xsfa.plot.rank_path(y.sfa.select_ranks()).get_xlabel()
    'step'
    """
    table = table.table if isinstance(table, RankSelection) else table
    _check_table(table, ("rank", "statistic", "critical"), "select_ranks")
    selection, style = split(sel, keywords, table)
    canvas = Canvas(ax, style)
    table = select(table, selection, ["step", "mode"]).transpose("mode", "step")
    ratios = (table["statistic"] / table["critical"].where(table["critical"] > 0)).values
    steps, entries = table["step"].values, []
    (axes,) = canvas.panels(size=(7, 4.6))
    for mode, ratio, ranks, color in zip(
        table["mode"].values, ratios, table["rank"].values, colors(len(ratios)), strict=True
    ):
        if not (shown := np.isfinite(ratio)).any():
            continue
        # A mode that fits exactly has a statistic of zero, which a log scale cannot show.
        ratio = np.maximum(ratio, 0.1)
        beads = canvas.styled(color=color, marker="o", markersize=13, markeredgewidth=0)
        (line,) = axes.plot(steps, ratio, **beads)
        entries.append((line, f"{mode}: {'fixed' if ranks[-1] < 0 else ranks[-1]}"))
        for step, height, rank in zip(steps[shown], ratio[shown], ranks[shown], strict=True):
            mark = "" if rank < 0 else str(rank)
            axes.text(
                step,
                height,
                mark,
                c="white",
                size=8,
                ha="center",
                va="center_baseline",
                zorder=2,
                **PLAIN,
            )
    entries.append((axes.axhline(1, c=ink(), linewidth=0.8, ls="--", zorder=0), "critical value"))
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    whole_ticks(axes.xaxis)
    legend(axes, entries, "last rank", markerscale=0.5)
    caption(axes, "rank at each step", "step", "statistic / critical value (at least 0.1)")
    return axes


def cross_validation(
    scores: xr.Dataset,
    score: str = "mse",
    *,
    ax: Any = None,
    sel: Mapping[Any, Any] | None = None,
    **keywords: Any,
) -> Any:
    """Compare models on held-out cells, with a dot for each repeat and a bar at their mean.

    Parameters
    ----------
    scores : Dataset
        What :func:`xsfa.cross_validate` returned.
    score : {"mse", "coverage", "interval_score"}
        What to compare. Coverage is drawn beside the level that it should reach.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    sel, **keywords
        Labels of ``model`` and ``repeat``, and matplotlib's keywords for the dots.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import xsfa
    >>> y = xsfa.simulate({"day": np.eye(50), "gauge": np.eye(6) + 3})
    >>> models = {"independent": {"ranks": {}}, "correlated": {"ranks": {"gauge": "full"}}}
    >>> xsfa.plot.cross_validation(y.sfa.cross_validate(models, repeats=2)).get_xlabel()
    'mean squared error'
    """
    if score not in _SCORES:
        raise InputError(f"score must be one of {', '.join(map(repr, _SCORES))}, not {score!r}.")
    _check_table(scores, (score,), "cross_validate")
    selection, style = split(sel, keywords, scores)
    canvas = Canvas(ax, style)
    array = select(scores[score], selection, scores[score].dims)
    model = next((dim for dim in array.dims if str(dim).rstrip("_") == "model"), None)
    if model is None:
        raise InputError("The scores have no dim 'model'. Select models with a list of names.")
    values = array.transpose(model, ...).values.reshape(array.sizes[model], -1)
    (axes,) = canvas.panels(size=(6.4, 1.3 + 0.5 * len(values)))
    spread = np.linspace(-0.2, 0.2, values.shape[1] + 2)[1:-1]
    dots = canvas.styled(linestyle="none", marker="o", color="C0", markersize=4, alpha=0.6)
    for row, repeats in enumerate(values):
        axes.plot(repeats, row + spread, **dots)
        axes.plot(mean := repeats.mean(), row, "|", c=ink(), markersize=18, markeredgewidth=1.5)
        beside = {"xycoords": ("axes fraction", "data"), "va": "center"}
        axes.annotate(f"{mean:.3g}", (1.02, row), **beside)
    if score != "coverage":
        axes.set_xlim(left=0)
    elif "level" in scores.attrs:
        axes.axvline(scores.attrs["level"], c="C1", linewidth=1, ls="--")
    axes.set_ylim(len(values) - 0.5, -0.5)
    label_ticks(axes, "y", array.get_index(model))
    caption(axes, "cross-validation", _SCORES[score])
    return axes


def _check_table(table: Any, names: tuple[str, ...], source: str) -> None:
    if not isinstance(table, xr.Dataset):
        raise TypeError(f"Expected what xsfa.{source} returns, not a {type(table).__name__}.")
    if absent := [name for name in names if name not in table]:
        raise InputError(f"The Dataset has no {absent[0]!r}. Give what xsfa.{source} returns.")
