"""The model's parameters, one block for each of the likelihood's `Fields`.

A block says which cells of its field are free, whether all environments share them, their normal
prior, how they are read from `Parameters`, and their terms in Fisher's information. A term says
that a parameter moves the residual covariance by scale * (u v' + v u'), for two `Directions`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, VARIANCE
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.likelihood import CENTRE, MEAN_TERMS, NOISE_FLOOR, SPREAD
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure

# Where edges are slow, the little of a row's noise that they pass on.
FAST_WEIGHT_SD, SLOW_WEIGHT_SD = 0.2, 0.7
CEILING_SD = 0.02  # how fast a prior falls off above its ceiling


class Directions(NamedTuple):
    """Where each family of vectors starts, in the one list that all terms draw on.

    The list begins with the unit vectors, so variable j's is number j.
    """

    cause: int  # by variable: the covariance of the residuals with it
    latent: int  # by latent: likewise
    loading: int  # by latent: its column of G Gamma
    spread: int  # by latent: its column of G Gamma times the factor of Psi
    constant: int  # the intercept's regressor, which only means see
    signal: int  # by variable: the covariance of the residuals with all that acts on it
    error: int  # by variable: its column of A
    pair: int  # by confounded pair: its column of G U
    slow: int  # by variable: it as a regressor that only means see
    size: int

    @classmethod
    def of(cls, structure: Structure) -> Directions:
        p, h = len(structure.graph), structure.n_latents
        signal = 2 * p + 3 * h + 1
        error = signal + p * bool((structure.interventions & GAIN).any())
        pair = error + p * structure.noisy
        slow = pair + len(structure.pair_ends)
        latents = 2 * p, 2 * p + h, 2 * p + 2 * h
        return cls(p, *latents, signal - 1, signal, error, pair, slow, slow + p * structure.slow)


class Terms(NamedTuple):
    u: np.ndarray
    v: np.ndarray
    parameter: np.ndarray  # counted within the block


class Point(NamedTuple):
    """Where the information is taken. `typical` may pool all environments into one."""

    actual: Parameters
    typical: Parameters
    slopes: np.ndarray  # of the actual factors in their parameters


class Block:
    """By default every cell is free, and shared by the environments."""

    shape: tuple[int, ...]
    cells: np.ndarray  # the free ones, as flat indices
    fixed: np.ndarray | float = 0.0  # the value of the others
    owners: np.ndarray | None = None  # each free cell's environment, unless they are shared
    prior_mean: np.ndarray | float = 0.0
    prior_sd: np.ndarray | float = 1.0
    ceiling: np.ndarray | float = np.inf
    is_log: np.ndarray | bool = False  # of a variance
    has_terms = True  # or else only the means see it, and `Information` has a formula for it

    def __init__(self, moments: Moments, form: LatentForm, structure: Structure) -> None:
        self.moments, self.form, self.structure = moments, form, structure
        self.declare(moments.n_environments, moments.n_variables, structure.n_latents)

    def declare(self, m: int, p: int, h: int) -> None:
        raise NotImplementedError

    def encode(self, parameters: Parameters) -> np.ndarray:
        """The free cells that come nearest to parameters which may belong to another structure."""
        raise NotImplementedError

    def terms(self, at: Directions) -> Terms:
        raise NotImplementedError

    def scales(self, point: Point) -> np.ndarray | float:
        """Of shared terms as (typical environment, term); of an environment's own as (term,)."""
        return 1.0

    def _free_everywhere(self, *shape: int) -> None:
        self.shape, self.cells = shape, np.arange(shape[0] * shape[-1] ** (len(shape) - 1))

    def _free_where(self, pairs: np.ndarray) -> None:
        self.shape, self.cells = pairs.shape, np.flatnonzero(pairs)
        self.owners, self.variables = np.divmod(self.cells, pairs.shape[1])

    def _one_each(self, u: np.ndarray, v: np.ndarray) -> Terms:
        return Terms(u, v, np.arange(len(u)))

    def _typical(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For each own cell, the entry of `values` in its typical environment."""
        return values[self.owners if len(values) > 1 else 0, columns]

    def _usual_noise(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The log of every noise variance above its floor, and of each variable's usual one."""
        excess = np.maximum(parameters.noise - NOISE_FLOOR, NOISE_FLOOR / 100)
        tied = self.structure.interventions & VARIANCE == 0
        if self.structure.slow:
            tied = tied * np.where(following_sd(self.moments, self.structure) > 0, 1e-9, 1)
        weights = self.moments.shares[:, None] * tied
        totals, logs = weights.sum(axis=0), np.log(excess)
        pooled = (weights * excess).sum(axis=0) / np.maximum(totals, 1e-300)
        return logs, np.where(totals > 0, np.log(pooled + 1e-300), logs.sum(axis=0) / len(logs))


class Weights(Block):
    def declare(self, m: int, p: int, h: int) -> None:
        self.causes, self.effects = np.divmod(np.flatnonzero(self.structure.graph), p)
        self._free_everywhere(len(self.causes))
        self.prior_sd = FAST_WEIGHT_SD if self.structure.slow else 1.0

    def encode(self, parameters: Parameters) -> np.ndarray:
        return parameters.weights[self.causes, self.effects]

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.effects, at.cause + self.causes)

    def scales(self, point: Point) -> np.ndarray:
        return point.typical.gains[:, self.effects]


