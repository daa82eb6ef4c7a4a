"""The record of the chains, and the continuous part of each draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._model.parameters import Parameters
from utlvce_pm._posterior.evidence import posterior_curvature


class Draws(NamedTuple):
    """Every array starts with (chain, draw)."""

    dags: np.ndarray  # (cause, effect)
    targets: np.ndarray  # (variable,)
    n_latents: np.ndarray
    log_posterior: np.ndarray
    weights: np.ndarray  # (cause, effect)
    misfits: np.ndarray  # (environment, 2): of the observed covariance and of a replicate
    replicates: np.ndarray  # (environment, variable, variable), for the first few draws only

    def in_units(self, scale: np.ndarray) -> Draws:
        return self._replace(
            weights=self.weights * scale / scale[:, None],
            replicates=self.replicates * np.outer(scale, scale),
        )

    def permuted(self, variables: np.ndarray, environments: np.ndarray) -> Draws:
        square = (..., variables[:, None], variables)
        return self._replace(
            dags=self.dags[square],
            targets=self.targets[..., variables],
            weights=self.weights[square],
            misfits=self.misfits[:, :, environments],
            replicates=self.replicates[:, :, environments][square],
        )


def draw_parameters(
    mode: Estimate, member: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Weights for `member` of the class, and what the draw adds to the mode's covariances.

    The latter is linearised: a straight step along the latents' free scale and rotation would
    leave the curved ridge on which the posterior lies.
    """
    layout, nudge = mode.layout, 1e-4
    white = rng.standard_normal(layout.size)
    step = np.sqrt(2 / layout.moments.total) * posterior_curvature(mode).colour(white)
    nudged = layout.unpack(mode.vector + nudge * step).covariances
    weights = _in_member(layout.unpack(mode.vector + step), layout.structure.dag, member)
    return weights, (nudged - mode.parameters.covariances) / nudge


def _in_member(parameters: Parameters, dag: np.ndarray, member: np.ndarray) -> np.ndarray:
    """The weights of an equivalent DAG, by regression in the covariance given the latents."""
    weights, total = parameters.weights.copy(), parameters.total_effects
    covariance = total.T * parameters.noise.mean(axis=0) @ total
    for j in np.flatnonzero((dag != member).any(axis=0)):
        parents = np.flatnonzero(member[:, j])
        weights[:, j] = 0
        weights[parents, j] = np.linalg.solve(
            covariance[np.ix_(parents, parents)], covariance[parents, j]
        )
    return weights
