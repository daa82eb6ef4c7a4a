"""The equivalence class of each draw, whose members are held to be equally probable."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from utlvce_pm._graphs.cpdag import essential_graph
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import MEAN
from utlvce_pm._model.variant import Variant


@dataclass(frozen=True)
class Classes:
    variant: Variant
    variables: Sequence[Hashable]
    forbidden: np.ndarray

    def pattern(self, dag: np.ndarray, states: np.ndarray, n_latents: int) -> np.ndarray:
        """The class's graph, in which an open edge has both directions."""
        targets, pairs = self._telling(states)
        return essential_graph(dag, targets, self.forbidden, pairs, n_latents > 0)

    def of(self, dag: np.ndarray, states: np.ndarray, n_latents: int) -> EquivalenceClass:
        targets, pairs = self._telling(states)
        return EquivalenceClass._from_arrays(
            dag, targets, self.variables, self.forbidden, pairs, bool(n_latents)
        )

    def _telling(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The paper's targets, or else the states of the pairs."""
        if not self.variant.by_pair:
            return np.asarray(states.any(axis=0)), None
        if not self.variant.models_means:  # so a known shift of one tells nothing
            states = states * (states != MEAN)
        return np.zeros(states.shape[1], dtype=bool), states


def favours_directions(edge_odds: np.ndarray | None) -> bool:
    """Whether the user's `edge_prior` tells the members of a class apart."""
    return edge_odds is not None and not np.array_equal(edge_odds, edge_odds.T, equal_nan=True)


def weights_in(
    member: np.ndarray, dag: np.ndarray, weights: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """The weights of an equivalent DAG, by regression in the covariance given the latents."""
    changed = np.flatnonzero((dag != member).any(axis=0))
    if len(changed):
        total = np.linalg.inv(np.eye(len(dag)) - weights)
        covariance, weights = total.T * noise @ total, weights.copy()
    for j in changed:
        parents = np.flatnonzero(member[:, j])
        weights[:, j] = 0
        weights[parents, j] = np.linalg.solve(
            covariance[np.ix_(parents, parents)], covariance[parents, j]
        )
    return weights
