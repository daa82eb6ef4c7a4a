"""Pictures of a fit's intervention strengths, and of how a selection went."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.neighbourhood import neighbourhood
from utlvce_pm._plots import grid, style
from utlvce_pm._plots.disturbances import fit_of
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result

_MOST_CANDIDATES, _MOST_LABELLED_STEPS = 30, 60


def strengths(
    result: Result | Fit | Posterior,
    ax: Axes | None = None,
    *,
    around: Any = None,
    most: int | None = style.MOST,
) -> Axes:
    """Each variable's noise variance in each environment, as a multiple of its smallest.

    `around` and `most` are as in `interventions`.
    """
    fit = fit_of(result, "strengths")
    noise = fit.noise_variances
    # A variance at its floor is no baseline: it would make every other cell look disturbed.
    smallest = noise.mask(fit._parameters.at_floor).min().fillna(noise.max())
    ratios, unusual = (noise / smallest).clip(lower=1), np.abs(np.log(noise / noise.median()))
    near = neighbourhood(around, fit.data.variables, fit._structure.graph)
    window = grid.Window.onto(np.asarray(unusual), near, style.limit(most))
    largest = max(window.of(ratios.to_numpy()).max(), 2)
    title = "Noise variance over its smallest"
    ax, image = grid.draw(ax, ratios, window, title, cmap="Oranges", norm=LogNorm(1, largest))
    ticks = LogLocator(subs=(1, 2, 5) if largest < 300 else (1,))
    bar = grid.colour_bar(ax, image, ticks=ticks, format="%gx")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return ax


def candidates(result: Result, ax: Axes | None = None) -> Axes:
    """How far each candidate of `select` scores above the best; the best 30 are shown."""
    whole = _selection_table(result, "candidates")
    table = whole[whole["chosen"] | (np.arange(len(whole)) < _MOST_CANDIDATES)]
    ax = style.axes(ax, 5.5 + style.name_room(table.index), 0.22 * len(table) + 1.3)
    gaps, rows = (table["score"] - table["score"].min()).to_numpy(), np.arange(len(table))
    chosen = table["chosen"].to_numpy()
    ax.hlines(rows, 0, gaps, color="#CCCCCC", zorder=1)
    ax.scatter(gaps[~chosen], rows[~chosen], color=style.BLUE, s=22)
    ax.scatter(gaps[chosen], rows[chosen], color=style.VERMILION, marker="*", s=120, label="chosen")
    style.name_ticks(ax.yaxis, table.index)
    style.open_frame(ax)
    kind = "validation loss" if "splits_won" in table else "score"
    shown = f": the best {len(table)} of {len(whole)}" * (len(table) < len(whole))
    ax.set(xlabel=f"{kind} above the best (lower is better)", title=f"Candidates{shown}")
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.legend(fontsize=style.FONT_SIZE, loc="upper right")
    return ax


def pruning_path(result: Result, ax: Axes | None = None) -> Axes:
    """What each deletion that `select` tried did to the winner's score."""
    path = _selection_table(result, "pruning_path")
    steps, changes = [], []
    for stage, rows in path.groupby("stage", sort=False):
        # A stage starts with a row for its score before any deletion.
        before = rows["score"].where(rows["accepted"]).ffill().shift()
        changes += (rows["score"] - before).iloc[1:].tolist()
        lead = "target " * (stage == "targets")
        steps += [(lead + row.deleted, row.accepted) for row in rows.iloc[1:].itertuples()]
    names, values = [name for name, _ in steps], np.array(changes)
    accepted, at = np.array([flag for _, flag in steps], dtype=bool), np.arange(len(steps))
    is_labelled = len(steps) <= _MOST_LABELLED_STEPS
    width = np.clip(0.2 * len(steps) + 1.5, 5, 12)
    ax = style.axes(ax, width, 3.2 + is_labelled * style.name_room(names))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.scatter(at[accepted], values[accepted], color=style.BLUE, label="deleted")
    ax.scatter(at[~accepted], values[~accepted], color=style.VERMILION, marker="x", label="kept")
    if values.any():
        typical = np.abs(values[accepted & (values != 0)] if values[accepted].any() else values)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(typical.max())))
    if is_labelled:
        style.name_ticks(ax.xaxis, names)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.open_frame(ax)
    ax.set(xlabel="deletions, in the order tried", ylabel="change in score", title="Pruning path")
    ax.legend(fontsize=style.FONT_SIZE)
    return ax


def _selection_table(result: Result, name: str) -> pd.DataFrame:
    style.expect(result, (Result,), name)
    if (table := getattr(result, name)) is None:
        raise InputError(f"This result has no {name}. Use select, or discover(method='ges').")
    return table
