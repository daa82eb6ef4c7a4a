"""Large-sample standard errors of a fit, on standardised variables."""

from __future__ import annotations

import numpy as np

from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.optimise import Estimate


def covariance_of(estimate: Estimate, curvature: Curvature, name: str) -> np.ndarray:
    """The sampling covariance of one shared field.

    Only what the data identify is meaningful: the entries of the weights always are, unless there
    are too many latents, while the loadings' are unbounded along their free scale and rotation.
    """
    layout = estimate.layout
    return 2 / layout.moments.total * curvature.covariance(layout.places(name))


def covariance_of_effects(estimate: Estimate, curvature: Curvature) -> np.ndarray:
    """Of what a lasting change's effects depend on: the weights, then the log noise variances."""
    layout = estimate.layout
    names, slow = ("weights", "log_noise", "slow_weights"), len(layout.places("slow_weights"))
    joint = curvature.covariance(np.concatenate([layout.places(name) for name in names]))
    end = len(joint) - slow
    joint[:slow] += joint[end:]
    joint[:, :slow] += joint[:, end:]
    return 2 / layout.moments.total * joint[:end, :end]


def loading_covariance(estimate: Estimate, curvature: Curvature) -> np.ndarray:
    """(variable, latent, variable, latent), and zero for a variable that the latents spare."""
    shape, cells = estimate.fields.loadings.shape, estimate.layout.blocks["loadings"].cells
    block = np.zeros((estimate.fields.loadings.size,) * 2)
    block[np.ix_(cells, cells)] = covariance_of(estimate, curvature, "loadings")
    return block.reshape(shape + shape)


def loading_errors(estimate: Estimate, curvature: Curvature) -> np.ndarray:
    """Standard errors of the loadings, with the latents' scale and rotation held as they are."""
    loadings, block = estimate.parameters.loadings, loading_covariance(estimate, curvature)
    p, h = loadings.shape
    # A change of basis moves each column within the columns' span, so that part is dropped.
    across = np.eye(p) - loadings @ np.linalg.pinv(loadings)
    variances = [((across @ block[:, k, :, k]) * across).sum(axis=1) for k in range(h)]
    return np.sqrt(np.reshape(variances, (h, p)).T.clip(min=0)) * (loadings != 0)
