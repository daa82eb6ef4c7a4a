"""Ways to reach a good local optimum: from nothing, or by disturbing the best model so far.

The search has two typical traps. Edges can imitate a strong latent, and a latent can imitate a
variable with many descendants. Each route leans one way, so that together they escape both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from utlvce_pm._fit.starts import (
    cold_start,
    jittered,
    with_at_most_latents,
    with_more_latents,
    without_latent,
)
from utlvce_pm._model.parameters import Layout, Parameters, Structure
from utlvce_pm._search.climb import Climber, Scored

# Fits along a route stop early, before the latents settle into explaining the missing edges.
_BRIEF = 4
_HUB = 5  # children; a variable with this many may be standing in for a latent


@dataclass(frozen=True)
class Route:
    """A start, a change to its latents, and a schedule of edge costs that ends in a climb."""

    n_latents: int
    markups: tuple[float, ...]  # of the edge cost, one per search over orders
    origin: Structure | Scored | None = None  # None is the empty graph
    graph_first: bool = False  # find the strongest edges before any latent
    forget: int | None = None  # the latent to drop first, counted from the weakest
    heat: tuple[float, ...] = ()
    shaken: bool = False  # give the new latents random loadings
    demote: int | None = None  # the variable whose edges the latents should try to take over

    def follow(self, climber: Climber, rng: np.random.Generator, rival: Scored | None) -> Scored:
        return climber.climb(self.approach(climber, rng), rng, rival)

    def approach(self, climber: Climber, rng: np.random.Generator) -> Scored:
        """All but the final climb."""
        structure, parameters = self._depart(climber, rng)
        for markup in self.markups:
            structure, parameters = climber.reorder(structure, parameters, rng, markup, self.heat)
            parameters = climber.fit(structure, parameters, _BRIEF).parameters
        return climber.score(structure, parameters)

    def _depart(self, climber: Climber, rng: np.random.Generator) -> tuple[Structure, Parameters]:
        moments, form, knowledge = climber.moments, climber.form, climber.knowledge
        if isinstance(self.origin, Scored):
            structure, parameters = self.origin.structure, self.origin.estimate.parameters
        else:
            structure = self.origin or Structure(
                knowledge.required, ~knowledge.known_non_targets, 0
            )
            parameters = cold_start(Layout(moments, form, structure))
        if self.demote is not None:
            children = np.flatnonzero(structure.dag[self.demote] & ~knowledge.required[self.demote])
            structure = structure.flipping(*((self.demote, int(child)) for child in children))
            layout = Layout(moments, form, structure)
            parameters = climber.fit(structure, cold_start(layout), 5 * _BRIEF).parameters
        if self.forget is not None:
            parameters = without_latent(moments, form, parameters, self.forget)
        parameters = with_at_most_latents(moments, form, parameters, self.n_latents)
        missing = self.n_latents - parameters.loadings.shape[1]
        if missing and self.graph_first:
            structure, parameters = climber.reorder(structure, parameters, rng, markup=8)
        parameters = with_more_latents(moments, form, parameters, missing)
        structure = replace(structure, n_latents=self.n_latents)
        if self.shaken:
            parameters = jittered(parameters, rng, missing)
        if missing and (self.shaken or structure.dag.any()):
            parameters = climber.fit(structure, parameters, 10).parameters
        return structure, parameters


def fresh_routes(n_latents: int) -> list[Route]:
    if n_latents == 0:
        return [Route(0, (4,))]
    return [Route(n_latents, (4,), graph_first=True), Route(n_latents, (16, 8, 8, 4, 4, 2))]


def escape_routes(leader: Scored) -> list[Route]:
    """Routes back to the leader's own number of latents."""
    h, children = leader.structure.n_latents, leader.structure.dag.sum(axis=1)
    hubs = [int(j) for j in np.argsort(-children, kind="stable")[:h] if children[j] >= _HUB]
    return [
        Route(h, (1, 1), leader, heat=(20, 8, 3, 1)),
        *(Route(h, (4, 2), leader, demote=j) for j in hubs),
        *(Route(h, (4, 2), leader, graph_first=True, forget=k) for k in range(h)),
    ]


def random_routes(leader: Scored, n_latents: int) -> list[Route]:
    """Routes that differ each time: two from nothing, and one for each of the leader's latents."""
    routes = [Route(n_latents, (1,)), Route(n_latents, (4, 2), graph_first=True)]
    for k in range(leader.structure.n_latents):
        routes.append(Route(n_latents, (1 + k % 2,), leader, forget=k))
    return [replace(route, shaken=True) for route in routes]
