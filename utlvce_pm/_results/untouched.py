"""The fitted system where nothing is disturbed, as any member of the class would write it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from utlvce_pm._graphs.equivalence import EquivalenceClass, members_of_cpdag
from utlvce_pm._graphs.paths import loop_edges
from utlvce_pm._results.fit import Fit


@dataclass(frozen=True)
class Untouched:
    """Standardised, with every gain at 1 and each variable's usual noise."""

    weights: np.ndarray  # (cause, effect)
    loadings: np.ndarray  # (variable, latent)
    noise: np.ndarray
    intercepts: np.ndarray
    errors: np.ndarray  # variances of the measurement noise
    psi: np.ndarray  # the latents' covariance, averaged over environments
    local: np.ndarray  # (variable, pair): the effects of the confounded pairs' hidden causes

    @classmethod
    def of(cls, fit: Fit) -> Untouched:
        model = fit._parameters.lasting
        usual = model.noise[0] / fit._disturbances.variance_ratios[0]
        psi = np.tensordot(fit._moments.shares, model.latent_covariances, 1)
        others = model.intercepts, model.errors, psi, model.local_loadings
        return cls(model.weights, model.loadings, usual, *others)

    @cached_property
    def unmixing(self) -> np.ndarray:
        """Takes a column of the variables to what their measured causes leave unexplained."""
        return np.eye(len(self.noise)) - self.weights.T

    @cached_property
    def total_effects(self) -> np.ndarray:
        return np.linalg.inv(self.unmixing.T)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the true quantities given the latents. All members of a class imply the same."""
        reach = self.total_effects.T @ self.local
        return self.total_effects.T * self.noise @ self.total_effects + reach @ reach.T

    @property
    def variances(self) -> np.ndarray:
        """Of the true quantities."""
        reach = self.total_effects.T @ self.loadings
        return self.covariance.diagonal() + np.vecdot(reach @ self.psi, reach)

    def in_member(self, dag: np.ndarray) -> Untouched:
        """The same distribution, under an equivalent graph."""
        weights, noise, covariance = self.weights.copy(), self.noise.copy(), self.covariance
        graph = self.weights != 0
        is_held = loop_edges(graph).any(axis=0)  # `dag` lacks edges of their loops
        for j in np.flatnonzero((dag != graph).any(axis=0) & ~is_held):
            parents = np.flatnonzero(dag[:, j])
            weights[:, j] = 0
            weights[parents, j] = np.linalg.solve(
                covariance[np.ix_(parents, parents)], covariance[parents, j]
            )
            noise[j] = covariance[j, j] - covariance[j] @ weights[:, j]
        carried = (np.eye(len(dag)) - weights.T) @ self.total_effects.T
        return replace(
            self,
            weights=weights,
            noise=noise,
            loadings=carried @ self.loadings,
            intercepts=carried @ self.intercepts,
            local=carried @ self.local,
        )


def given_parents(members: EquivalenceClass, j: int, parents: frozenset[int]) -> EquivalenceClass:
    """The members in which variable `j` has just these parents."""
    pattern = members._pattern.copy()
    is_parent = np.isin(np.arange(len(pattern)), list(parents))
    pattern[:, j] &= is_parent
    pattern[j] &= ~is_parent
    return members_of_cpdag(pattern)
