"""The picture of what each environment disturbed, how, and how much."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import ScaledTranslation

from utlvce_pm._graphs.interventions import entries, kind_of
from utlvce_pm._graphs.names import positions
from utlvce_pm._graphs.neighbourhood import neighbourhood
from utlvce_pm._plots import grid, style
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._results.tables import axis

_MARKERS = {
    "mean up": "^",
    "mean down": "v",
    "variance": "o",
    "mean and variance": "s",
    "gain": "D",
    "cut": "X",
    "negligible": ".",
}
# Without its palest end, so that the smallest intervention still differs from none.
_SHADES = ListedColormap(colormaps["Oranges"](np.linspace(0.15, 0.95, 256)))
_TRUE: dict[str, Any] = {"facecolor": "none", "edgecolor": style.BLUE, "linewidth": 1.6}
_LEGEND_ROW, _LEGEND_COLUMN = 0.22, 1.45  # inches
_LEAST_MARKER = 4.5  # points


def interventions(
    result: Result | Fit | Posterior,
    ax: Axes | None = None,
    *,
    truth: Any = None,
    around: Any = None,
    most: int | None = style.MOST,
) -> Axes:
    """What each environment disturbed directly: the marker is the kind, and the shade the size.

    `truth` frames the pairs that were really disturbed: a `Simulation`, a table like
    `result.interventions`, or {environment: [variables]}. Its pairs outside the result's data are
    an error. `around` and `most` are as in `graph`; `most` limits the environments too.
    """
    fit = fit_of(result, "interventions")
    found, names, variables = fit._disturbances, fit.data.names, fit.data.variables
    sizes = np.where(found.reported > 0, found.sizes, np.nan)
    true = _true_pairs(truth, fit)
    near = neighbourhood(around, variables, fit._structure.graph)
    # A true pair that was missed comes after all that were found.
    strengths = np.fmax(sizes, np.finfo(float).tiny * true)
    window = grid.Window.onto(strengths, near, style.limit(most))

    states, shifts, shown = window.of(found.states), window.of(found.shifts), window.of(sizes)
    meanings = np.full(states.shape, "", dtype=object)
    meanings[states > 0] = [
        _meaning(*pair) for pair in zip(states[states > 0], shifts[states > 0], strict=True)
    ]
    meanings[window.of(found.negligible)] = "negligible"
    used = [meaning for meaning in _MARKERS if (meanings == meaning).any()]
    handles: list[Any] = [
        Line2D([], [], marker=_MARKERS[meaning], ls="", color=_ink(meaning), label=meaning)
        for meaning in used
    ]
    handles += [Patch(label="truly disturbed", **_TRUE)] * bool(window.of(true).any())

    table = pd.DataFrame(sizes, axis(names, "environment"), axis(variables, "variable"))
    largest = np.nanmax(shown, initial=0)
    title = "What each environment disturbed" if largest else "No intervention was found here"
    look: dict[str, Any] = {"cmap": _SHADES, "vmin": 0, "vmax": largest or 1}
    ax, image = grid.draw(ax, table, window, title, 2 * _LEGEND_ROW * bool(handles), **look)
    cell = min(*(0.7 * 72 * style.room(ax) / states.shape[::-1]), 15)  # points
    for meaning in used:
        rows, columns = np.nonzero(meanings == meaning)
        shares = shown[rows, columns] / (largest or 1)
        inks = np.where(shares > 0.6, "white", _ink(meaning))
        if 0.55 * cell < _LEAST_MARKER and meaning != "negligible":
            inks = _SHADES(shares)  # the marker hides its cell, so it takes over the shade
        area = max(0.55 * cell, _LEAST_MARKER) ** 2
        ax.scatter(columns, rows, area, inks, marker=_MARKERS[meaning], linewidths=0, zorder=3)
    frames = [Rectangle((j - 0.5, e - 0.5), 1, 1) for e, j in np.argwhere(window.of(true))]
    ax.add_collection(PatchCollection(frames, zorder=4, clip_on=False, **_TRUE), autolim=False)
    if largest:
        grid.colour_bar(ax, image).set_label("size, in standard deviations", size=style.FONT_SIZE)
    if handles:
        _legend_below(ax, handles)
    return ax


def fit_of(result: Result | Fit | Posterior, picture: str) -> Fit:
    style.expect(result, (Result, Fit, Posterior), picture)
    result = result.result if isinstance(result, Posterior) else result
    return result.fit if isinstance(result, Result) else result


def _meaning(state: int, shift: float) -> str:
    kind = kind_of(state)
    if kind == "mean":
        return "mean down" if shift < 0 else "mean up"
    return "mean and variance" if kind == "variance" and shift else kind


def _ink(meaning: str) -> str:
    return style.GREY if meaning == "negligible" else style.INK


def _true_pairs(truth: Any, fit: Fit) -> np.ndarray:
    names, variables = fit.data.names, fit.data.variables
    pairs = list(entries(getattr(truth, "interventions", truth), variables, "truth"))
    true = np.zeros((len(names), len(variables)), dtype=bool)
    true[
        positions((pair[0] for pair in pairs), names, "the environments of truth"),
        positions((pair[1] for pair in pairs), variables, "the variables of truth"),
    ] = True
    return true


def _legend_below(ax: Axes, handles: list[Any]) -> None:
    depth = style.name_room(label.get_text() for label in ax.get_xticklabels())
    lower = ScaledTranslation(0, -0.8 * depth - 0.35, ax.figure.dpi_scale_trans)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + lower,
        ncols=max(int(style.room(ax)[0] / _LEGEND_COLUMN), 1),
        fontsize=style.FONT_SIZE,
        frameon=False,
        columnspacing=1,
        handletextpad=0.4,
    )