class Loadings(Block):
    prior_sd = 0.3

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_everywhere(p, h)
        if self.structure.spared is not None:
            self.cells = self.cells[~self.structure.spared.repeat(h)]
        self.variables, self.latents = np.divmod(self.cells, max(h, 1))

    def encode(self, parameters: Parameters) -> np.ndarray:
        return parameters.loadings.ravel()[self.cells]

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.variables, at.latent + self.latents)

    def scales(self, point: Point) -> np.ndarray:
        return point.typical.gains[:, self.variables]


class Noise(Block):
    """The log of each variable's usual noise variance."""

    prior_mean, prior_sd, is_log = -0.7, 1.5, True

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_everywhere(p)

    def encode(self, parameters: Parameters) -> np.ndarray:
        return self._usual_noise(parameters)[1]

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.cells, self.cells)

    def scales(self, point: Point) -> np.ndarray:
        return (point.typical.noise - NOISE_FLOOR) / 2


def following_sd(moments: Moments, structure: Structure) -> np.ndarray:
    """(environment, variable): how far an undisturbed log variance may follow its mean.

    It grows with the mean's change beyond three standard errors, and levels off.
    """
    if not structure.slow:
        return np.zeros(1)
    moved = np.maximum(np.abs(moments.means) - 3 * np.sqrt(moments.mean_scales), 0)
    moved *= moments.measured > 1
    return moved / (1 + moved) * (structure.interventions & VARIANCE == 0)


def off_line(moments: Moments, structure: Structure, means: np.ndarray) -> np.ndarray:
    """For each of `means`, how far a curved response to it is from a line, over its change.

    A slow weight is the slope from no change to the cause's strongest hit. A parabola through those
    two points departs from that line by change x (1 - change / strongest).
    """
    if not structure.slow:
        return np.ones(means.shape)
    pushes = moments.means * (structure.interventions & MEAN)
    strongest = pushes[np.abs(pushes).argmax(axis=0), np.arange(pushes.shape[1])]
    return np.abs(1 - means / np.where(strongest == 0, np.inf, strongest))


class NoiseShifts(Block):
    """The log of a disturbed noise variance over the usual one."""

    is_log = True

    def declare(self, m: int, p: int, h: int) -> None:
        states = self.structure.interventions
        following = following_sd(self.moments, self.structure)
        self._free_where((states & VARIANCE > 0) | (following > 0))
        # The paper's targets vary about their own average, which leaves each shift less to do.
        everywhere = (states & VARIANCE).all(axis=0)[self.variables]
        rescaled = states.ravel()[self.cells] & (GAIN | CUT) > 0
        self.prior_sd = np.where(rescaled, 2.5, np.where(everywhere, 0.6, 1.5))
        if self.structure.slow:
            following = following.ravel()[self.cells]
            self.prior_sd = np.where(following > 0, following, self.prior_sd)

    def encode(self, parameters: Parameters) -> np.ndarray:
        logs, usual = self._usual_noise(parameters)
        return logs.ravel()[self.cells] - usual[self.variables]

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.variables, self.variables)

    def scales(self, point: Point) -> np.ndarray:
        return (self._typical(point.typical.noise, self.variables) - NOISE_FLOOR) / 2


class LatentFactors(Block):
    """The Cholesky factor of each environment's Psi. One parameter may fill several entries."""

    def declare(self, m: int, p: int, h: int) -> None:
        self.slots = self.form.slots(h)
        count = int(self.slots[-1, -1]) + 1 if h else 0
        self._free_everywhere(m, count)
        self.owners = self.cells // max(count, 1)
        on_diagonal = np.zeros(self.shape, dtype=bool)
        on_diagonal[:, self.slots.diagonal()] = True
        self.is_log = on_diagonal.ravel()
        self.prior_sd = np.where(self.is_log, 0.7, 0.35)

    def encode(self, parameters: Parameters) -> np.ndarray:
        latent, free = np.empty(self.shape), self.slots >= 0
        latent[:, self.slots[free]] = parameters.factors[:, free]
        squares = parameters.factors.diagonal(0, 1, 2) ** 2
        latent[:, self.slots.diagonal()] = self.form.encode(squares)
        return latent.ravel()

    def terms(self, at: Directions) -> Terms:
        (m, count), (rows, columns) = self.shape, np.nonzero(self.slots >= 0)
        every = np.zeros((m, 1), dtype=int)
        return Terms(
            (every + at.loading + rows).ravel(),
            (every + at.spread + columns).ravel(),
            (np.arange(m)[:, None] * count + self.slots[rows, columns]).ravel(),
        )

    def scales(self, point: Point) -> np.ndarray:
        typical, actual = (side.factors.diagonal(0, 1, 2) for side in (point.typical, point.actual))
        return (point.slopes * (typical / actual)[:, :, None])[:, self.slots >= 0].ravel()


