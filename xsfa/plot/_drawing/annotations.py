"""Naming points without covering other names or points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xsfa.plot._drawing.canvas import PLAIN

_MOST_NAMES = 80
_APART = 22  # the least distance between the named points of a crowd
_FONT_SIZE = 8
_DOT = 2.5  # half the side of a point's box. All lengths here are in typographic points.
_GAPS = (3, 6, 10, 15, 21, 28, 36, 45)
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])


def annotate(ax: Any, points: np.ndarray, names: Sequence[str], settle: bool) -> None:
    """Put each name in the nearest free place. Of very many points, name those far apart.

    With `settle`, the figure is laid out first, so that the Axes has its final size.
    """
    if settle:
        ax.figure.draw_without_rendering()
    ax.autoscale_view()
    scale = 72 / ax.figure.dpi
    at, frame = ax.transData.transform(points) * scale, ax.bbox.get_points() * scale
    is_crowded = len(points) > _MOST_NAMES
    chosen = _far_apart(at) if is_crowded else np.argsort(-np.hypot(*points.T), kind="stable")
    crowding = (np.linalg.norm(at[chosen, None] - at, axis=-1) < 25).sum(1)
    centres, halves = at, np.full(at.shape, _DOT)
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    for point in chosen[np.argsort(-crowding, kind="stable")]:
        text = ax.annotate(
            names[point],
            points[point],
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_FONT_SIZE,
            in_layout=False,
            **PLAIN,
        )
        half = text.get_window_extent().size * scale / 2 + 0.7
        offsets = np.concatenate([directions * (half + gap) for gap in _GAPS])
        places = at[point] + offsets
        overlaps = np.maximum(half + halves - np.abs(places[:, None] - centres), 0).prod(-1).sum(1)
        outside = np.maximum(frame[0] + half - places, places + half - frame[1]).clip(0).sum(1)
        best = int(np.argmin(overlaps + 20 * outside))
        if is_crowded and overlaps[best] > _DOT**2:
            text.remove()
            continue
        text.xyann = offsets[best]
        centres, halves = np.vstack([centres, places[best]]), np.vstack([halves, half])
        if (gap := _GAPS[best // len(directions)]) > _GAPS[1]:
            ax.annotate(
                "",
                points[point],
                directions[best % len(directions)] * gap,
                textcoords="offset points",
                arrowprops={"arrowstyle": "-", "color": "0.6", "lw": 0.5, "shrinkA": 0},
                in_layout=False,
                zorder=2,
            )


def _far_apart(at: np.ndarray) -> np.ndarray:
    """Pick points from the outermost on, each as far as can be from those before."""
    chosen = [np.linalg.norm(at - at.mean(0), axis=1).argmax()]
    distances = np.linalg.norm(at - at[chosen[0]], axis=1)
    while len(chosen) < _MOST_NAMES and distances.max() > _APART:
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(at - at[chosen[-1]], axis=1))
    return np.array(chosen)
