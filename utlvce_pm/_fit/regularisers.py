"""Smooth terms that a fit may add to the loss, each on the loss's own scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from utlvce_pm._graphs.interventions import CUT, GAIN
from utlvce_pm._kernels import kernel
from utlvce_pm._model.blocks import CEILING_SD
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import (
    NOISE_FLOOR,
    Constants,
    Fields,
    latent_factors,
    noise_variances,
    precision_diagonal,
    times_precision,
    woodbury,
    zero_fields,
)

# At 1 a latent pays its full Occam factor. It pays less, since one that is left out returns as
# false edges, while a spare one does little harm.
_DISCOUNT = 0.4


class Term(NamedTuple):
    value: float
    gradient: np.ndarray
    curvature: np.ndarray  # roughly the diagonal; it only steers the steps


Regulariser = Callable[[np.ndarray], Term]


def prior(layout: Layout, *flat: str) -> Regulariser:
    """The PyMC model's own prior, but for `flat` fields. The minimum is then a posterior mode."""
    mean, spread = layout.prior
    precision = 2 / (layout.moments.total * spread**2)
    for name in flat:
        precision[layout.places(name)] = 0
    steepness = 2 / (layout.moments.total * CEILING_SD**2)

    def term(vector: np.ndarray) -> Term:
        pull, excess = precision * (vector - mean), np.maximum(vector - layout.ceilings, 0)
        value = float(pull @ (vector - mean) + steepness * excess @ excess) / 2
        return Term(value, pull + steepness * excess, precision + steepness * (excess > 0))

    return term


def prior_on_variances(layout: Layout) -> Regulariser:
    """For a reported fit: no variance can vanish, and no weight is shrunk."""
    held = () if layout.structure.slow else ("weights",)  # the means alone may not settle them
    return prior(layout, *held, "loadings", "gains")


def prior_to_report(layout: Layout, by_pair: bool) -> Regulariser | None:
    """The paper's model has none, unless it is given variances that the data cannot tell apart."""
    structure = layout.structure
    is_needed = by_pair or structure.noisy or len(structure.pair_ends)
    return prior_on_variances(layout) if is_needed else None


def search_prior(layout: Layout) -> Regulariser:
    """The model's prior, with the loadings integrated out in place of their own.

    That costs p log(1 + discount x N s / p) for each latent of signal-to-noise ratio s: the price
    of a normal prior on its loadings when their spread is learnt too. It shrinks a faint latent,
    which would otherwise fit noise or latch on to one variable and take over its edges, and it
    hardly touches a strong one. The ratios are the eigenvalues of Psi Gamma' Omega^-1 Gamma,
    pooled over environments, so the latents' scale and rotation and the units do not matter.
    """
    moments, others = layout.moments, prior(layout)
    if layout.structure.n_latents == 0:
        return others
    p, places, cells = (
        moments.n_variables,
        layout.places("loadings"),
        layout.blocks["loadings"].cells,
    )
    price = (p - layout.structure.n_spared) / moments.total
    weights = _precision_weights(layout)

    def term(vector: np.ndarray) -> Term:
        x, rest = layout.fields(vector), others(vector)
        value, gradient, bends = _occam(x, layout.constants, moments.shares, weights)
        curvature = rest.curvature.copy()
        curvature[places] += price * bends.ravel()[cells]
        return Term(
            rest.value + price * value,
            rest.gradient + price * layout.free_part(gradient),
            curvature,
        )

    return term


def cost_of_loadings(layout: Layout, x: Fields) -> float:
    """What `search_prior` charges for each variable that the latents act on, in N x loss."""
    return _occam(x, layout.constants, layout.moments.shares, _precision_weights(layout))[0]


def _precision_weights(layout: Layout) -> np.ndarray:
    seen = layout.structure.interventions & (GAIN | CUT) == 0
    acted_on = layout.moments.n_variables - layout.structure.n_spared
    return _DISCOUNT / max(acted_on, 1) * layout.moments.sizes[:, None] * (seen + 1e-9)


@kernel
def _occam(
    x: Fields, c: Constants, shares: np.ndarray, weights: np.ndarray
) -> tuple[float, Fields, np.ndarray]:
    """log det(I + Psi Gamma' D Gamma), its gradient, and its curvature in the loadings."""
    (p, h), m = x.loadings.shape, len(shares)
    omega = noise_variances(x.log_noise, x.log_shift)
    factors, slopes = latent_factors(x.latent, c.slots, c.bounds)
    total, root, noise = omega.copy(), np.zeros((h, h)), np.zeros(p)
    for i in range(p):
        error = np.exp(x.log_error[i]) if len(x.log_error) else 0.0
        for e in range(m):
            total[e, i] += error
            noise[i] += weights[e, i] / total[e, i]
        noise[i] = 1 / noise[i]
    for k in range(h):  # Cholesky's factor of the pooled Psi, transposed
        for j in range(k + 1):
            entry = 1e-12 * (j == k)
            for e in range(m):
                for a in range(j + 1):
                    entry += shares[e] * factors[e, k, a] * factors[e, j, a]
            for a in range(j):
                entry -= root[a, k] * root[a, j]
            root[j, k] = entry / root[j, j] if j < k else np.sqrt(entry)

    transposed = np.empty((h, p))
    for i in range(p):
        for k in range(h):
            transposed[k, i] = x.loadings[i, k]
    correction, value = woodbury(noise, np.dot(root, transposed))
    diagonal, pulled = (
        precision_diagonal(noise, correction),
        times_precision(transposed, noise, correction),
    )
    psi, by_psi = np.dot(root.T, root), np.dot(pulled, transposed.T)
    by_loadings, explained = np.dot(psi, pulled), np.dot(psi, np.dot(by_psi, psi))
    d, bends = zero_fields(x), np.empty((p, h))
    for i in range(p):
        value -= np.log(noise[i])
        by_precision = noise[i] - diagonal[i] * noise[i] ** 2
        for e in range(m):
            pull = -by_precision * weights[e, i] / total[e, i] ** 2
            d.log_shift[e, i] = pull * (omega[e, i] - NOISE_FLOOR)
            d.log_noise[i] += d.log_shift[e, i]
            if len(x.log_error):
                d.log_error[i] += pull * (total[e, i] - omega[e, i])
        for k in range(h):
            d.loadings[i, k] = 2 * by_loadings[k, i]
            bends[i, k] = 2 * abs(psi[k, k] - explained[k, k]) / noise[i]
    for e in range(m):
        for k in range(h):
            for j in range(k + 1):
                if c.slots[k, j] >= 0:
                    for a in range(h):
                        pull = 2 * shares[e] * by_psi[k, a] * factors[e, a, j]
                        d.latent[e, c.slots[k, j]] += pull * slopes[e, k, j]
    return value, d, bends
