"""Turn the states of one chain into draws, in the user's order and units."""

from __future__ import annotations

from typing import Any

import numpy as np

from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import VARIANCE
from utlvce_pm._model.likelihood import NOISE_FLOOR, Fields, latent_factors, noise_variances
from utlvce_pm._model.parameters import Parameters
from utlvce_pm._model.variant import Variant
from utlvce_pm._posterior.classes import Classes, favours_directions, weights_in
from utlvce_pm._posterior.draws import Draws
from utlvce_pm._posterior.predictive import misfit, replicate
from utlvce_pm._posterior.state import MOVES, State
from utlvce_pm._search.climb import Climber

# For each chain: the least and most draws that are checked against replicates, the arithmetic that
# this may cost, and how many replicates are kept, as a count and in numbers.
_CHECKS, _CHECK_COST = (10, 100), 2e7
_REPLICATES, _REPLICATE_NUMBERS = 25, 1e6


class Record:
    def __init__(
        self,
        climber: Climber,
        back: tuple[np.ndarray, np.ndarray],
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        """`back` are the orders that restore the user's variables and environments."""
        self.moments, self.form, self.rng = climber.score.moments, climber.score.form, rng
        self.back, knowledge = back, climber.knowledge
        m, p = self.moments.n_environments, self.moments.n_variables
        prior = climber.score.prior
        self.variant = Variant(prior.by_pair, self.moments.models_means, knowledge.baseline)
        self.favours_directions = favours_directions(prior.edges)
        self.classes = Classes(self.variant, range(p), knowledge.forbidden)
        self.check_every = max(draws // int(np.clip(_CHECK_COST / (m * p**3), *_CHECKS)), 1)
        self.n_replicates = int(np.clip(_REPLICATE_NUMBERS / (m * p**2), 1, _REPLICATES))
        self.members: dict[bytes, EquivalenceClass] = {}
        self.rows: list[tuple[Any, ...]] = []
        self.changes: list[np.ndarray] = []
        self.misfits: list[np.ndarray] = []
        self.replicates: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self.rows)

    def halve(self) -> None:
        """Keep every other draw, to make room for as many again at twice the spacing."""
        for kept in (self.rows, self.changes, self.misfits, self.replicates):
            del kept[1::2]

    def add(self, state: State, x: Fields, log_posterior: float) -> None:
        dag, states = state.equations.parents.T, state.equations.states.T.astype(np.int8)
        parameters, h, scale = self._parameters(state, x), x.loadings.shape[1], self.moments.scale
        if len(self.rows) % self.check_every == 0:
            self._check(parameters)
        usual = self._usual_noise(parameters, x)
        member = self._member(dag, states, h)
        weights = weights_in(member, dag, parameters.weights, usual) * scale / scale[:, None]

        variables, environments = self.back
        square, pairs = (variables[:, None], variables), (environments[:, None], variables)
        self.rows.append((member[square], states[pairs], h, log_posterior, weights[square]))
        changes = self._changes(parameters, states, state.shifts.T, usual)
        self.changes.append(changes[pairs][states[pairs] > 0])

    def draws(self, tally: np.ndarray) -> Draws:
        dags, states, n_latents, log_posterior, weights = (
            np.array([column]) for column in zip(*self.rows, strict=True)
        )
        (variables, environments), scale = self.back, self.moments.scale
        replicates = np.array([self.replicates]) * np.outer(scale, scale)
        return Draws(
            dags,
            states,
            n_latents,
            log_posterior,
            weights,
            np.concatenate(self.changes),
            np.array([self.misfits])[:, :, environments],
            replicates[:, :, environments][..., variables[:, None], variables],
            dict(zip(MOVES, tally.tolist(), strict=True)),
        )

    def _parameters(self, state: State, x: Fields) -> Parameters:
        p, h = x.loadings.shape
        return Parameters(
            state.coefficients[:, :p].T,
            x.loadings,
            noise_variances(x.log_noise, x.log_shift),
            latent_factors(x.latent, self.form.slots(h), self.form.bounds)[0],
            x.gains,
            state.coefficients[:, p],
            np.exp(x.log_error) if len(x.log_error) else np.zeros(p),
            x.drift_offsets,
            np.zeros((p, p)),
        )

    def _usual_noise(self, parameters: Parameters, x: Fields) -> np.ndarray:
        """The paper's model has none, and measures from the baseline or else the middle one."""
        noise = parameters.noise
        if self.variant.by_pair:
            return NOISE_FLOOR + np.exp(x.log_noise)
        if self.variant.baseline is not None:
            return noise[self.variant.baseline]
        return np.sort(noise, axis=0)[(len(noise) - 1) // 2]

    def _member(self, dag: np.ndarray, states: np.ndarray, h: int) -> np.ndarray:
        """A uniform draw from the class. Only the priors on the parameters tell members apart."""
        if self.favours_directions:
            return dag.copy()
        pattern = self.classes.pattern(dag, states, h)
        if not (pattern & pattern.T).any():
            return pattern
        if (key := pattern.tobytes()) not in self.members:
            self.members[key] = self.classes.of(dag, states, h)
        return self.members[key]._sample_adjacency(self.rng)

    def _changes(
        self, parameters: Parameters, states: np.ndarray, shifts: np.ndarray, usual: np.ndarray
    ) -> np.ndarray:
        """(environment, variable, one of `CHANGES`), defined as in `Disturbances`."""
        total, gains = parameters.total_effects, parameters.gains
        through_latents = ((total.T @ parameters.loadings @ parameters.factors) ** 2).sum(axis=2)
        variances = usual @ total**2 + self.moments.shares @ through_latents
        ratios = np.where(states & VARIANCE, parameters.noise / usual, 1.0)
        squares = (1 - gains) ** 2 * (variances - usual) + usual * (np.sqrt(ratios) - 1) ** 2
        sizes = np.sqrt(np.abs(squares + shifts**2) / (variances + parameters.errors))
        if not self.moments.models_means:
            shifts = np.full(shifts.shape, np.nan)
        return np.stack([shifts * self.moments.scale, ratios, gains, sizes], axis=2)

    def _check(self, parameters: Parameters) -> None:
        moments, expected = self.moments, parameters.covariances
        freedom = np.maximum(np.round(moments.sizes), 1)
        replicated = replicate(expected, freedom, self.rng)
        both = moments.covariances, replicated
        self.misfits.append(np.transpose([misfit(s - expected, expected, freedom) for s in both]))
        if len(self.replicates) < self.n_replicates:
            self.replicates.append(replicated)
