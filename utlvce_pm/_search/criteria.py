"""The two ways in which the paper compares fitted models. Lower is better."""

from __future__ import annotations

from dataclasses import dataclass

from utlvce_pm._fit.objective import loss_at
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.score import Score
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.structure_prior import StructurePrior
from utlvce_pm._search.penalty import Penalty


@dataclass(frozen=True)
class ByPenalty:
    penalty: Penalty

    def __call__(self, estimate: Estimate) -> float:
        return estimate.loss + self.cost(estimate.layout)

    def cost(self, layout: Layout) -> float:
        return self.penalty._of(layout.structure, layout.moments)

    def across_latents(self, estimate: Estimate) -> float:
        """The paper's penalty ignores the latents, so the default search's score chooses them."""
        moments, form = estimate.layout.moments, estimate.layout.form
        prior = StructurePrior.of(None, moments.n_variables, range(moments.n_environments), False)
        score = Score.of(moments, form, prior, False)
        return score(estimate.structure, estimate.parameters).score / moments.total

    def for_edges(self, moments: Moments) -> ByPenalty:
        """Unless the user set it, a lower moral degree is no reason to delete a clear edge."""
        if self.penalty.kappa is not None:
            return self
        lambda_ = self.penalty._filled(moments)[0] * (2 if self.penalty.lambda_ is None else 1)
        return ByPenalty(Penalty(lambda_, kappa=0, gamma=self.penalty.gamma))


@dataclass(frozen=True)
class ByValidation:
    held_out: Moments

    def __call__(self, estimate: Estimate) -> float:
        return loss_at(self.held_out, estimate.layout.form, estimate.structure, estimate.parameters)

    def across_latents(self, estimate: Estimate) -> float:
        return self(estimate)

    def for_edges(self, moments: Moments) -> ByValidation:
        return self


Criterion = ByPenalty | ByValidation
