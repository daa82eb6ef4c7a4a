"""One Markov chain over graphs, targets and numbers of latents."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.paths import descendants
from utlvce_pm._model.parameters import Structure
from utlvce_pm._posterior.evidence import Evidence
from utlvce_pm._posterior.moves import ADD, DELETE, REVERSE, TARGET, Jump, Rates

_JUMPS_PER_SWEEP = 2


class Chain:
    def __init__(
        self, evidence: Evidence, start: Structure, near: Estimate | None, rng: np.random.Generator
    ) -> None:
        self.evidence, self.rng = evidence, rng
        self.structure, self.fitted = start, evidence(start, near)

    def sweep(
        self,
        table: np.ndarray,
        steps: Sequence[Jump],
        jumps: Sequence[Jump],
        learner: Rates | None = None,
    ) -> None:
        """Offer every move once, at the rates in `table`. A `learner` is told how they fare."""
        knowledge, p = self.evidence.knowledge, len(self.structure.dag)

        def attempt(proposal: Structure, move: tuple[int, int, int], back: tuple[int, ...]) -> None:
            log_ratio = self._attempt(proposal, table[back] / table[move])
            if learner is not None and log_ratio is not None:
                learner.observe(move, log_ratio)

        # Within each of these loops a move's rate changes only through that move itself.
        dag = self.structure.dag
        for i, j in self._chosen(np.where(dag, table[DELETE, :, :p], table[ADD, :, :p])):
            kind, back = (DELETE, ADD) if dag[i, j] else (ADD, DELETE)
            attempt(self.structure.flipping((i, j)), (kind, i, j), (back, i, j))
        for i, j in self._chosen(self.structure.dag * table[REVERSE, :, :p]):
            attempt(self.structure.flipping((i, j), (j, i)), (REVERSE, i, j), (REVERSE, j, i))
        flags = self.structure.targets.astype(int)
        free = ~(knowledge.known_targets | knowledge.known_non_targets)
        for (j,) in self._chosen(free * table[TARGET, np.arange(p), flags]):
            move, undo = (TARGET, j, flags[j]), (TARGET, j, 1 - flags[j])
            attempt(self.structure.flipping_target(j), move, undo)

        offered = [*steps, *jumps]
        odds = [0.25] * len(steps) + [_JUMPS_PER_SWEEP / max(len(jumps), 4)] * len(jumps)
        for (k,) in self._chosen(np.array(odds)):
            if (proposal := offered[k].apply(self.structure)) is not None:
                self._attempt(proposal, 1.0)
        self.structure = replace(self.structure, dag=self.members()._sample_adjacency(self.rng))

    def members(self) -> EquivalenceClass:
        dag, forbidden = self.structure.dag, self.evidence.knowledge.forbidden
        return EquivalenceClass._from_arrays(
            dag, self.structure.targets, range(len(dag)), forbidden
        )

    def _chosen(self, rates: np.ndarray) -> list[list[int]]:
        chosen = np.argwhere(self.rng.random(rates.shape) < rates)
        return self.rng.permutation(chosen).tolist()

    def _attempt(self, proposal: Structure, odds_of_return: float) -> float | None:
        """The log posterior ratio, or None for a graph that is not allowed."""
        dag = proposal.dag
        if not self.evidence.knowledge.allows(dag) or (dag & descendants(dag).T).any():
            return None
        fitted = self.evidence(proposal, self.fitted.estimate)
        log_ratio = fitted.log_posterior - self.fitted.log_posterior
        if -self.rng.exponential() < log_ratio + math.log(odds_of_return):
            self.structure, self.fitted = proposal, fitted
        return log_ratio
