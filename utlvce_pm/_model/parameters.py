"""The discrete and the continuous part of a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from utlvce_pm._graphs.interventions import MEAN, VARIANCE
from utlvce_pm._graphs.paths import loop_numbers, loops_of
from utlvce_pm._model.likelihood import DRIFT, NOISE_FLOOR

# Where a fit starts. The drift is low, or a shift that is missed at first would pass for drift.
FIRST_MEAN_TERMS = (-5.0, -7.0, -0.5, 0.0)


@dataclass(frozen=True)
class Structure:
    """The discrete part of a model."""

    graph: np.ndarray  # bool, [i, j] for the edge i -> j; it may have loops
    interventions: np.ndarray  # (environment, variable), states of `_graphs.interventions`
    n_latents: int
    noisy: bool = False  # whether the variables are measured with error
    spared: np.ndarray | None = None  # bool, by variable: no latent acts on it
    free_means: bool = False  # the graph says nothing of the means, as in the paper
    # Each environment's covariance is a draw about the model's, as if from this many rows
    # (Wu and Browne, Psychometrika 2015).
    trust: float = np.inf
    # The system is slow and nonlinear, as gene regulation is: an edge passes a lasting change on
    # otherwise than it does a row's noise, and a variable's noise follows its mean.
    slow: bool = False
    pairs: np.ndarray | None = None  # bool and symmetric: the two share a hidden cause of their own

    @classmethod
    def of_targets(
        cls, dag: np.ndarray, targets: np.ndarray, n_environments: int, n_latents: int
    ) -> Structure:
        """The paper's model: a target's variance is free in every environment."""
        return cls(dag, np.tile(targets * np.int8(VARIANCE), (n_environments, 1)), n_latents)

    @cached_property
    def targets(self) -> np.ndarray:
        return np.asarray(self.interventions.any(axis=0))

    @cached_property
    def loops(self) -> list[np.ndarray]:
        return loops_of(self.graph)

    @cached_property
    def loop_numbers(self) -> np.ndarray:
        return loop_numbers(self.loops, len(self.graph))

    @cached_property
    def pair_ends(self) -> np.ndarray:
        """(pair, 2), the earlier variable first."""
        if self.pairs is None:
            return np.empty((0, 2), np.int64)
        return np.argwhere(np.triu(self.pairs)).copy()

    @property
    def is_recursive(self) -> bool:
        """It has neither loops nor confounded pairs, so each equation is a regression."""
        return not (self.loops or len(self.pair_ends))

    @property
    def moves_a_mean(self) -> bool:
        return bool((self.interventions & MEAN).any())

    @property
    def n_spared(self) -> int:
        return 0 if self.spared is None else int(self.spared.sum())

    @property
    def terms(self) -> tuple[bool, bool, float, bool]:
        """Which of the optional terms the model has."""
        return self.noisy, self.free_means, self.trust, self.slow

    @cached_property
    def key(self) -> bytes:
        ending = repr((self.n_latents, *self.terms)).encode()
        ending += b"" if self.spared is None else self.spared.tobytes()
        ending += self.pair_ends.tobytes()
        return np.packbits(self.graph).tobytes() + self.interventions.tobytes() + ending

    def flipping(self, *edges: tuple[int, int]) -> Structure:
        """Add each of these edges that is absent and delete each that is present."""
        dag = self.graph.copy()
        for edge in edges:
            dag[edge] = not dag[edge]
        return replace(self, graph=dag)

    def flipping_target(self, variable: int) -> Structure:
        """Make a variable one of the paper's targets, or leave it untouched everywhere."""
        return self.with_states((slice(None), variable), 0 if self.targets[variable] else VARIANCE)

    def with_states(self, pairs: Any, states: np.ndarray | int) -> Structure:
        interventions = self.interventions.copy()
        interventions[pairs] = states
        return replace(self, interventions=interventions)

    def flipping_pair(self, a: int, b: int) -> Structure:
        pairs = np.zeros_like(self.graph) if self.pairs is None else self.pairs.copy()
        pairs[a, b] = pairs[b, a] = not pairs[a, b]
        return replace(self, pairs=pairs if pairs.any() else None)

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Structure:
        return replace(
            self,
            graph=self.graph[np.ix_(variables, variables)],
            interventions=self.interventions[np.ix_(environments, variables)],
            spared=None if self.spared is None else self.spared[variables],
            pairs=None if self.pairs is None else self.pairs[np.ix_(variables, variables)],
        )


