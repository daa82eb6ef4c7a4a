"""Pictures of a posterior."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from utlvce_pm._plots import style
from utlvce_pm._results.posterior import Posterior


def edge_probabilities(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """The probability of each edge; rows are causes. Doubtful ones are written out, in percent."""
    style.expect(posterior, (Posterior,), "edge_probabilities")
    table = posterior.edge_probability
    side = max(0.27 * len(table), 2.4) + 0.8 + style.name_room(table.index)
    ax = style.axes(ax, side + 0.9, side + 0.1)
    shares = table.to_numpy()
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="none")
    for i, j in np.argwhere((shares >= 0.05) & (shares <= 0.95)):
        colour = "white" if shares[i, j] > 0.55 else style.INK
        ax.text(j, i, f"{100 * shares[i, j]:.0f}", ha="center", va="center", size=7, color=colour)
    style.name_ticks(ax.xaxis, table.columns)
    style.name_ticks(ax.yaxis, table.index)
    style.cell_borders(ax, *table.shape)
    ax.figure.colorbar(image, ax=ax, shrink=0.6, pad=0.02)
    ax.set(xlabel="effect", ylabel="cause", title="Probability of each edge")
    return ax


def target_probabilities(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """The probability that each variable was disturbed."""
    style.expect(posterior, (Posterior,), "target_probabilities")
    shares = posterior.target_probability.sort_values(ascending=False, kind="stable")
    ax = style.axes(ax, 4.2 + style.name_room(shares.index), 0.22 * len(shares) + 1.1)
    bars = ax.barh(range(len(shares)), shares, color=style.ORANGE)
    ax.bar_label(bars, fmt="%.2f", padding=3, fontsize=style.FONT_SIZE - 1)
    style.name_ticks(ax.yaxis, shares.index)
    style.open_frame(ax)
    ax.set(xlim=(0, 1.12), ylim=(len(shares) - 0.4, -0.6), xticks=np.linspace(0, 1, 6))
    ax.set(xlabel="probability", title="Was it a target?")
    return ax


def effect(
    posterior: Posterior, cause: Hashable, outcome: Hashable, ax: Axes | None = None
) -> Axes:
    """The posterior of a total effect. Graphs without such a path make a spike at zero."""
    style.expect(posterior, (Posterior,), "effect")
    draws, summary = posterior.effect_draws(cause, outcome), posterior.effect(cause, outcome)
    ax = style.axes(ax, 5.8, 3.4)
    ax.axvspan(summary.lower, summary.upper, color=style.SKY, alpha=0.2, label="90% interval")
    if len(nonzero := draws[draws != 0]):
        ax.hist(nonzero, bins=40, weights=np.full(len(nonzero), 1 / len(draws)), color=style.BLUE)
    if none := np.mean(draws == 0):
        # The spike is cut to the histogram's height, which it would otherwise flatten.
        ax.axvline(0, color=style.VERMILION, linewidth=3, label=f"no path: {none:.0%} of draws")
    ax.axvline(summary.value, color=style.INK, linestyle="--", label=f"mean {summary.value:.3g}")
    style.open_frame(ax)
    title = "Effect of {} on {}".format(*style.labels([summary.cause, summary.outcome]))
    ax.set_title(textwrap.fill(title, 55), parse_math=False)
    ax.set(xlabel="total effect", ylabel="share of draws")
    ax.set_ylim(0, 1.35 * ax.get_ylim()[1])  # room for the legend
    ax.legend(fontsize=style.FONT_SIZE, loc="upper right", framealpha=0.9)
    return ax
