"""Smooth terms that a fit may add to the loss, each on the loss's own scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from utlvce_pm._model.likelihood import NOISE_FLOOR, latent_factors, noise_variances
from utlvce_pm._model.parameters import Blocks, Layout
from utlvce_pm._model.priors import normal_prior

# At 1 a latent pays its full Occam factor. It pays less, since one that is left out returns as
# false edges, while a spare one does little harm.
_DISCOUNT = 0.4


class Term(NamedTuple):
    value: float
    gradient: np.ndarray | float
    curvature: np.ndarray | float  # roughly the diagonal; it only steers the steps


Regulariser = Callable[[np.ndarray], Term]
NOTHING = Term(0.0, 0.0, 0.0)


def prior(layout: Layout) -> Regulariser:
    """The PyMC model's own prior, which makes the minimum a posterior mode."""
    mean, spread = normal_prior(layout)
    precision = 2 / (layout.moments.total * spread**2)

    def term(vector: np.ndarray) -> Term:
        pull = precision * (vector - mean)
        return Term(float(pull @ (vector - mean)) / 2, pull, precision)

    return term


def latent_strength(layout: Layout) -> Regulariser:
    """p log(1 + discount x N s / p) / N for each latent of signal-to-noise ratio s.

    This is what a normal prior on a latent's loadings costs when their spread is learnt too. It
    shrinks a faint latent, which would otherwise fit noise or latch on to one variable and take
    over its edges, and it hardly touches a strong one. The ratios are the eigenvalues of
    Psi Gamma' Omega^-1 Gamma, pooled over environments, so the latents' scale and rotation and the
    variables' units do not matter.
    """
    moments, h = layout.moments, layout.structure.n_latents
    if h == 0:
        return lambda vector: NOTHING
    price = moments.n_variables / moments.total
    shares, free = moments.shares, layout.slots >= 0

    def term(vector: np.ndarray) -> Term:
        blocks = layout.split(vector)
        noise = noise_variances(blocks.log_noise, blocks.log_shift, layout.targets)
        factors, slopes = latent_factors(blocks.latent, layout.slots, layout.form.bounds)
        precisions = shares[:, None] / noise
        precision = precisions.sum(axis=0)[:, None] * (_DISCOUNT / price)
        psi = (shares[:, None, None] * factors @ factors.mT).sum(axis=0)
        gram = blocks.loadings.T @ (precision * blocks.loadings)
        growth = np.eye(h) + psi @ gram
        sign, log_det = np.linalg.slogdet(growth)
        if sign <= 0 or not np.isfinite(log_det):  # a trial step overflowed
            return Term(np.inf, 0.0, 0.0)

        inverse = price * np.linalg.inv(growth)
        by_gram, by_psi = inverse @ psi, gram @ inverse
        pull = blocks.loadings @ by_gram
        by_precision = (pull * blocks.loadings).sum(axis=1) * (_DISCOUNT / price)
        by_log_noise = by_precision * precisions * (NOISE_FLOOR / noise - 1)
        by_factors = 2 * shares[:, None, None] * (by_psi @ factors) * slopes
        by_latent = np.zeros(blocks.latent.shape)
        np.add.at(by_latent.T, layout.slots[free], by_factors[:, free].T)
        gradient = Blocks(
            np.zeros(layout.n_edges),
            2 * precision * pull,
            by_log_noise.sum(axis=0),
            by_log_noise[:, layout.targets],
            by_latent,
        )
        curvature = np.zeros(layout.size)
        layout.split(curvature).loadings[:] = 2 * precision * np.abs(by_gram.diagonal())
        return Term(price * float(log_det), layout.join(gradient), curvature)

    return term