@dataclass(frozen=True)
class Parameters:
    """The continuous part: X = intercepts + gains * (X @ weights + H @ loadings.T) + noise.

    Shifts and drift of the means are not here, since the likelihood integrates them out.
    """

    weights: np.ndarray  # (cause, effect)
    loadings: np.ndarray  # (variable, latent)
    noise: np.ndarray  # (environment, variable), variances
    factors: np.ndarray  # (environment, latent, latent), Psi_e = factor @ factor.T
    gains: np.ndarray  # (environment, variable)
    intercepts: np.ndarray  # (variable,)
    errors: np.ndarray  # (variable,), variances of the measurement noise
    drift_offsets: np.ndarray  # (variable,), as in `Fields`
    slow_weights: np.ndarray  # (cause, effect), likewise
    batch: float = 0.0  # the variance of each latent's mean between environments
    mean_terms: tuple[float, ...] = FIRST_MEAN_TERMS  # as in `Fields`
    # [a, b] is the effect on a of the hidden cause that it shares with b alone.
    pair_loadings: np.ndarray | None = None

    @classmethod
    def plain(
        cls, weights: np.ndarray, loadings: np.ndarray, noise: np.ndarray, factors: np.ndarray
    ) -> Parameters:
        """The paper's model: no change of gain, and exact measurements."""
        zeros, gains = np.zeros(len(weights)), np.ones(noise.shape)
        return cls(weights, loadings, noise, factors, gains, zeros, zeros, zeros, 0 * weights)

    @property
    def drifts(self) -> np.ndarray:
        """By variable, the variance of an untouched intercept between environments."""
        return np.exp(self.mean_terms[DRIFT] + self.drift_offsets)

    @cached_property
    def lasting(self) -> Parameters:
        """The system as it answers a lasting change, which is what an intervention makes."""
        if not self.slow_weights.any():
            return self
        return replace(
            self, weights=self.weights + self.slow_weights, slow_weights=0 * self.weights
        )

    @cached_property
    def latent_covariances(self) -> np.ndarray:
        return self.factors @ self.factors.mT

    @cached_property
    def total_effects(self) -> np.ndarray:
        """(cause, effect) of a push to each equation, where no gain is changed."""
        return np.linalg.inv(np.eye(len(self.weights)) - self.weights)

    @property
    def is_stable(self) -> bool:
        """Whether variables that each relax towards their equation's value come to rest."""
        systems = np.array([self.weights, self.lasting.weights])
        return bool(np.isfinite(systems).all() and np.linalg.eigvals(systems).real.max() < 1)

    @cached_property
    def local_loadings(self) -> np.ndarray:
        """(variable, pair): the effects of the pairs' hidden causes, each of unit variance."""
        if self.pair_loadings is None:
            return np.zeros((len(self.weights), 0))
        a, b = np.nonzero(np.triu((self.pair_loadings != 0) | (self.pair_loadings.T != 0)))
        local, columns = np.zeros((len(self.weights), len(a))), np.arange(len(a))
        local[a, columns], local[b, columns] = self.pair_loadings[a, b], self.pair_loadings[b, a]
        return local

    @cached_property
    def with_pairs_as_latents(self) -> Parameters:
        """The same covariances, with the pairs' hidden causes after the others."""
        h, k = self.loadings.shape[1], self.local_loadings.shape[1]
        factors = np.pad(self.factors, ((0, 0), (0, k), (0, k)))
        factors[:, h:, h:] = np.eye(k)
        loadings = np.hstack([self.loadings, self.local_loadings])
        return replace(self, loadings=loadings, factors=factors, pair_loadings=None)

    def total_effects_in(self, e: int) -> np.ndarray:
        if (self.gains[e] == 1).all():
            return self.total_effects
        return np.linalg.inv(np.eye(len(self.weights)) - self.weights * self.gains[e])

    @property
    def spreads(self) -> np.ndarray:
        """(environment, variable, hidden cause): the effects of all, made independent and unit."""
        whole = self if self.pair_loadings is None else self.with_pairs_as_latents
        return self.gains[:, :, None] * (whole.loadings @ whole.factors)

    def spread_in(self, e: int) -> np.ndarray:
        spread = np.hstack([self.loadings @ self.factors[e], self.local_loadings])
        return self.gains[e, :, None] * spread

    @property
    def confounding(self) -> np.ndarray:
        """What the hidden causes add to each environment's residual covariance."""
        return self.spreads @ self.spreads.mT

    @property
    def at_floor(self) -> np.ndarray:
        """(environment, variable): own noise that has all but vanished, if standardised."""
        return self.noise < 10 * NOISE_FLOOR + 1e-3 * (self.spreads**2).sum(axis=2)

    def covariance_in(self, e: int) -> np.ndarray:
        """The covariance of the measurements in one environment."""
        total = self.total_effects_in(e)
        reach = total.T @ self.spread_in(e)
        return (total.T * self.noise[e]) @ total + reach @ reach.T + np.diag(self.errors)

    @property
    def covariances(self) -> np.ndarray:
        return np.array([self.covariance_in(e) for e in range(len(self.noise))])

    def precisions(self, shares: np.ndarray) -> np.ndarray:
        """By variable, how sharply all environments together show what acts on it."""
        return np.maximum(shares @ (self.gains**2 / self.noise), 1e-3 / self.noise.max(axis=0))

    def rescaled(self, scale: np.ndarray) -> Parameters:
        """The same model for the variables multiplied by `scale`."""
        local = self.pair_loadings
        return replace(
            self,
            weights=self.weights * scale / scale[:, None],
            slow_weights=self.slow_weights * scale / scale[:, None],
            loadings=self.loadings * scale[:, None],
            noise=self.noise * scale**2,
            intercepts=self.intercepts * scale,
            errors=self.errors * scale**2,
            pair_loadings=None if local is None else local * scale[:, None],
        )

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Parameters:
        pairs, local = np.ix_(environments, variables), self.pair_loadings
        return Parameters(
            self.weights[np.ix_(variables, variables)],
            self.loadings[variables],
            self.noise[pairs],
            self.factors[environments],
            self.gains[pairs],
            self.intercepts[variables],
            self.errors[variables],
            self.drift_offsets[variables],
            self.slow_weights[np.ix_(variables, variables)],
            self.batch,
            self.mean_terms,
            None if local is None else local[np.ix_(variables, variables)],
        )
