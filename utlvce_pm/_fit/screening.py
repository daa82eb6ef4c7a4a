"""Predict, without refitting, what each small change to a structure would do to the loss.

These are score tests for additions and Wald tests for deletions. Both let every other parameter
adjust, the latents' included, which a search on imputed latents cannot.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.optimise import Estimate


def edge_changes(
    estimate: Estimate, curvature: Curvature, addable: np.ndarray, most: int
) -> np.ndarray:
    """(cause, effect): the change in loss from deleting each edge, or adding an `addable` one.

    Only the `most` promising additions are adjusted for the other parameters; the rest get a gain
    that is too small, never too large.
    """
    layout, parameters, information = estimate.layout, estimate.parameters, curvature.information
    p = layout.moments.n_variables
    precisions = information.grams[:, :p, :p]
    moved = (np.eye(p) - parameters.weights.T) @ layout.moments.covariances
    gradient = -2 * np.tensordot(layout.moments.shares, precisions @ moved, 1).T
    own = information.of_every_edge()
    changes = np.where(addable, -(gradient**2) / (2 * own), 0.0)

    chosen = np.argsort(changes, axis=None, kind="stable")[: min(most, np.count_nonzero(changes))]
    if len(chosen):
        edges = np.divmod(chosen, p)
        left = own[edges] - curvature.quadratic_forms(information.with_edges(*edges))
        changes[edges] = -(gradient[edges] ** 2) / (2 * np.maximum(left, 1e-3 * own[edges]))

    variances = curvature.shared_inverse().diagonal()[: layout.n_edges]
    changes[layout.causes, layout.effects] = estimate.vector[: layout.n_edges] ** 2 / (
        2 * variances
    )
    return changes


def target_changes(estimate: Estimate, curvature: Curvature) -> np.ndarray:
    """The change in loss from switching each variable between target and non-target.

    Nothing else adjusts here, so the true change is lower.
    """
    layout, parameters = estimate.layout, estimate.parameters
    p, shares = layout.moments.n_variables, layout.moments.shares
    precisions = curvature.information.grams[:, :p, :p]
    whitening = precisions @ (np.eye(p) - parameters.weights.T)
    expected = precisions.diagonal(0, 1, 2)
    observed = ((whitening @ layout.moments.covariances) * whitening).sum(axis=2)
    ratio = np.maximum(observed / expected, 1e-12)
    gain = shares @ (ratio - 1 - np.log(ratio))

    weight = shares[:, None] * (expected * parameters.noise) ** 2
    logs = np.log(parameters.noise)
    centred = logs - (weight * logs).sum(axis=0) / weight.sum(axis=0)
    return np.where(layout.structure.targets, (weight * centred**2).sum(axis=0) / 2, -gain)
