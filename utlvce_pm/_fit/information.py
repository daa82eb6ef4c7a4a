"""The expected Hessian of the loss (Fisher's information).

Every parameter moves an environment's residual covariance S by scale * (u v' + v u'), and all the
u and v come from one short list of vectors. With G the Gram matrix of that list under S^-1, the
information between two such terms is 2 pi_e scale scale' (G_uu' G_vv' + G_uv' G_vu').

    parameter          u              v
    weight j -> i      e_i            column j of S times the total effects
    loading [i, k]     e_i            column k of Gamma Psi
    log noise of i     e_i            e_i
    factor [k, l]      Gamma[:, k]    column l of Gamma times the factor
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._model.likelihood import (
    NOISE_FLOOR,
    apply_precision,
    kernel,
    latent_factors,
    noise_variances,
    product,
    woodbury,
)
from utlvce_pm._model.parameters import Layout


class Information:
    """The information at one point, kept in blocks since environments share no own parameter.

    `shared` is (shared, shared), lower triangle only. `own` is (environment, own, shared + own):
    each environment's own parameters against the shared ones, then against themselves (lower).
    """

    def __init__(self, layout: Layout, vector: np.ndarray) -> None:
        self.layout = layout
        blocks = layout.split(vector)
        noise = noise_variances(blocks.log_noise, blocks.log_shift, layout.targets)
        factors, slopes = latent_factors(blocks.latent, layout.slots, layout.form.bounds)
        total = _total_effects(blocks.weights, layout.causes, layout.effects, noise.shape[1])
        self.grams = _grams(total, blocks.loadings, noise, factors)
        self._terms = _terms(
            layout.causes, layout.effects, layout.targets, layout.slots, noise, slopes
        )
        self.shared, self.own = _blocks(
            self.grams, layout.moments.shares, *self._terms, layout.n_shared, layout.n_own
        )

    def with_edges(self, causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """(parameter, edge): the information between the model and weights that it lacks."""
        layout = self.layout
        return _with_edges(
            self.grams,
            layout.moments.shares,
            *self._terms,
            layout.n_shared,
            layout.n_own,
            causes + layout.moments.n_variables,
            effects,
        )

    def of_every_edge(self) -> np.ndarray:
        """(cause, effect): the information on each weight that would close no cycle."""
        p = self.layout.moments.n_variables
        lengths = self.grams.diagonal(0, 1, 2)
        return 2 * (lengths[:, p : 2 * p].T * self.layout.moments.shares) @ lengths[:, :p]


@kernel
def _total_effects(
    weights: np.ndarray, causes: np.ndarray, effects: np.ndarray, p: int
) -> np.ndarray:
    """(effect, cause). Each edge adds the paths through it, so their order does not matter."""
    total = np.zeros((p, p))
    for i in range(p):
        total[i, i] = 1.0
    for edge in range(len(weights)):
        for i in range(p):
            onward = total[i, effects[edge]] * weights[edge]
            if onward != 0:
                for j in range(p):
                    total[i, j] += onward * total[causes[edge], j]
    return total


@kernel
def _grams(
    total: np.ndarray, loadings: np.ndarray, noise: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    p, h = loadings.shape
    size = 2 * p + 3 * h
    grams = np.empty((len(noise), size, size))
    for e in range(len(noise)):
        spread = product(loadings, factors[e])
        reach = product(total, spread)
        vectors = np.zeros((p, size))
        for i in range(p):
            vectors[i, i] = 1.0
            for j in range(p):
                vectors[i, p + j] = noise[e, i] * total[j, i]
            for k in range(h):
                for j in range(p):
                    vectors[i, p + j] += spread[i, k] * reach[j, k]
                for j in range(h):
                    vectors[i, 2 * p + k] += spread[i, j] * factors[e, k, j]
                vectors[i, 2 * p + h + k] = loadings[i, k]
                vectors[i, 2 * p + 2 * h + k] = spread[i, k]
        weighted = vectors.copy()
        apply_precision(noise[e], woodbury(noise[e], spread)[0], weighted)
        np.dot(vectors.T, weighted, grams[e])
    return grams


@kernel
def _terms(
    causes: np.ndarray,
    effects: np.ndarray,
    targets: np.ndarray,
    slots: np.ndarray,
    noise: np.ndarray,
    slopes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows u, v and parameter, and the scales by environment. A scalar Psi has several terms."""
    (m, p), h = noise.shape, len(slots)
    count = len(causes) + p * h + p + len(targets)
    for k in range(h):
        for j in range(h):
            count += slots[k, j] >= 0
    terms, scales = np.empty((3, count), np.uint32), np.ones((m, count))
    a = 0
    for edge in range(len(causes)):
        terms[0, a], terms[1, a], terms[2, a] = effects[edge], p + causes[edge], a
        a += 1
    for i in range(p):
        for k in range(h):
            terms[0, a], terms[1, a], terms[2, a] = i, 2 * p + k, a
            a += 1
    for t in range(p + len(targets)):
        i = t if t < p else targets[t - p]
        terms[0, a], terms[1, a], terms[2, a] = i, i, a
        for e in range(m):
            scales[e, a] = (noise[e, i] - NOISE_FLOOR) / 2
        a += 1
    first = a
    for k in range(h):
        for j in range(h):
            if slots[k, j] >= 0:
                terms[0, a], terms[1, a] = 2 * p + h + k, 2 * p + 2 * h + j
                terms[2, a] = first + slots[k, j]
                for e in range(m):
                    scales[e, a] = slopes[e, k, j]
                a += 1
    return terms, scales


@kernel
def _blocks(
    grams: np.ndarray,
    shares: np.ndarray,
    terms: np.ndarray,
    scales: np.ndarray,
    n_shared: int,
    n_own: int,
) -> tuple[np.ndarray, np.ndarray]:
    shared = np.zeros((n_shared, n_shared))
    own = np.zeros((len(shares), n_own, n_shared + n_own))
    u, v, parameter = terms[0], terms[1], terms[2]
    for e in range(len(shares)):
        scale = scales[e]
        for a in range(len(u)):
            by_u, by_v, weight = grams[e, u[a]], grams[e, v[a]], 2 * shares[e] * scale[a]
            row = shared[a] if a < n_shared else own[e, parameter[a] - n_shared]
            for b in range(a + 1 if a < n_shared else len(u)):
                overlap = by_u[u[b]] * by_v[v[b]] + by_u[v[b]] * by_v[u[b]]
                row[parameter[b]] += weight * scale[b] * overlap
    return shared, own


@kernel
def _with_edges(
    grams: np.ndarray,
    shares: np.ndarray,
    terms: np.ndarray,
    scales: np.ndarray,
    n_shared: int,
    n_own: int,
    edge_v: np.ndarray,
    edge_u: np.ndarray,
) -> np.ndarray:
    cross = np.zeros((n_shared + len(shares) * n_own, len(edge_u)))
    for e in range(len(shares)):
        for a in range(terms.shape[1]):
            by_u, by_v = grams[e, terms[0, a]], grams[e, terms[1, a]]
            row = cross[terms[2, a] + (0 if a < n_shared else e * n_own)]
            weight = 2 * shares[e] * scales[e, a]
            for b in range(len(edge_u)):
                u, v = np.uint32(edge_u[b]), np.uint32(edge_v[b])
                row[b] += weight * (by_u[u] * by_v[v] + by_u[v] * by_v[u])
    return cross
