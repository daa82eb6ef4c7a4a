"""Ways to reach a good local optimum: from nothing, or by disturbing the best model so far.

The search has two typical traps. Edges can imitate a strong latent, and a latent can imitate a
variable with many descendants. Each restart leans one way, so that together they escape both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.score import Point, Scored
from utlvce_pm._fit.starts import (
    cold_start,
    jittered,
    with_at_most_latents,
    with_errors,
    with_more_latents,
    without_errors,
    without_latent,
)
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN
from utlvce_pm._graphs.knowledge import addable_edges
from utlvce_pm._graphs.paths import descendants
from utlvce_pm._model.likelihood import BEND
from utlvce_pm._model.parameters import FIRST_MEAN_TERMS, Parameters, Structure
from utlvce_pm._search.climb import Climber
from utlvce_pm._search.responses import from_responses

# Fits along the way stop early, before the latents settle into explaining the missing edges.
_BRIEF = 4
_HUB = 5  # children; a variable with this many may be standing in for a latent


@dataclass(frozen=True)
class Restart:
    """A start, a change to its latents, and a schedule of edge costs that ends in a climb."""

    n_latents: int
    penalties: tuple[float, ...]  # multiples of the edge cost, one per search over orders
    origin: Structure | Point | None = None  # None is the empty graph
    graph_first: bool = False  # find the strongest edges before any latent
    forget: int | None = None  # the latent to drop first, counted from the weakest
    temperatures: tuple[float, ...] = ()
    shaken: bool = False  # give the new latents random loadings
    demote: int | None = None  # the variable whose edges the latents should try to take over
    noisy: bool | None = None  # whether to model measurement noise; None follows the origin
    free_means: bool | None = None  # likewise
    forgets_drift: bool = False
    trust: float | None = None  # None follows the origin
    bend: float = 0.0  # by which a response misses its line; from no fit, edges are then slow
    from_responses: bool = False  # take the graph from the means alone
    by_hits: tuple[int, ...] = ()  # and only from what hits with one of these signs move
    promote: int | None = None  # the variable whose edges should try to take over from the latents

    def approach(self, climber: Climber, rng: np.random.Generator) -> Scored:
        """All but the final climb."""
        reached = self.travel(climber, rng)
        return climber.score(reached.structure, reached.parameters)

    def travel(self, climber: Climber, rng: np.random.Generator) -> Point:
        """The schedule alone, without a fit at its end, and so without a score."""
        structure, parameters = self._with_latents(climber, rng, *self._depart(climber, rng))
        for penalty in self.penalties:
            if climber.out_of_time:
                break
            structure, parameters = climber.reorder(
                structure, parameters, rng, penalty, self.temperatures
            )
            parameters = climber.score.briefly(structure, parameters, _BRIEF).parameters
        return Point(structure, parameters, np.inf)

    def _depart(self, climber: Climber, rng: np.random.Generator) -> tuple[Structure, Parameters]:
        score, knowledge = climber.score, climber.knowledge
        if isinstance(self.origin, Point):
            structure, parameters = self.origin.structure, self.origin.parameters
        else:
            structure = self.origin or climber.bare(knowledge.required)
            parameters = cold_start(score.layout(structure))
            if self.bend:
                structure = replace(structure, slow=True)
                terms = np.array(parameters.mean_terms)
                terms[BEND] = np.log(self.bend**2)
                parameters = replace(parameters, mean_terms=tuple(terms))
            structure, parameters = climber.reorder(structure, parameters, rng, 1, keep_graph=True)
        if self.from_responses:
            estimate = Estimate.at(score.layout(structure), parameters)
            costs = climber.costs(structure, False)
            structure, parameters = from_responses(
                estimate, knowledge, costs, self.bend, self.by_hits
            )
        if self.free_means:
            states = structure.interventions
            kept = (states & (GAIN | CUT) > 0) | knowledge.known_interventions
            structure = replace(structure, interventions=np.where(kept, states, states & ~MEAN))
        if self.free_means is not None:
            structure = replace(structure, free_means=self.free_means, slow=False)
        if self.trust is not None:
            structure = replace(structure, trust=self.trust)
        if self.promote is not None:
            structure = _as_measured_cause(climber, structure, parameters, self.promote)
        if self.forgets_drift:
            offsets = 0 * parameters.drift_offsets
            parameters = replace(parameters, mean_terms=FIRST_MEAN_TERMS, drift_offsets=offsets)
        if self.noisy and not structure.noisy:
            structure, parameters = replace(structure, noisy=True), with_errors(parameters)
            if structure.graph.any():
                parameters = score.briefly(structure, parameters, 3 * _BRIEF).parameters
        elif self.noisy is False and structure.noisy:
            structure, parameters = replace(structure, noisy=False), without_errors(parameters)
        if self.demote is not None:
            children = np.flatnonzero(
                structure.graph[self.demote] & ~knowledge.required[self.demote]
            )
            structure = structure.flipping(*((self.demote, int(child)) for child in children))
            start = cold_start(score.layout(structure))
            parameters = score.briefly(structure, start, 5 * _BRIEF).parameters
        return structure, parameters

    def _with_latents(
        self,
        climber: Climber,
        rng: np.random.Generator,
        structure: Structure,
        parameters: Parameters,
    ) -> tuple[Structure, Parameters]:
        score, moments, form = climber.score, climber.score.moments, climber.score.form
        if self.forget is not None or self.n_latents != structure.n_latents:
            structure = replace(structure, spared=None)
        if self.forget is not None:
            parameters = without_latent(moments, form, parameters, self.forget)
        parameters = with_at_most_latents(moments, form, parameters, self.n_latents)
        missing = self.n_latents - parameters.loadings.shape[1]
        if missing and self.graph_first:
            structure = replace(structure, n_latents=self.n_latents - missing)
            structure, parameters = climber.reorder(structure, parameters, rng, penalty=8)
        parameters = with_more_latents(moments, form, parameters, missing)
        structure = replace(structure, n_latents=self.n_latents)
        if self.shaken:
            parameters = jittered(parameters, rng, missing)
        if missing and (self.shaken or structure.graph.any()):
            parameters = score.briefly(structure, parameters, 10).parameters
        return structure, parameters


def confounding(parameters: Parameters) -> np.ndarray:
    """The covariance that the latents add, in units of each variable's noise."""
    loadings = parameters.loadings / np.sqrt(np.median(parameters.noise, axis=0))[:, None]
    return loadings @ parameters.latent_covariances.mean(axis=0) @ loadings.T


