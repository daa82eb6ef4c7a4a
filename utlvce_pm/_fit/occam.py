"""What integrating a parameter out costs, beyond its prior at the mode, on the scale of N x loss.

By Laplace's method that is log(1 + information x prior variance). These are closed forms for it.
The shifts are integrated out exactly by the likelihood, and the loadings by `search_prior`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from utlvce_pm._graphs.interventions import GAIN, STATES, VARIANCE
from utlvce_pm._model.blocks import FAST_WEIGHT_SD, following_sd
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Structure
from utlvce_pm._model.structure_prior import StructurePrior

# Laplace's method alone reports whatever is more likely than not. With this much more for each edge
# and intervention, it takes odds of about five to one.
MARGIN = 3.0
_FALSE_TARGETS = 0.01  # the chance that heavy tails alone make any variable a target
_OF_PERTURBATION = 0.6  # the rows show a latent's variance less sharply than a variable's
_OF_LOADING = 1.5  # times log(p / 20); spare latents gain more by chance among many variables
_OF_LATENT = 3 * MARGIN  # it is the best of all directions, in the likeliest of the environments
_OF_SLOW_WEIGHT = 3.0  # a bent response leaves it unsure by about a fifth of its prior spread
INDEX_OF_STATE = np.zeros(max(STATES) + 1, dtype=int)
INDEX_OF_STATE[list(STATES)] = range(len(STATES))


@dataclass(frozen=True)
class Occam:
    moments: Moments
    form: LatentForm

    def of(self, structure: Structure, prior: StructurePrior) -> float:
        moments = self.moments
        value = self.edge(structure) * np.count_nonzero(structure.graph)
        value += self.pair * len(structure.pair_ends)
        value += self.latents(structure) + self.errors * structure.noisy
        if not prior.by_pair:
            return value + float(self.targets @ structure.targets)
        e, j = np.nonzero(structure.interventions)
        value += self.states[j, e, INDEX_OF_STATE[structure.interventions[e, j]]].sum()
        # A drug's hit is one claim for all its doses, and its first is expected.
        labels = prior.groups[e].tolist()
        value += MARGIN * (len(set(zip(labels, j.tolist(), strict=True))) - len(set(labels)))
        if structure.slow:
            information = moments.sizes[:, None] / 2
            value += np.log1p(information * following_sd(moments, structure) ** 2).sum()
        return float(value)

    def edge(self, structure: Structure) -> float:
        if structure.slow:
            rows = self._rows - self.moments.sizes @ self.moments.is_full_rank
            return float(np.log1p(rows * FAST_WEIGHT_SD**2)) + _OF_SLOW_WEIGHT + MARGIN
        return float(np.log(self._rows)) + MARGIN

    @property
    def pair(self) -> float:
        """Of a confounded pair, whose two loadings make one covariance."""
        return float(np.log(self._rows)) + MARGIN

    def latents(self, structure: Structure) -> float:
        p = self.moments.n_variables
        loadings, perturbations = self.form.n_free(structure.n_latents, p - structure.n_spared)
        # Where the latents act on some variables only, a loading is a claim like an edge.
        each = _OF_LOADING * max(np.log(p / 20), 0) + MARGIN * (structure.n_spared > 0)
        return (
            each * loadings + self._perturbation * perturbations + _OF_LATENT * structure.n_latents
        )

    @property
    def errors(self) -> float:
        """Of all variables' measurement noise."""
        return self.moments.n_variables * float(np.log(self._rows)) / 2

    @cached_property
    def states(self) -> np.ndarray:
        """(variable, environment, state)."""
        states, log_rows = np.array(STATES), np.log1p(self.moments.sizes)[:, None]
        freed = (states & VARIANCE > 0) * 1.0 + (states & GAIN > 0)
        return log_rows * freed + heavy_tail_costs(self.moments)

    @cached_property
    def targets(self) -> np.ndarray:
        """In the paper's model, by variable; more where heavy tails could reach that."""
        freedom = max(self.moments.n_environments - 1, 1)
        by_chance = chdtri(freedom, _FALSE_TARGETS / self.moments.n_variables)
        usual = freedom * float(np.log(self.moments.total))
        return np.maximum(usual, min(by_chance, usual) * self.moments.dispersion)

    @cached_property
    def _rows(self) -> float:
        return self.moments.total + self.moments.n_environments

    @cached_property
    def _perturbation(self) -> float:
        sizes, tails = self.moments.sizes, 2 * float(np.median(self.moments.dispersion)) - 1
        usual = _OF_PERTURBATION * np.log1p(sizes + 0.5)  # its mean is half a row's worth
        return float(np.maximum(usual, tails * sizes / (sizes + 3)).mean())


def heavy_tail_costs(moments: Moments) -> np.ndarray:
    """(variable, environment, state): heavy tails inflate the evidence for a change of variance by
    the dispersion, so the evidence that it usually takes is multiplied by that too."""
    usual = 2 * np.log(3 * max(moments.n_variables, 5)) + 4 + np.log1p(moments.sizes)
    frees_variance = np.array(STATES) & VARIANCE > 0
    return np.outer(moments.dispersion - 1, usual)[:, :, None] * frees_variance
