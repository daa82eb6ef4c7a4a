"""The default search: follow routes around the best model so far until none improves on it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from utlvce_pm._fit.restarts import fits_well
from utlvce_pm._model.parameters import Structure
from utlvce_pm._parallel import run_all
from utlvce_pm._search.climb import Climber, Scored
from utlvce_pm._search.ordering import FEW_VARIABLES
from utlvce_pm._search.routes import Route, escape_routes, fresh_routes, random_routes

_PATIENCE = 1000  # over the square of the variables: rounds of random routes that may fail
_VERY_FEW = 12


def explore(
    climber: Climber,
    counts: Sequence[int],
    seed: np.random.SeedSequence,
    *,
    starts: Sequence[Structure] = (),
    n_jobs: int | None = None,
    bar: tqdm | None = None,
) -> list[Scored]:
    """Every local optimum that was reached, the best first. `counts` are numbers of latents."""
    found: list[Scored] = []
    p = climber.moments.n_variables

    def follow(routes: list[Route], rival: Scored | None) -> Scored:
        tasks = list(zip(routes, seed.spawn(len(routes)), strict=True))
        arrivals = run_all(partial(_follow, climber, rival), tasks, n_jobs, bar)
        found.extend(arrival for arrival in arrivals if arrival.structure.n_latents in counts)
        best = arrivals[0]
        for arrival in arrivals[1:]:
            best = arrival if arrival.beats(best) else best
        return best

    first = min(counts, key=lambda count: abs(count - 2))
    given = []
    if p > FEW_VARIABLES:
        pilot = _pilot(climber, counts[counts.index(first) :], np.random.default_rng(seed))
        first = pilot.structure.n_latents
        given.append(Route(first, (2,), pilot))
    given += [Route(first, (), start) for start in starts]
    leader, begun = follow([*given, *fresh_routes(first)], None), {first}

    def untried(count: int) -> list[Route]:
        routes = [] if count in begun else fresh_routes(count)
        begun.add(count)
        return routes

    def challengers() -> Iterator[Scored]:
        h = leader.structure.n_latents
        at = counts.index(h)
        for more in counts[at + 1 : at + 2]:
            larger = follow([Route(more, (4, 2), leader), *untried(more)], leader)
            yield larger
            # A spare latent can free the others from a trap; then one of them is not needed.
            if replace(larger.structure, n_latents=h).key != leader.structure.key:
                yield follow(
                    [Route(h, (2,), larger, forget=k) for k in range(min(more, 2))], leader
                )
        if h:
            fewer = counts[at - 1] if at else h - 1
            routes = [Route(fewer, (2,), leader, forget=k) for k in range(h)]
            smaller = follow([*routes, *untried(fewer)[:1]], leader)
            if at:
                yield smaller
            elif smaller.beats(leader):
                # Too few latents to be an answer, but its graph has the edges that a spare one hid.
                yield follow([Route(h, (), smaller)], leader)
        if counts[0] not in begun and counts[0] <= 1:
            yield follow(untried(counts[0])[:1], leader)
        yield follow(escape_routes(leader), leader)
        if h and p <= _VERY_FEW:
            yield climber.turn(leader)
        # Few variables, or an approximate model, leave optima that no fixed route finds.
        if counts[-1] and (p <= _VERY_FEW or not fits_well(leader.estimate)):
            near = [count for count in counts[at : at + 2] if count]
            for attempt in range(min(_PATIENCE // p**2, 8)):
                yield follow(random_routes(leader, near[attempt % len(near)]), None)

    while better := next((rival for rival in challengers() if rival.beats(leader)), None):
        leader = better
    return [leader, *sorted((s for s in found if s is not leader), key=lambda s: s.score)]


def _pilot(climber: Climber, counts: Sequence[int], rng: np.random.Generator) -> Scored:
    """A rough model with enough latents. With too few, a climb adds false edges at great cost."""
    best = Route(counts[0], (16, 8, 4)).approach(climber, rng)
    for count in counts[1:]:
        larger = Route(count, (16, 8, 4), best).approach(climber, rng)
        if not larger.beats(Route(best.structure.n_latents, (4,), best).approach(climber, rng)):
            break
        best = larger
    return best


def _follow(
    climber: Climber, rival: Scored | None, task: tuple[Route, np.random.SeedSequence]
) -> Scored:
    route, seed = task
    return route.follow(climber, np.random.default_rng(seed), rival)
