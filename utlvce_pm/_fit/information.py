"""The expected Hessian of the loss (Fisher's information).

Every parameter moves an environment's residual covariance S by scale * (u v' + v u'), and all the
u and v come from one short list of vectors. With G the Gram matrix of that list under S^-1, the
information between two such terms is 2 pi_e scale scale' (G_uu' G_vv' + G_uv' G_vu').

A weight, a loading or an intercept also moves the residual of the environment's mean, by
scale * u * z_v for a regressor z. With P that residual's precision, this adds
2 / N scale scale' P_uu' z_v z_v'.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._fit.sizes import of_sizes
from utlvce_pm._kernels import kernel, subroutine
from utlvce_pm._model.blocks import Directions, Point
from utlvce_pm._model.equilibrium import add_edge, identity
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import (
    Constants,
    Fields,
    drift_variances,
    residual_covariance,
    times_precision,
    woodbury,
)
from utlvce_pm._model.parameters import Parameters

# Environments x (shared parameters)^2 up to which the exact information is worth its cost.
_CHEAP, _AFFORDABLE = 1e6, 1e8
_FEW_ENVIRONMENTS = 6


class Information:
    """The information at one point, kept in blocks since environments share no own parameter.

    `shared` is (shared, shared) and `own` is (own, the most that an environment has), both as lower
    triangles. `cross` is (own, shared).

    With many environments, one typical environment stands for all, and `cross` is left empty. That
    serves to steer and to screen. Only a `precise` one is kept exact as long as that is affordable.
    """

    is_local = False  # or else `shared` is left empty too

    def __init__(self, layout: Layout, vector: np.ndarray, precise: bool = False) -> None:
        self.layout, moments = layout, layout.moments
        m, x = moments.n_environments, layout.fields(vector)
        actual, slopes = layout.parameters_of(x)
        work = m * layout.n_shared**2
        exact = m <= _FEW_ENVIRONMENTS or work < (_AFFORDABLE if precise else _CHEAP)
        exact = exact and not self.is_local
        typical = actual if exact else _pooled(actual, moments.shares)
        self.point = Point(actual, typical, slopes)
        self.shares = moments.shares if exact else np.ones(1)
        seen = x if exact else x._replace(gains=typical.gains)
        self.grams = _grams(
            seen, layout.constants, layout.directions, typical.noise, typical.factors
        )
        residuals = Residuals.of_means(layout, x) if moments.models_means else None
        self._means = self._of_means(x, residuals, exact and (precise or work < _CHEAP))

        table = layout.term_table
        self._scales, self._own_scales = layout.term_scales(self.point)
        self.shared, self.cross, self.own = _blocks(
            self.grams, *self._means, moments.shares, table.terms, table.starts,
            self._scales, self._own_scales, layout.own_starts, self.is_local,
        )  # fmt: skip
        self.sizes = np.arange(0), np.arange(0), np.empty(0)
        if residuals is not None:
            self.sizes = rows, columns, values = of_sizes(
                self.own, layout, x, actual, residuals.precisions
            )
            if not self.is_local:
                np.add.at(self.shared, (rows, columns), values * (columns <= rows))

    def with_edges(self, causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """(parameter, edge): the information between the model and weights that it lacks."""
        layout, table = self.layout, self.layout.term_table
        gains = self.point.typical.gains[:, effects].copy()
        return _with_edges(
            self.grams, *self._means, self.shares, table.terms, table.starts,
            self._scales, self._own_scales, layout.size, gains,
            effects.astype(np.uint32), (layout.directions.cause + causes).astype(np.uint32),
        )  # fmt: skip

    def of_every_edge(self) -> np.ndarray:
        """(cause, effect): the information on each weight, were it added alone."""
        p, (precisions, regressors) = self.layout.moments.n_variables, self._means
        lengths, causes = self.grams.diagonal(0, 1, 2), slice(p, 2 * p)
        squares = self.point.typical.gains**2
        seen = precisions.diagonal(0, 1, 2)[:, :p] * (squares if len(precisions) > 1 else 1.0)
        of_means = regressors.diagonal(0, 1, 2)[:, causes].T @ seen
        of_rows = (lengths[:, causes].T * self.shares) @ (lengths[:, :p] * squares)
        of_loops = np.einsum("e,eij,ej->ij", self.shares, self.grams[:, causes, :p] ** 2, squares)
        return 2 * (of_rows + of_loops) + of_means

    def _of_means(
        self, x: Fields, residuals: Residuals | None, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """P and 2 z z' / N over the list of directions: by environment, or for all as one."""
        layout, moments, at = self.layout, self.layout.moments, self.layout.directions
        if residuals is None:
            return np.empty((0, at.size, at.size)), np.empty((0, at.size, at.size))
        actual, p, z = self.point.actual, moments.n_variables, self._regressors(residuals)
        c = layout.constants
        if exact:
            precisions = _mean_precisions(x, c, at.size, actual.noise, actual.factors)
            return precisions, 2 / moments.total * z[:, :, None] * z[:, None]
        noise = 1 / actual.precisions(moments.shares)[None]
        weights = 1 / (moments.mean_scales.min(axis=1) + np.median(actual.drifts / noise))
        usual = 1 / weights.mean()
        c = c._replace(
            rows=moments.rows.mean(keepdims=True),
            mean_scales=np.full((1, p), usual),
        )
        x = x._replace(gains=np.ones((1, p)), mean_terms=np.full(len(x.mean_terms), -np.inf))
        factors = self.point.typical.factors[:1]
        precisions = _mean_precisions(x, c, at.size, noise, factors)
        return precisions, ((z.T * (weights * (2 * usual / moments.total))) @ z)[None]

    def _regressors(self, residuals: Residuals) -> np.ndarray:
        """(environment, direction): z."""
        moments, at = self.layout.moments, self.layout.directions
        z = np.zeros((moments.n_environments, at.size))
        z[:, at.cause : at.latent], z[:, at.constant] = moments.means, 1.0
        z[:, at.latent : at.loading] = residuals.latent_means
        z[:, at.slow :] = (moments.means - moments.unclear)[:, : at.size - at.slow]
        return z


