"""The two ways in which the paper compares fitted models. Lower is better."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from utlvce_pm._fit.objective import loss_at
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Layout
from utlvce_pm._search.penalty import Penalty


@dataclass(frozen=True)
class ByPenalty:
    penalty: Penalty

    def __call__(self, estimate: Estimate) -> float:
        return estimate.loss + self.cost(estimate.layout)

    def cost(self, layout: Layout) -> float:
        return self.penalty._of(layout.structure, layout.moments)

    def across_latents(self, estimate: Estimate) -> float:
        """The paper's penalty ignores the latents, so their parameters are charged as in BIC."""
        layout, n = estimate.layout, estimate.layout.moments.total
        free = layout.form.n_free(layout.structure.n_latents, layout.moments.n_variables)
        return self(estimate) + sum(free) * float(np.log(n)) / n


@dataclass(frozen=True)
class ByValidation:
    held_out: Moments

    def __call__(self, estimate: Estimate) -> float:
        return loss_at(self.held_out, estimate.layout.form, estimate.structure, estimate.parameters)

    def across_latents(self, estimate: Estimate) -> float:
        return self(estimate)


Judge = ByPenalty | ByValidation
