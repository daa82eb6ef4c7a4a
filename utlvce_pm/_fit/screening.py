"""Predict, without refitting, what each small change to a structure would do to the loss.

For edges these are score tests for additions and Wald tests for deletions. Both let every other
parameter adjust, the latents' included, which a search on imputed latents cannot.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.local_curvature import LocalCurvature
from utlvce_pm._fit.objective import evaluate
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._graphs.paths import descendants
from utlvce_pm._model.likelihood import CENTRE, DRIFT, SPREAD, Fields, noise_variances

_SPARE_EDGES = 200  # on a shortlist, since the gradient that draws it up is rough


def edge_changes(
    estimate: Estimate, curvature: Curvature | LocalCurvature, addable: np.ndarray, most: int
) -> np.ndarray:
    """(cause, effect): the change in loss from deleting each edge, or adding an `addable` one.

    Only the `most` promising additions are adjusted for the other parameters; the rest get a gain
    that is too small, never too large.
    """
    layout, own = estimate.layout, curvature.information.of_every_edge() + 1e-12
    shortlist = 2 * most + _SPARE_EDGES
    if np.count_nonzero(addable) > 2 * shortlist and not layout.structure.noisy:
        addable = _largest(addable * _rough_edge_gradient(estimate) ** 2 / own, shortlist)
    gradient = _edge_gradient(estimate, addable)
    changes = np.where(addable, -(gradient**2) / (2 * own), 0.0)

    edges = np.nonzero(_largest(-changes, most))
    if len(edges[0]):
        left = own[edges] - curvature.explained(*edges)
        changes[edges] = -(gradient[edges] ** 2) / (2 * np.maximum(left, 1e-3 * own[edges]))

    # Deleting a slow edge takes both its weights.
    places = np.concatenate([layout.places("weights"), layout.places("slow_weights")])
    if layout.n_edges:
        places = places.reshape(-1, layout.n_edges).T
        weights = estimate.vector[places]
        pulled = np.linalg.solve(curvature.covariances(places), weights[:, :, None])[:, :, 0]
        changes[layout.causes, layout.effects] = np.vecdot(weights, pulled) / 2
    return changes


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Where the `count` largest values are, as far as they are positive."""
    bar = np.partition(values, -count - 1, axis=None)[-count - 1] if count < values.size else 0
    return np.asarray(values > max(bar, 0))


def _rough_edge_gradient(estimate: Estimate) -> np.ndarray:
    """`_edge_gradient` for all pairs at once, without the bend, and with loops as if untouched."""
    layout, model = estimate.layout, estimate.parameters
    moments, white = layout.moments, Residuals.of_rows(layout, estimate.fields, whole=True).white
    for e, j in np.argwhere(model.gains != 1):
        white[j, moments.spans[e]] *= model.gains[e, j]
    slopes = moments.factor @ white.T - moments.total * model.total_effects.T
    if moments.models_means:
        white = Residuals.of_means(layout, estimate.fields).white
        slopes += (
            moments.means.T @ (white.T * model.gains) - len(model.gains) * model.total_effects.T
        )
    return -2 / moments.total * slopes


def _edge_gradient(estimate: Estimate, addable: np.ndarray) -> np.ndarray:
    """(cause, effect): the loss's slope in each weight, as if the `addable` ones were there."""
    layout = estimate.layout
    causes, effects = np.divmod(np.flatnonzero(addable | layout.structure.graph), len(addable))
    fields = estimate.fields._replace(
        weights=estimate.parameters.weights[causes, effects],
        slow_weights=estimate.parameters.slow_weights[causes, effects],
    )
    constants = layout.constants._replace(causes=causes, effects=effects)
    if (addable & descendants(layout.structure.graph).T).any():
        constants = constants._replace(looped=np.arange(len(addable)))
    slopes = Fields._make(evaluate(fields, constants)[1:]).weights
    gradient = np.zeros(addable.shape)
    gradient[causes, effects] = -2 / layout.moments.total * slopes
    return gradient


class MeanDepartures(NamedTuple):
    """The part of `Departures` that needs no rows, beside the prior on a shift."""

    shifts: np.ndarray
    chance_variances: np.ndarray
    prior_means: np.ndarray  # (environment, 1)
    prior_variances: np.ndarray  # likewise

    @classmethod
    def of(cls, estimate: Estimate) -> MeanDepartures:
        layout, x = estimate.layout, estimate.fields
        moments, means = layout.moments, Residuals.of_means(layout, x)
        centre, spread = x.mean_terms[CENTRE], np.exp(x.mean_terms[SPREAD])
        shifted, scales = layout.constants.shift_scales, moments.shift_scales[:, None]
        least = noise_variances(x.log_noise, x.log_shift) * moments.mean_scales
        return cls(
            means.white.T / means.precisions + centre * shifted,
            np.maximum(1 / means.precisions - spread * shifted**2, least),
            centre * scales,
            spread * scales**2,
        )

    def evidence(self) -> np.ndarray:
        """The fall in N x loss from shifting each mean."""
        narrow, wide = self.chance_variances, self.chance_variances + self.prior_variances
        fall = self.shifts**2 / narrow - (self.shifts - self.prior_means) ** 2 / wide
        return fall - np.log(wide / narrow)


class Departures(NamedTuple):
    """How each (environment, variable) differs from an untouched one, given all the others.

    The latents adjust, and the parameters do not.
    """

    shifts: np.ndarray  # of the mean
    chance_variances: np.ndarray  # their variance where the pair is untouched
    variance_ratios: np.ndarray  # of what the other variables leave unexplained
    variance_evidence: np.ndarray  # the fall in N x loss from freeing the variance
    mean_evidence: np.ndarray  # likewise from shifting the mean, under the prior on shifts

    @property
    def standardised_shifts(self) -> np.ndarray:
        return self.shifts / np.sqrt(self.chance_variances)

    @classmethod
    def of(cls, estimate: Estimate) -> Departures:
        layout, noise = estimate.layout, estimate.parameters.noise
        moments, rows = layout.moments, Residuals.of_rows(layout, estimate.fields)
        extra = noise - np.exp(estimate.fields.log_noise)
        observed = rows.squares / moments.sizes[:, None] / rows.precisions**2
        ratios = np.maximum(observed / np.maximum(1 / rows.precisions - extra, 1e-12), 1e-12)
        evidence = moments.sizes[:, None] * (ratios - 1 - np.log(ratios))
        if not moments.models_means:
            zeros = np.zeros(noise.shape)
            return cls(zeros, zeros + 1, ratios, evidence, zeros)
        means = MeanDepartures.of(estimate)
        # A variable's own drift would shrink back if the shift that raised it were named.
        usual = np.exp(estimate.fields.mean_terms[DRIFT])
        raised = np.maximum(estimate.parameters.drifts - usual, 0)
        narrow = np.maximum(means.chance_variances - raised, noise * moments.mean_scales)
        of_mean = means._replace(chance_variances=narrow).evidence()
        return cls(means.shifts, means.chance_variances, ratios, evidence, of_mean)
