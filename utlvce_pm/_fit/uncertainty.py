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
        slopes[layout.n_shared - layout.moments.n_variables + j, column] = by_environment[:, j].sum()
        for t in np.flatnonzero(layout.targets == j):
            slopes[layout.n_shared + t :: layout.n_own, column] = by_environment[:, j]
    return np.sqrt(2 / layout.moments.total * estimate.curvature().quadratic_forms(slopes))


def shared_covariance(estimate: Estimate) -> np.ndarray:
    """The sampling covariance of the weights, then the loadings, then the log noise variances.

    Only what the data identify is meaningful: the entries of the weights always are, unless there
    are too many latents, while the loadings' grow without bound along their free scale and rotation.
    """
    return 2 / estimate.layout.moments.total * estimate.curvature().shared_inverse()
