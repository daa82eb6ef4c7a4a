"""What one more edge or intervention would add to the score. Proposals are made with these."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from utlvce_pm._fit.occam import MARGIN
from utlvce_pm._fit.score import Score
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, STATES, VARIANCE
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Structure


@dataclass(frozen=True)
class Costs:
    edges: np.ndarray  # (cause, effect)
    targets: np.ndarray  # by variable, in the paper's model
    states: np.ndarray | None  # (variable, environment, state); None for the paper's model

    @classmethod
    def at(cls, score: Score, knowledge: Knowledge, structure: Structure, learnt: bool) -> Costs:
        """A poor graph needs many interventions, and a prior that is `learnt` from it makes more of
        them cheap. So a search that starts afresh expects each condition to hit few variables."""
        occam, prior, states = score.occam(structure), score.prior, structure.interventions
        edges = occam.edge(structure) - 2 * prior.edge_odds(structure, len(structure.graph))
        if not prior.by_pair:
            return cls(edges, occam.targets, None)
        if learnt:
            odds = prior.hit_odds(states).T[:, :, None] + prior.kind_odds(states)
            others = (states > 0).sum(axis=1) - (states.T > 0)
            odds -= MARGIN / 2 * (others[:, :, None] > 0)
        else:
            odds = np.full(
                (1, 1, len(STATES)), -np.log(len(edges) * (len(STATES) - 1)) - MARGIN / 2
            )
        costs = occam.states - 2 * odds * (np.array(STATES) > 0)
        allowed = allowed_states(score.moments.view(np.inf, structure.free_means), knowledge)
        return cls(edges, occam.targets, np.where(allowed, costs, np.inf))

    @cached_property
    def edge(self) -> float:
        """A typical one."""
        return max(float(np.median(self.edges)), 1.0)


def allowed_states(moments: Moments, knowledge: Knowledge) -> np.ndarray:
    """(variable, environment, state): those that the data can show and the knowledge permits."""
    states = np.array(STATES)
    known, kinds = knowledge.known_interventions.T[:, :, None], knowledge.known_kinds.T[:, :, None]
    allowed = (moments.measured.T[:, :, None] > 1) | (states & VARIANCE == 0)
    if not moments.models_means:
        allowed &= (states & MEAN == 0) | (states & (GAIN | CUT) > 0) | (known & (states == MEAN))
    allowed[knowledge.known_non_targets] = states == 0
    allowed[moments.measured.T < 1] = states == 0
    if knowledge.baseline is not None:
        allowed[:, knowledge.baseline] = states == 0
    allowed = np.where(known, (states > 0) & (allowed | (states == MEAN)), allowed)
    return np.where(kinds > 0, states == kinds, allowed)
