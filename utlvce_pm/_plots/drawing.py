"""Draw named boxes and the lines between them, with a legend."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch, Polygon
from matplotlib.textpath import text_to_path

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.paths import acyclic_part
from utlvce_pm._model.latents import latent_names
from utlvce_pm._plots import style
from utlvce_pm._plots.layout import place

_NAME_SIZE = 10
_MARK_GAP, _MARGIN, _LEGEND_COLUMN, _LEGEND_ROW = 0.11, 0.15, 1.9, 0.22  # inches
_BOW = 0.13
_LEAST_WIDTH, _MOST_SIDE = 4.0, 40.0
_MARKERS = "Do^sv*PX<>"
_MARK_COLOURS = (style.PURPLE, style.GREEN, style.BLUE, style.VERMILION, style.GREY)


class Line(NamedTuple):
    meaning: str
    colour: str
    dashes: str = "-"


class Box(NamedTuple):
    meaning: str = ""
    fill: str = "white"
    outline: str = style.GREY
    weight: float = 0.9
    dashes: str = "-"


class Edge(NamedTuple):
    """From `tail` to `head`, with an arrowhead if it is directed."""

    tail: int
    head: int
    line: Line
    directed: bool
    two_heads: bool = False


# Each comes with the direction in which it should run down the page. Earlier ones have their way.
Edges = Sequence[tuple[tuple[int, int], Edge]]


def draw(
    ax: Axes | None,
    names: Sequence[Hashable],
    boxes: Sequence[Box],
    edges: Edges,
    hidden: np.ndarray,
    note: str = "",
    bold: Sequence[int] = (),
) -> Axes:
    """`hidden` marks (variable, latent)."""
    if not names:
        raise InputError("The graph has no variables to draw. Give one with some nodes.")
    texts, priorities = style.labels(names), np.zeros((len(names),) * 2)
    for count, (pair, _) in enumerate(reversed(edges), start=1):
        priorities[pair] = count
    order = nx.topological_sort(nx.DiGraph(acyclic_part(priorities)))
    rank = np.argsort(list(order))
    dag = (priorities + priorities.T > 0) & (rank[:, None] < rank)
    weights = ["bold" if k in bold else "normal" for k in range(len(names))]
    widths = np.maximum([*map(_width, texts, weights)], hidden.sum(axis=1) * _MARK_GAP).clip(0.25)
    halves = np.column_stack([widths / 2 + 0.08, np.full(len(names), 0.13 + 0.05 * hidden.any())])
    centres, routes = place(dag, (2 * halves[:, 0]).tolist())
    points = np.vstack([centres - halves, centres + halves, *routes.values()])
    low, high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN

    handles = _legend_entries(boxes, edges, hidden)
    width = max(high[0] - low[0], _LEAST_WIDTH)
    columns = max(int(width / _LEGEND_COLUMN), 1)
    low[1] -= -(-len(handles) // columns) * _LEGEND_ROW + 0.1
    high[1] += _LEGEND_ROW * bool(note)
    size = np.array([width, high[1] - low[1]])
    ax = style.axes(ax, *(size * min(1, _MOST_SIDE / size.max()) + 0.1))
    zoom = min(*(style.room(ax) / size), 1.4)

    drawn = Counter[tuple[int, int]]()
    for (i, j), edge in edges:
        pair = (i, j) if dag[i, j] else (j, i)
        route = _bowed(routes[pair], drawn[pair])[:: 1 if edge.tail == pair[0] else -1]
        drawn[pair] += 1
        _draw_edge(ax, route, halves[[edge.tail, edge.head]], edge, zoom)
    for k, box in enumerate(boxes):
        marks = np.flatnonzero(hidden[k])
        _draw_box(ax, centres[k], halves[k], texts[k], weights[k], box, marks, zoom)
    middle = (low[0] + high[0]) / 2
    if note:
        ax.text(middle, high[1], note, size=style.FONT_SIZE * zoom, ha="center", va="top")
    ax.set(xlim=(middle - width / 2, middle + width / 2), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    if handles:
        font = {"fontsize": style.FONT_SIZE * zoom, "markerscale": zoom}
        ax.legend(handles=handles, loc="lower center", ncols=columns, frameon=False, **font)
    return ax


def _width(text: str, weight: str) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a missing glyph is reported when it is drawn
        font = FontProperties(size=_NAME_SIZE, weight=weight)
        return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


def _bowed(route: np.ndarray, earlier: int) -> np.ndarray:
    """Clear of the `earlier` lines between the same two boxes."""
    if not earlier:
        return route
    across = (route[-1] - route[0])[::-1] * (1, -1) * (-1) ** earlier
    inner = route[1:-1] if len(route) > 2 else route.mean(axis=0, keepdims=True)
    aside = _BOW * (1 + (len(route) == 2)) * across / np.linalg.norm(across)
    return np.vstack([route[0], inner + aside, route[-1]])


def _draw_edge(ax: Axes, route: np.ndarray, halves: np.ndarray, edge: Edge, zoom: float) -> None:
    corners = route
    for _ in range(3):  # Chaikin's corner cutting
        cut = [a + share * (b - a) for a, b in pairwise(corners) for share in (0.25, 0.75)]
        corners = np.vstack([route[0], *cut[1:-1], route[-1]])
    curve = np.vstack([np.linspace(a, b, 60) for a, b in pairwise(corners)])
    inside = (np.abs(curve[:, None] - route[[0, -1]]) < halves + 0.015).all(axis=2).any(axis=1)
    curve = curve[~inside]
    for _ in range(edge.directed + edge.two_heads):
        tip = curve[-1]
        curve = curve[np.linalg.norm(curve - tip, axis=1) > 0.085]
        across = (tip - curve[-1])[::-1] * (0.38, -0.38)
        head = [tip, curve[-1] + across, curve[-1] - across]
        ax.add_patch(Polygon(np.array(head), color=edge.line.colour, linewidth=0, zorder=2))
        curve = curve[::-1]
    ax.plot(*curve.T, color=edge.line.colour, linestyle=edge.line.dashes, linewidth=1.3 * zoom)


def _draw_box(
    ax: Axes,
    centre: np.ndarray,
    half: np.ndarray,
    text: str,
    weight: str,
    box: Box,
    marks: np.ndarray,
    zoom: float,
) -> None:
    corner, (x, y), shape = tuple(centre - half), centre, "round,pad=0,rounding_size=0.07"
    ax.add_patch(
        FancyBboxPatch(corner, 2 * half[0], 2 * half[1], shape, zorder=3, **_look(box, zoom))
    )
    font = {
        "fontsize": _NAME_SIZE * zoom,
        "weight": weight,
        "color": style.INK,
        "parse_math": False,
    }
    ax.text(x, y + 0.05 * bool(len(marks)), text, font, ha="center", va="center", zorder=4)
    for count, latent in enumerate(marks):
        shift = (count - (len(marks) - 1) / 2) * _MARK_GAP
        ax.add_line(_mark(latent, [x + shift], [y - 0.1], zoom))


def _look(box: Box, zoom: float) -> dict[str, Any]:
    outline = {"edgecolor": box.outline, "linewidth": box.weight * zoom, "linestyle": box.dashes}
    return {"facecolor": box.fill, **outline}


def _mark(latent: int, x: list[float], y: list[float], zoom: float) -> Line2D:
    marker, colour = _MARKERS[latent % len(_MARKERS)], _MARK_COLOURS[latent % len(_MARK_COLOURS)]
    name = f"hidden cause {latent_names(latent + 1)[-1]} acts"
    return Line2D(x, y, marker=marker, ms=4.2 * zoom, color=colour, ls="", zorder=4, label=name)


def _legend_entries(boxes: Sequence[Box], edges: Edges, hidden: np.ndarray) -> list[Line2D | Patch]:
    lines = sorted({edge.line for _, edge in edges})
    return [
        *(Line2D([], [], color=each.colour, ls=each.dashes, label=each.meaning) for each in lines),
        *(Patch(label=box.meaning, **_look(box, 1)) for box in sorted(set(boxes)) if box.meaning),
        *(_mark(int(latent), [], [], 1.2) for latent in np.flatnonzero(hidden.any(axis=0))),
    ]
