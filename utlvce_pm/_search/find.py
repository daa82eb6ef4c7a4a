"""The default search: propose models around the best so far, until none has a better score."""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.score import Point, Score
from utlvce_pm._model.parameters import Structure
from utlvce_pm._search.proposals import REMIXING, Proposer

# A model that suits the data badly has endless optima, and none is worth waiting for.
_MOST_ROUNDS = 12


class Step(NamedTuple):
    step: str
    log_posterior: float  # of the best model that it proposed
    accepted: bool
    seconds: float


class Found(NamedTuple):
    optima: list[Point]  # the answer, then all other local optima from best to worst
    steps: list[Step]
    out_of_time: bool

    @property
    def best(self) -> Point:
        return self.optima[0]

    def recursive(self, score: Score) -> Found:
        """What it found before it turned to loops and confounded pairs."""
        best, *others = (point for point in self.optima if point.structure.is_recursive)
        steps = takewhile(lambda step: step.step != REMIXING, self.steps)
        best = score.exactly(best.structure, best.parameters).point
        last = Step("exact fit", best.log_posterior, True, 0.0)
        return Found([best, *others], [*steps, last], self.out_of_time)


def find(proposer: Proposer, starts: Sequence[np.ndarray] = ()) -> Found:
    """`starts` are DAGs. Each round goes through the stages until one of them changes the graph.

    Loops and confounded pairs come last, since with them there is no search over causal orders.
    """
    climber, steps, began = proposer.climber, list[Step](), time.time()

    def record(name: str, proposal: Point, accepted: bool) -> None:
        seconds = time.time() - began - sum(step.seconds for step in steps)
        steps.append(Step(name, proposal.log_posterior, accepted, seconds))

    def improved(best: Point) -> Point:
        for _ in range(_MOST_ROUNDS * (not climber.out_of_time)):
            before = best.structure
            for name, proposal in proposer.around(best):
                record(name, proposal, accepted := proposal.beats(best))
                best = proposal if accepted else best
                if climber.out_of_time or _differ(best.structure, before):
                    break
            if climber.out_of_time or not _differ(best.structure, before):
                break
        return best

    best = proposer.first(starts)
    record("first graph", best, True)
    if (start := proposer.widen(improved(best))) is not None:
        improved(start)
    out_of_time = climber.out_of_time

    # A proposal that was too little ahead to be worth following up may still be the best.
    optima = sorted(proposer.optima, key=lambda point: point.score)
    best = climber.score.exactly(optima[0].structure, optima[0].parameters).point
    best = min(best, optima[0], key=lambda point: point.score)
    record("exact fit", best, True)
    return Found([best, *optima[1:]], steps, out_of_time)


def _differ(one: Structure, other: Structure) -> bool:
    """In more than their interventions, or the directions of edges, which climbing settles."""
    joined = (one.graph | one.graph.T) != (other.graph | other.graph.T)
    kinds = [(s.n_latents, s.terms, s.is_recursive, len(s.pair_ends)) for s in (one, other)]
    return kinds[0] != kinds[1] or bool(joined.any())