def _as_measured_cause(
    climber: Climber, structure: Structure, parameters: Parameters, j: int
) -> Structure:
    """Spare `j`, and give it edges to the variables with which it shared its latents most."""
    shared, dag = confounding(parameters), structure.graph
    addable = addable_edges(dag, descendants(dag), climber.knowledge)[j]
    alike = (
        addable & (shared.diagonal() > 1) & (shared[j] ** 2 > shared.diagonal() * shared[j, j] / 4)
    )
    spared = np.arange(len(dag)) == j
    spared |= False if structure.spared is None else structure.spared
    return replace(structure, spared=spared).flipping(*((j, int(k)) for k in np.flatnonzero(alike)))


def fresh_restarts(n_latents: int) -> list[Restart]:
    if n_latents == 0:
        return [Restart(0, (4,))]
    return [
        Restart(n_latents, (4,), graph_first=True),
        Restart(n_latents, (16, 8, 8, 4, 4, 2)),
    ]


def slow_restarts(
    n_latents: int, by_hits: Sequence[tuple[int, ...]], bends: tuple[float, ...]
) -> list[Restart]:
    """For each of `by_hits`, one from what the hits move; one that adds edges one at a time; and
    for each of the `bends`, one that starts with all."""
    from_means = partial(Restart, n_latents, (), from_responses=True)
    return [
        *(from_means(bend=0.4, by_hits=signs) for signs in by_hits),
        Restart(n_latents, (1, 1, 1), bend=0.15),
        *(from_means(bend=bend) for bend in bends),
    ]


def escapes(leader: Point) -> list[Restart]:
    """Restarts that lead back to the leader's own number of latents."""
    h, children = leader.structure.n_latents, leader.structure.graph.sum(axis=1)
    hubs = [int(j) for j in np.argsort(-children, kind="stable")[:h] if children[j] >= _HUB]
    return [
        *(Restart(h, (4, 2), leader, graph_first=True, forget=k) for k in range(h)),
        Restart(h, (1, 1), leader, temperatures=(20, 8, 3, 1)),
        *(Restart(h, (4, 2), leader, demote=j) for j in hubs),
    ]


def random_restarts(leader: Point, n_latents: int) -> list[Restart]:
    """Restarts that differ each time: two from nothing, and one for each latent."""
    noisy = leader.structure.noisy
    made = [
        Restart(n_latents, (1,), noisy=noisy),
        Restart(n_latents, (4, 2), graph_first=True, noisy=noisy),
    ]
    for k in range(leader.structure.n_latents):
        made.append(Restart(n_latents, (1 + k % 2,), leader, forget=k))
    return [replace(restart, shaken=True) for restart in made]