class Gains(Block):
    prior_mean = 0.5

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_where(self.structure.interventions & GAIN)
        self.fixed = (self.structure.interventions & CUT == 0).ravel()

    def encode(self, parameters: Parameters) -> np.ndarray:
        return parameters.gains.ravel()[self.cells]

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.variables, at.signal + self.variables)

    def scales(self, point: Point) -> np.ndarray:
        errors = point.actual.errors[self.variables]
        typical = self._typical(point.typical.noise, self.variables)
        return np.sqrt((typical + errors) / (point.actual.noise.ravel()[self.cells] + errors))


class Intercepts(Block):
    def declare(self, m: int, p: int, h: int) -> None:
        self.prior_sd = 0.01 if self.moments.are_changes else 10.0
        self._free_everywhere(p * self.moments.models_means)

    def encode(self, parameters: Parameters) -> np.ndarray:
        return parameters.intercepts

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.cells, np.full(len(self.cells), at.constant))


class Batch(Block):
    """The log of the variance of the latents' means between environments."""

    prior_mean, prior_sd, is_log, has_terms = -3.0, 2.5, True, False

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_everywhere(int(h > 0 and self.moments.models_means))

    def encode(self, parameters: Parameters) -> np.ndarray:
        return np.log([parameters.batch or 0.1])


class MeasurementErrors(Block):
    """The log of each variable's variance of measurement error."""

    prior_mean, prior_sd, is_log = -2.5, 2.0, True

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_everywhere(p * self.structure.noisy)

    def encode(self, parameters: Parameters) -> np.ndarray:
        return np.log(np.maximum(parameters.errors, NOISE_FLOOR))

    def terms(self, at: Directions) -> Terms:
        return self._one_each(at.error + self.cells, at.error + self.cells)

    def scales(self, point: Point) -> np.ndarray:
        return point.actual.errors / 2


class MeanTerms(Block):
    """How far untouched means stray, and what a shift is like: see `MEAN_TERMS`."""

    prior_mean, prior_sd = np.array([-8.0, -7.0, -1.0, 0.0]), np.array([2.0, 2.0, 2.0, 0.5])
    is_log, has_terms = np.arange(len(MEAN_TERMS)) != CENTRE, False

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_everywhere(len(MEAN_TERMS) * self.moments.models_means)
        if self.structure.slow:
            # Shifts differ by at most half the typical largest change. Without a limit, the
            # strongest responses would widen their spread until they passed for shifts.
            self.ceiling = np.where(np.arange(len(MEAN_TERMS)) == SPREAD, np.log(0.5**2), np.inf)

    def encode(self, parameters: Parameters) -> np.ndarray:
        return np.minimum(parameters.mean_terms, self.ceiling + 5 * CEILING_SD)


class DriftOffsets(Block):
    """The log of each variable's drift over the common one."""

    is_log, has_terms = True, False

    def declare(self, m: int, p: int, h: int) -> None:
        self._free_everywhere(p * self.moments.models_means)

    def encode(self, parameters: Parameters) -> np.ndarray:
        return parameters.drift_offsets


class SlowWeights(Weights):
    """What each edge passes on of a lasting change, beyond what it passes on of a row's noise."""

    def declare(self, m: int, p: int, h: int) -> None:
        has_any = self.structure.slow and self.moments.models_means
        edges = np.flatnonzero(self.structure.graph) if has_any else np.arange(0)
        self.causes, self.effects = np.divmod(edges, p)
        self._free_everywhere(len(edges))
        ranges = self.moments.ranges
        self.prior_sd = SLOW_WEIGHT_SD * np.maximum(ranges[self.effects] / ranges[self.causes], 1)

    def encode(self, parameters: Parameters) -> np.ndarray:
        return parameters.slow_weights[self.causes, self.effects]

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.effects, at.slow + self.causes)


class PairLoadings(Block):
    """The two effects of each pair's hidden cause. Mostly the data show just their product."""

    prior_sd = 0.5

    def declare(self, m: int, p: int, h: int) -> None:
        self.ends = self.structure.pair_ends
        self._free_everywhere(len(self.ends), 2)

    def encode(self, parameters: Parameters) -> np.ndarray:
        loadings = np.zeros(self.shape)
        if parameters.pair_loadings is not None:
            loadings = parameters.pair_loadings[self.ends, self.ends[:, ::-1]]
        loadings[~loadings.any(axis=1), 0] = self.prior_sd  # two zeros are a saddle point
        return loadings.ravel()

    def terms(self, at: Directions) -> Terms:
        return self._one_each(self.ends.ravel(), at.pair + self.cells // 2)

    def scales(self, point: Point) -> np.ndarray:
        return point.typical.gains[:, self.ends.ravel()]


# In the order of `Fields`.
BLOCKS = (
    Weights,
    Loadings,
    Noise,
    NoiseShifts,
    LatentFactors,
    Gains,
    Intercepts,
    Batch,
    MeasurementErrors,
    MeanTerms,
    DriftOffsets,
    SlowWeights,
    PairLoadings,
)
