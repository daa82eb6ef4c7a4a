"""Keep out of the answer the latents that helped the search but that noise alone could show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._fit.restarts import polished
from utlvce_pm._fit.starts import with_at_most_latents
from utlvce_pm._model.parameters import Layout
from utlvce_pm._search.costs import Costs

_TOLERANCE = 0.02  # on the scale of N x loss


def without_faint_latents(estimate: Estimate, counts: Sequence[int]) -> Estimate:
    """Step down through `counts` while the weakest latents do not earn their cost."""
    moments, form = estimate.layout.moments, estimate.layout.form
    costs, n = Costs.of(moments, form), moments.total
    for fewer in reversed(counts[: counts.index(estimate.structure.n_latents)]):
        layout = Layout(moments, form, replace(estimate.structure, n_latents=fewer))
        start = with_at_most_latents(moments, form, estimate.parameters, fewer)
        worth = estimate.loss + (costs.of_unshrunk(estimate.layout) - costs.of_unshrunk(layout)) / n
        smaller = minimise(layout, start, tolerance=_TOLERANCE / n, max_steps=40, worth=worth)
        if smaller.loss >= worth:
            break
        estimate = polished(layout, smaller.parameters)
    return estimate
