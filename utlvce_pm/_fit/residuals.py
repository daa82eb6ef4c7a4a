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
    squares: np.ndarray  # (environment, variable): the sum of those squared
    precisions: np.ndarray  # (environment, variable): the diagonal of S^-1
    latents: np.ndarray  # (latent, column): their expected values
    latent_variances: np.ndarray  # (latent, latent, environment): their covariance about those

    @classmethod
    def of_rows(cls, layout: Layout, x: Fields, whole: bool = False) -> Residuals:
        """`white` is as large as the data, so it is left empty unless they are wanted `whole`."""
        return cls(*_residuals(x, layout.constants, False, whole))

    @classmethod
    def of_means(cls, layout: Layout, x: Fields) -> Residuals:
        return cls(*_residuals(x, layout.constants, True, True))

    @property
    def latent_means(self) -> np.ndarray:
        return self.latents.T


@kernel
def _residuals(
    x: Fields, c: Constants, of_mean: bool, whole: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    (p, h), m = x.loadings.shape, len(c.sizes)
    omega, drifts = noise_variances(x.log_noise, x.log_shift), drift_variances(x)
    factors = latent_factors(x.latent, c.slots, c.bounds)[0]
    columns = m if of_mean else c.starts[m]
    whites, squares, precisions = np.empty((p, columns * whole)), np.empty((m, p)), np.empty((m, p))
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
            total = 0.0
            for t in range(white.shape[1]):
                total += white[i, t] ** 2
            squares[e, i], precisions[e, i] = total, diagonal[i]
            for t in range(white.shape[1] * whole):
                whites[i, np.uint64(first + t)] = white[i, t]
        for k in range(h):
            for t in range(white.shape[1]):
                latents[k, first + t] = expected[k, t]
            for j in range(h):
                uncertainty[k, j, e] = -explained[k, j]
                for a in range(len(root)):
                    uncertainty[k, j, e] += root[a, k] * root[a, j]
    return whites, squares, precisions, latents, uncertainty
