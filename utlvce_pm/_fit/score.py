"""The one score: minus twice the log posterior of a structure, up to a constant of the data.

It is the likelihood and the priors at the parameters' mode, the prior of the structure, and the
Occam factors. It knows nothing of any search.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from utlvce_pm._fit.lone_hits import Places
from utlvce_pm._fit.occam import Occam
from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._fit.regularisers import search_prior
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._model.structure_prior import StructurePrior

# On the scale of N x loss, where an edge costs about 15: a difference that counts, the tolerance
# of a fit that is only compared, and that of one that is reported.
TIE, _ROUGH, _EXACT = 0.5, 0.05, 1e-4
_STEPS, _MANY_STEPS = 40, 500
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Point:
    """A fitted structure without the data, so that it travels lightly to and from a worker."""

    structure: Structure
    parameters: Parameters
    score: float

    @property
    def log_posterior(self) -> float:
        return -float(self.score) / 2

    def beats(self, other: Point) -> bool:
        return bool(self.score < other.score - TIE)


@dataclass(frozen=True)
class Scored(Point):
    estimate: Estimate

    @property
    def point(self) -> Point:
        return Point(self.structure, self.parameters, self.score)


@dataclass(frozen=True)
class Score:
    moments: Moments
    form: LatentForm
    prior: StructurePrior
    deadline: float = np.inf  # as `time.time` gives it; fits stop there
    _occams: dict[float, Occam] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, moments: Moments, form: LatentForm, prior: StructurePrior, has_means: bool
    ) -> Score:
        """`moments` are as the data give them."""
        return cls(moments.unbiased().with_means(has_means and prior.by_pair), form, prior)

    def __call__(
        self, structure: Structure, start: Parameters, rival: Point | None = None
    ) -> Scored:
        """The fit may give up once it clearly cannot beat `rival`."""
        return self._scored(structure, start, _ROUGH, _STEPS, rival.score if rival else np.inf)

    def exactly(self, structure: Structure, start: Parameters) -> Scored:
        """Never worse than `start`, though the fit itself is blind to `_other_places`."""
        fits = (self._scored(structure, start, _EXACT, steps) for steps in (_MANY_STEPS, 0))
        return min(fits, key=lambda fit: fit.score)

    def briefly(self, structure: Structure, start: Parameters, steps: int) -> Scored:
        return self._scored(structure, start, _ROUGH, steps)

    def layout(self, structure: Structure) -> Layout:
        return Layout(self.moments, self.form, structure)

    def occam(self, structure: Structure) -> Occam:
        if structure.trust not in self._occams:
            moments = self.moments.view(structure.trust, False)
            self._occams[structure.trust] = Occam(moments, self.form)
        return self._occams[structure.trust]

    def cost(self, structure: Structure) -> float:
        """All of the score that no parameter changes."""
        cost = self.occam(structure).of(structure, self.prior)
        cost -= 2 * self.prior.log_density(structure)
        if structure.free_means or not self.moments.models_means:
            cost += self._of_free_means
        if structure.slow:
            cost -= self.moments.evidence_of_correlations
        if structure.trust < np.inf:
            # What makes the weighted likelihood a density: each environment's deviance, times its
            # weight, is taken for chi-squared (Nelder and Pregibon, Biometrika 1987).
            (least, freedom), weights = (
                self.moments.saturated,
                self.moments.row_weights(structure.trust),
            )
            cost += (1 - weights) @ least - freedom @ np.log(weights)
        return float(cost)

    def _scored(
        self,
        structure: Structure,
        start: Parameters,
        tolerance: float,
        steps: int,
        worth: float = np.inf,
    ) -> Scored:
        layout, cost = self.layout(structure), self.cost(structure)
        n = layout.moments.total
        if worth < np.inf:
            worth += self._other_places(Estimate.at(layout, start))
        estimate = minimise(
            layout,
            start,
            tolerance=tolerance / n,
            max_steps=steps,
            regulariser=search_prior(layout),
            worth=(worth - cost) / n,
            deadline=self.deadline,
        )
        if structure.loops and not estimate.parameters.is_stable:
            cost = np.inf
        if estimate.loss < np.inf:
            cost -= self._other_places(estimate)
        return Scored(structure, estimate.parameters, n * estimate.loss + cost, estimate)

    def _other_places(self, estimate: Estimate) -> float:
        """What the score gains from the structures that have a lone shift somewhere else."""
        places = Places.of(estimate)
        if (anywhere := places.log_sum_anywhere()) < _NEGLIGIBLE:
            return 0.0
        chances = self.prior.chances_of_designs(estimate.structure)
        return 2 * float(logsumexp([anywhere, places.log_sum_of_exchanges(), 0], b=chances))

    @cached_property
    def _of_free_means(self) -> float:
        """Free means still need a density, or they could not be compared with modelled ones: each
        variable's are independent normals with a centre and a spread of their own."""
        means, sampling = self.moments.means, self.moments.mean_scales
        offsets = means - np.average(means, axis=0, weights=sampling < 2)
        variances = sampling + (offsets**2).mean(axis=0)
        m, p = means.shape
        return float((np.log(variances) + offsets**2 / variances).sum() + p * np.log(m))
