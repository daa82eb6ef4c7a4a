"""What a fitted model leaves unexplained, and what the data then say of the latents."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._kernels import kernel
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import (
    Constants,
    Fields,
    drift_variances,
    latent_factors,
    noise_variances,
    precision_diagonal,
    residual_covariance,
    times_precision,
    whitened,
    woodbury,
)


class Residuals(NamedTuple):
    """Of the environments' rows, or of their means, for which each has a single column."""

    white: np.ndarray  # (variable, column): S^-1 times the residuals
    precisions: np.ndarray  # (environment, variable): the diagonal of S^-1
    latents: np.ndarray  # (latent, column): their expected values
    latent_variances: np.ndarray  # (latent, latent, environment): their covariance about those

    @classmethod
    def of_rows(cls, layout: Layout, x: Fields) -> Residuals:
        return cls(*_residuals(x, layout.constants, False))

    @classmethod
    def of_means(cls, layout: Layout, x: Fields) -> Residuals:
        return cls(*_residuals(x, layout.constants, True))

    @property
    def latent_means(self) -> np.ndarray:
        return self.latents.T


@kernel
def _residuals(
    x: Fields, c: Constants, of_mean: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    (p, h), m = x.loadings.shape, len(c.sizes)
    omega, drifts = noise_variances(x.log_noise, x.log_shift), drift_variances(x)
    factors = latent_factors(x.latent, c.slots, c.bounds)[0]
    columns = m if of_mean else c.starts[m]
    whites, precisions = np.empty((p, columns)), np.empty((m, p))
    latents, uncertainty = np.empty((h, columns)), np.empty((h, h, m))
    for e in range(m):
        noise, spread, root, _ = residual_covariance(x, c, e, of_mean, omega[e], factors[e], drifts)
        correction = woodbury(noise, spread)[0]
        white = whitened(x, c, e, of_mean, noise, correction)[1]
        diagonal, first = precision_diagonal(noise, correction), e if of_mean else c.starts[e]
        with_latents = np.dot(root.T, spread[: len(root)])
        expected = np.dot(with_latents, white)
        explained = np.dot(times_precision(with_latents, noise, correction), with_latents.T)
        for i in range(p):
            precisions[e, i] = diagonal[i]
            for t in range(white.shape[1]):
                whites[i, first + t] = white[i, t]
        for k in range(h):
            for t in range(white.shape[1]):
                latents[k, first + t] = expected[k, t]
            for j in range(h):
                uncertainty[k, j, e] = -explained[k, j]
                for a in range(len(root)):
                    uncertainty[k, j, e] += root[a, k] * root[a, j]
    return whites, precisions, latents, uncertainty