def _pooled(parameters: Parameters, shares: np.ndarray) -> Parameters:
    psi = np.tensordot(shares, parameters.latent_covariances, 1)
    return replace(
        parameters,
        noise=1 / parameters.precisions(shares)[None],
        factors=np.linalg.cholesky(psi + 1e-12 * np.eye(len(psi)))[None],
        gains=np.ones((1, parameters.gains.shape[1])),
    )


@subroutine
def _total_effects(x: Fields, c: Constants, e: int) -> np.ndarray:
    """(effect, cause). Each edge adds the paths through it, so their order does not matter."""
    total = identity(len(x.log_noise))
    for edge in range(len(x.weights)):
        effect = c.effects[edge]
        add_edge(total, c.causes[edge], effect, x.weights[edge] * x.gains[e, effect])
    return total


@kernel
def _grams(
    x: Fields, c: Constants, at: Directions, omega: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    p, h = x.loadings.shape
    grams, drifts = np.empty((len(omega), at.size, at.size)), drift_variances(x)
    for e in range(len(omega)):
        noise, spread, root, _ = residual_covariance(x, c, e, e < 0, omega[e], factors[e], drifts)
        total = _total_effects(x, c, e)
        reach = np.dot(total, spread.T)
        vectors = np.zeros((at.size, p))
        for j in range(p):
            vectors[j, j] = 1.0
            for i in range(p):
                vectors[at.cause + j, i] = noise[i] * total[j, i]
            for k in range(-len(c.pairs), h):  # the pairs' rows are the last
                for i in range(p):
                    vectors[at.cause + j, i] += reach[j, k] * spread[k, i]
        for k in range(len(c.pairs)):
            for end in range(2):
                j = c.pairs[k, end]
                vectors[at.pair + k, j] = spread[k - len(c.pairs), j]
        for k in range(h):
            for i in range(p):
                for j in range(h):
                    vectors[at.latent + k, i] += spread[j, i] * root[j, k]
                vectors[at.loading + k, i] = x.loadings[i, k] * x.gains[e, i]
                vectors[at.spread + k, i] = spread[k, i]
        if at.error > at.signal:
            for edge in range(len(x.weights)):
                into, source = at.signal + c.effects[edge], at.cause + c.causes[edge]
                for i in range(p):
                    vectors[into, i] += x.weights[edge] * vectors[source, i]
            for j in range(p):
                for k in range(h):
                    for i in range(p):
                        vectors[at.signal + j, i] += x.loadings[j, k] * vectors[at.latent + k, i]
            for k in range(len(c.pairs)):
                for end in range(2):
                    into = at.signal + c.pairs[k, end]
                    for i in range(p):
                        vectors[into, i] += x.pair_loadings[k, end] * vectors[at.pair + k, i]
        for j in range(len(x.log_error)):
            for i in range(p):
                vectors[at.error + j, i] = spread[h + j, i] / spread[h + j, j]
        np.dot(times_precision(vectors, noise, woodbury(noise, spread)[0]), vectors.T, grams[e])
    return grams


@kernel
def _mean_precisions(
    x: Fields, c: Constants, size: int, omega: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    p, drifts = len(x.log_noise), drift_variances(x)
    precisions = np.zeros((len(omega), size, size))
    for e in range(len(omega)):
        noise, spread, _, _ = residual_covariance(x, c, e, e >= 0, omega[e], factors[e], drifts)
        correction = woodbury(noise, spread)[0]
        removed = np.dot(correction.T, correction)
        for i in range(p):
            for j in range(p):
                precisions[e, i, j] = (i == j) / noise[i] - removed[i, j]
    return precisions


@kernel
def _blocks(
    grams: np.ndarray,
    precisions: np.ndarray,
    regressors: np.ndarray,
    shares: np.ndarray,
    terms: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    own_scales: np.ndarray,
    own_starts: np.ndarray,
    local: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    m, n_shared, count, most = len(shares), own_starts[0], starts[0], 0
    exact, size = len(grams) == m and not local, 0 if local else n_shared
    for e in range(m):
        most = max(most, own_starts[e + 1] - own_starts[e])
    shared, own = np.zeros((size, size)), np.zeros((own_starts[m] - n_shared, most))
    cross = np.zeros((len(own) * exact, n_shared))
    u, v, place = terms[0], terms[1], terms[2]

    for a in range(0 if local else count):
        row = shared[place[a]]
        for e in range(len(grams)):
            by_u, by_v, scale = grams[e, u[a]], grams[e, v[a]], scales[e]
            weight = 2 * (shares[e] if exact else 1.0) * scale[a]
            if weight * by_v[v[a]] != 0:
                for b in range(a + 1):
                    overlap = by_u[u[b]] * by_v[v[b]] + by_u[v[b]] * by_v[u[b]]
                    row[place[b]] += weight * scale[b] * overlap
        for e in range(len(precisions)):
            by_u, by_v, scale = precisions[e, u[a]], regressors[e, v[a]], scales[e]
            if by_v[v[a]] != 0:
                for b in range(a + 1):
                    weight = scale[a] * scale[b] if len(precisions) > 1 else 1.0
                    row[place[b]] += weight * by_u[u[b]] * by_v[v[b]]

    for e in range(m):
        gram, scale = grams[e * exact], scales[e * exact]
        for a in range(starts[e], starts[e + 1]):
            by_u, by_v, weight = gram[u[a]], gram[v[a]], 2 * shares[e] * own_scales[a - count]
            for b in range(starts[e], starts[e + 1]):
                overlap = by_u[u[b]] * by_v[v[b]] + by_u[v[b]] * by_v[u[b]]
                entry = weight * own_scales[b - count] * overlap
                own[place[a] - n_shared, place[b] - own_starts[e]] += entry
            if exact:
                row = cross[place[a] - n_shared]
                for b in range(count):
                    overlap = by_u[u[b]] * by_v[v[b]] + by_u[v[b]] * by_v[u[b]]
                    row[place[b]] += weight * scale[b] * overlap
    return shared, cross, own


@kernel
def _with_edges(
    grams: np.ndarray,
    precisions: np.ndarray,
    regressors: np.ndarray,
    shares: np.ndarray,
    terms: np.ndarray,
    starts: np.ndarray,
    scales: np.ndarray,
    own_scales: np.ndarray,
    size: int,
    gains: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
) -> np.ndarray:
    cross, count = np.zeros((size, len(u))), starts[0]
    for e in range(len(grams)):
        own = starts[e + 1] - starts[e] if len(grams) == len(starts) - 1 else 0
        for k in range(count + own):
            a = k if k < count else starts[e] + k - count
            by_u, by_v, row = grams[e, terms[0, a]], grams[e, terms[1, a]], cross[terms[2, a]]
            weight = 2 * shares[e] * (scales[e, a] if k < count else own_scales[a - count])
            for b in range(len(u)):
                overlap = by_u[u[b]] * by_v[v[b]] + by_u[v[b]] * by_v[u[b]]
                row[b] += weight * gains[e, b] * overlap
    for e in range(len(precisions)):
        for a in range(count):
            by_u, by_v = precisions[e, terms[0, a]], regressors[e, terms[1, a]]
            row = cross[terms[2, a]]
            for b in range(len(u)):
                weight = scales[e, a] * gains[e, b] if len(precisions) > 1 else 1.0
                row[b] += weight * by_u[u[b]] * by_v[v[b]]
    return cross
