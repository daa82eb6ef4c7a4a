"""A structure, its parameters, and their place in the unconstrained vector that is optimised."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.likelihood import NOISE_FLOOR, latent_factors, noise_variances
from utlvce_pm._model.moments import Moments


@dataclass(frozen=True)
class Structure:
    """The discrete part of a model."""

    dag: np.ndarray  # bool, [i, j] for the edge i -> j
    targets: np.ndarray  # bool, by variable
    n_latents: int

    @cached_property
    def key(self) -> bytes:
        return np.packbits(np.append(self.dag, self.targets)).tobytes() + b"%d" % self.n_latents

    def flipping(self, *edges: tuple[int, int]) -> Structure:
        """Add each of these edges that is absent and delete each that is present."""
        dag = self.dag.copy()
        for edge in edges:
            dag[edge] = not dag[edge]
        return replace(self, dag=dag)

    def flipping_target(self, variable: int) -> Structure:
        targets = self.targets.copy()
        targets[variable] = not targets[variable]
        return replace(self, targets=targets)

    def permuted(self, order: np.ndarray) -> Structure:
        return Structure(self.dag[np.ix_(order, order)], self.targets[order], self.n_latents)


@dataclass(frozen=True)
class Parameters:
    """The continuous part of a model: X = X @ weights + H @ loadings.T + noise."""

    weights: np.ndarray  # (cause, effect)
    loadings: np.ndarray  # (variable, latent)
    noise: np.ndarray  # (environment, variable), variances
    factors: np.ndarray  # (environment, latent, latent), Psi_e = factor @ factor.T

    @cached_property
    def latent_covariances(self) -> np.ndarray:
        return self.factors @ self.factors.mT

    @cached_property
    def total_effects(self) -> np.ndarray:
        """(cause, effect), with ones on the diagonal."""
        return np.linalg.inv(np.eye(len(self.weights)) - self.weights)

    @property
    def confounding(self) -> np.ndarray:
        """Gamma Psi_e Gamma': what the latents add to each environment's residual covariance."""
        return self.loadings @ self.latent_covariances @ self.loadings.T

    @property
    def residual_covariances(self) -> np.ndarray:
        return self.confounding + self.noise[:, :, None] * np.eye(len(self.weights))

    @property
    def at_floor(self) -> np.ndarray:
        """(environment, variable): own noise that has all but vanished, if standardised."""
        explained = ((self.loadings @ self.factors) ** 2).sum(axis=2)
        return self.noise < 10 * NOISE_FLOOR + 1e-3 * explained

    @property
    def covariances(self) -> np.ndarray:
        """The covariance of the variables in each environment."""
        return self.total_effects.T @ self.residual_covariances @ self.total_effects

    def rescaled(self, scale: np.ndarray) -> Parameters:
        """The same model for the variables multiplied by `scale`."""
        return Parameters(
            self.weights * scale / scale[:, None],
            self.loadings * scale[:, None],
            self.noise * scale**2,
            self.factors,
        )

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Parameters:
        return Parameters(
            self.weights[np.ix_(variables, variables)],
            self.loadings[variables],
            self.noise[np.ix_(environments, variables)],
            self.factors[environments],
        )


class Blocks(NamedTuple):
    """The model's free variables, unconstrained, in the order that the likelihood takes them."""

    weights: np.ndarray  # (edge,)
    loadings: np.ndarray  # (variable, latent)
    log_noise: np.ndarray  # (variable,)
    log_shift: np.ndarray  # (environment, target)
    latent: np.ndarray  # (environment, slot)


class Layout:
    """Maps parameters to one vector: the shared ones first, then each environment's own."""

    def __init__(self, moments: Moments, form: LatentForm, structure: Structure) -> None:
        self.moments, self.form, self.structure = moments, form, structure
        self.causes, self.effects = np.divmod(np.flatnonzero(structure.dag), moments.n_variables)
        self.targets = np.flatnonzero(structure.targets)
        self.slots = form.slots(structure.n_latents)
        self.n_edges = len(self.causes)
        self.n_shared = self.n_edges + moments.n_variables * (structure.n_latents + 1)
        self.n_own = len(self.targets) + (int(self.slots[-1, -1]) + 1 if self.slots.size else 0)
        self.size = self.n_shared + moments.n_environments * self.n_own
        # The likelihood's inputs after the free variables.
        self.constants = (
            moments.covariances,
            moments.sizes,
            self.causes,
            self.effects,
            self.targets,
            self.slots,
            form.bounds,
        )

    def split(self, vector: np.ndarray) -> Blocks:
        """Views of `vector`, except for the two blocks that each environment owns."""
        m, p = self.moments.n_environments, self.moments.n_variables
        own = vector[self.n_shared :].reshape(m, self.n_own)
        return Blocks(
            vector[: self.n_edges],
            vector[self.n_edges : self.n_shared - p].reshape(p, self.structure.n_latents),
            vector[self.n_shared - p : self.n_shared],
            own[:, : len(self.targets)].copy(),
            own[:, len(self.targets) :].copy(),
        )

    @staticmethod
    def join(blocks: Blocks) -> np.ndarray:
        own = np.concatenate((blocks.log_shift, blocks.latent), axis=1)
        return np.concatenate(
            (blocks.weights, blocks.loadings.ravel(), blocks.log_noise, own.ravel())
        )

    def unpack(self, vector: np.ndarray) -> Parameters:
        blocks = self.split(vector)
        weights = np.zeros(self.structure.dag.shape)
        weights[self.causes, self.effects] = blocks.weights
        return Parameters(
            weights,
            blocks.loadings,
            noise_variances(blocks.log_noise, blocks.log_shift, self.targets),
            latent_factors(blocks.latent, self.slots, self.form.bounds)[0],
        )

    def pack(self, parameters: Parameters) -> np.ndarray:
        """The nearest vector of this structure to parameters that may belong to another."""
        excess = np.maximum(parameters.noise - NOISE_FLOOR, NOISE_FLOOR / 100)
        log_noise = np.log(self.moments.shares @ excess)
        log_targets = np.log(excess[:, self.targets])
        log_noise[self.targets] = log_targets.sum(axis=0) / len(excess)
        latent = np.empty((len(excess), self.n_own - len(self.targets)))
        free = self.slots >= 0
        latent[:, self.slots[free]] = parameters.factors[:, free]
        latent[:, self.slots.diagonal()] = self.form.encode(
            parameters.factors.diagonal(0, 1, 2) ** 2
        )
        return self.join(
            Blocks(
                parameters.weights[self.causes, self.effects],
                parameters.loadings,
                log_noise,
                log_targets - log_noise[self.targets],
                latent,
            )
        )
