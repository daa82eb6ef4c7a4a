"""Large-sample standard errors of a fit, on standardised variables."""

from __future__ import annotations

import numpy as np

from utlvce_pm._fit.optimise import Estimate


def noise_errors(estimate: Estimate, variables: np.ndarray) -> np.ndarray:
    """Standard errors of these variables' noise variances, pooled over environments."""
    layout = estimate.layout
    slopes = np.zeros((layout.size, len(variables)))
    by_environment = layout.moments.shares[:, None] * estimate.parameters.noise
    for column, j in enumerate(variables):
        slopes[layout.n_shared - layout.moments.n_variables + j, column] = by_environment[
            :, j
        ].sum()
        for t in np.flatnonzero(layout.targets == j):
            slopes[layout.n_shared + t :: layout.n_own, column] = by_environment[:, j]
    return np.sqrt(2 / layout.moments.total * estimate.curvature().quadratic_forms(slopes))


def shared_covariance(estimate: Estimate) -> np.ndarray:
    """The sampling covariance of the weights, then the loadings, then the log noise variances.

    Only what the data identify is meaningful: the entries of the weights always are, unless there
    are too many latents, while the loadings' are unbounded along their free scale and rotation.
    """
    return 2 / estimate.layout.moments.total * estimate.curvature().shared_inverse()


def loading_errors(estimate: Estimate, covariance: np.ndarray) -> np.ndarray:
    """Standard errors of the loadings, with the latents' scale and rotation held as they are."""
    layout, loadings = estimate.layout, estimate.parameters.loadings
    p, h = loadings.shape
    block = covariance[layout.n_edges :, layout.n_edges :][: p * h, : p * h].reshape(p, h, p, h)
    # A change of basis moves each column within the columns' span, so that part is dropped.
    across = np.eye(p) - loadings @ np.linalg.pinv(loadings)
    variances = [((across @ block[:, k, :, k]) * across).sum(axis=1) for k in range(h)]
    return np.sqrt(np.reshape(variances, (h, p)).T.clip(min=0))
