"""The picture of how well held-out conditions were predicted."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from utlvce_pm._plots import style
from utlvce_pm._results.validation import Validation

_WIDEST = 3.0  # beyond it, the differences that matter could not be seen


def validation(check: Validation, ax: Axes | None = None) -> Axes:
    """Each method's error on held-out conditions with its interval, beside the sampling noise."""
    style.expect(check, (Validation,), "validation")
    errors, ax = check.errors, style.axes(ax, 6.5, 2.9)
    end = float(np.clip(errors["upper"].max() * 1.08, 1.2, _WIDEST))
    if check.noise_share > 0:
        share = f"sampling noise ({check.noise_share:.0%})"
        ax.axvspan(0, check.noise_share, color="#E4E4E4", linewidth=0, label=share)
        ax.legend(fontsize=style.FONT_SIZE, frameon=False, loc=(0, 1))
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    for row, (method, error, lower, upper) in enumerate(errors.itertuples()):
        colour, place = style.BLUE if method == "model" else style.INK, min(error, end)
        ax.hlines(row, min(lower, end), min(upper, end), color=colour)
        ax.plot(place, row, "o", color=colour, clip_on=False, visible=error < end)
        ax.plot(end, row, ">", color=colour, clip_on=False, visible=upper > end)
        side = "left" if place < 0.04 * end else "center"
        ax.text(place, row - 0.18, f"{error:.2f}", ha=side, fontsize=style.FONT_SIZE, color=colour)
    style.name_ticks(ax.yaxis, errors.index)
    style.open_frame(ax)
    ax.set(xlim=(0, end), ylim=(len(errors) - 0.5, -0.7))
    ax.set_xlabel("squared error over that of no change, with 95% interval (lower is better)")
    ax.set_title("Held-out conditions", pad=22)
    return ax
