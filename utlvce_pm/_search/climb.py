"""Improve one structure, with its number of latents held, until no move helps."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from utlvce_pm._fit.imputation import impute
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.regression import regressions
from utlvce_pm._fit.rules import SEPARATELY, TOGETHER, rules_of
from utlvce_pm._fit.score import Point, Score, Scored
from utlvce_pm._fit.screening import Departures
from utlvce_pm._fit.starts import cold_start
from utlvce_pm._graphs.interventions import STATES
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._search.costs import Costs
from utlvce_pm._search.feedback import remixed
from utlvce_pm._search.moves import KINDS_OF_MOVE, against_the_baseline, one_each, promising_moves
from utlvce_pm._search.ordering import best_dag

_CLOSE = 3  # edge costs behind a rival, within which every promising change is tried
_LIKELIEST = 3  # changes of each kind that are tried otherwise
_LAST_MOVES, _PACE = 4, 10  # a gap of more than ten times their gain is not worth closing


@dataclass(frozen=True)
class Climber:
    """The problem that is being searched, and the moves on it. Only `score` accepts one."""

    score: Score
    knowledge: Knowledge
    remixes: bool = False  # so it reaches loops and confounded pairs, which no causal order has

    @property
    def out_of_time(self) -> bool:
        return time.time() > self.score.deadline

    def costs(self, structure: Structure, learnt: bool = True) -> Costs:
        return Costs.at(self.score, self.knowledge, structure, learnt)

    def bare(self, dag: np.ndarray) -> Structure:
        """A graph without latents, and with what must be disturbed."""
        m, open_ = self.score.moments.n_environments, ~self.knowledge.known_non_targets
        structure = Structure.of_targets(dag | self.knowledge.required, open_, m, 0)
        if (costs := self.costs(structure, False).states) is None:
            return structure
        states = np.array(STATES, np.int8)[costs.argmin(axis=2).T]
        return replace(structure, interventions=np.ascontiguousarray(states))

    def reorder(
        self,
        structure: Structure,
        parameters: Parameters,
        rng: np.random.Generator,
        penalty: float | None = None,
        temperatures: tuple[float, ...] = (),
        keep_graph: bool = False,
    ) -> tuple[Structure, Parameters]:
        """Impute the latents and search all orders.

        With a `penalty`, edges have that multiple of their cost, and no prior is learnt. A
        structure that is not recursive keeps its graph and weights, and gets new interventions.
        """
        knowledge, costs = self.knowledge, self.costs(structure, penalty is None)
        layout, row_weight = self.score.layout(structure), 1.0
        if structure.noisy:  # what is left once the noise is taken off is less sure than it looks
            noise = np.median(parameters.noise, axis=0)
            row_weight = float(np.mean(noise / (noise + 1.5 * parameters.errors))) ** 2
        if structure.slow:  # the means show the graph, and the rows only the size of the noise
            row_weight = 1 / layout.moments.total
        whole = parameters.with_pairs_as_latents
        products = impute(_for(whole, layout), whole, row_weight)
        edges = costs.edges + ((penalty or 1) - 1) * costs.edge
        if costs.states is not None and structure.slow and penalty:
            sizes = Departures.of(Estimate.at(layout, parameters)).standardised_shifts
            costs = replace(costs, states=one_each(sizes, costs.states))
        elif costs.states is not None and knowledge.baseline is not None:
            estimate = Estimate.at(layout, parameters)
            structure = against_the_baseline(estimate, costs.states, knowledge.baseline)
        tables = (
            np.zeros((0, 0, 0)) if costs.states is None else costs.states,
            np.where(knowledge.known_non_targets, np.inf, costs.targets),
            np.array(knowledge.known_targets),
        )
        choice = TOGETHER if costs.states is None else SEPARATELY
        rules = rules_of(layout.moments, structure, parameters, choice, tables)
        if not (structure.is_recursive or structure.slow):
            held = np.vstack([whole.lasting.weights, whole.loadings.T, whole.intercepts])
            returns = whole.total_effects.diagonal() - 1
            rules = rules._replace(held=held, returns=returns, spared=rules.spared & False)
            found, fitted = regressions(products, rules, structure, whole)
            return found, replace(parameters, noise=fitted.noise, gains=fitted.gains)
        if not keep_graph:
            dag = best_dag(
                products,
                rules,
                layout.moments,
                structure.graph,
                knowledge,
                edges,
                rng,
                tuple(level * costs.edge for level in temperatures),
                self.score.deadline,
                not (structure.slow and knowledge.allows_loops),
            )
            structure = replace(structure, graph=dag)
        found, fitted = regressions(products, rules, structure, parameters)
        if structure.slow:
            fast = parameters.weights * found.graph
            fitted = replace(fitted, weights=fast, slow_weights=fitted.weights - fast)
        return found, fitted

    def climb(
        self, current: Scored, rng: np.random.Generator, rival: Point | None = None
    ) -> Scored:
        """Alternate the two kinds of move, unless the gap to `rival` is too wide to close."""
        adjusted = None
        reach = len(current.structure.graph) * self.costs(current.structure, False).edge
        while rival is None or (
            current.structure.key != rival.structure.key and current.score < rival.score + 4 * reach
        ):
            if self.out_of_time:
                break
            before = current
            remixes = self.remixes and not current.structure.slow
            if remixes:
                current = self.remix(current, rng)
            structure, start = self.reorder(
                current.structure, current.parameters, rng, keep_graph=remixes
            )
            if structure.key != current.structure.key:
                proposal = self.score(structure, start, current)
                current = proposal if proposal.beats(current) else current
            # The search over orders hardly sees the rows of a slow model, so more is left to gain.
            hope = 5 * (before.score - current.score) + reach * (2 if structure.slow else 0.5)
            if current is adjusted or (rival is not None and current.score - hope > rival.score):
                break
            current = adjusted = self.adjust(current, rival)
            if current is before:
                break
        return current

    def remix(self, current: Scored, rng: np.random.Generator) -> Scored:
        cost = self.costs(current.structure, False).edge
        for structure, start in remixed(self.score, self.knowledge, current, cost, rng):
            if structure.noisy:  # a mixture of equations leaves the errors where they were
                start = self.score.briefly(structure, start, 4).parameters
            trial = self.score(*self.reorder(structure, start, rng, 1, keep_graph=True))
            if trial.score < current.score + len(structure.graph) * cost:
                trial = self.adjust(trial, current)
            if trial.beats(current):
                return trial
        return current

    def adjust(self, current: Scored, rival: Point | None = None) -> Scored:
        """Make the small changes that are predicted to pay, each confirmed by the score.

        Far behind a `rival` it tries only the likeliest, and gives up if it gains too slowly.
        """
        kind, idle, past = 0, 0, [np.inf] * _LAST_MOVES
        costs, refused = self.costs(current.structure), np.zeros_like(current.structure.graph)
        while idle < KINDS_OF_MOVE and not self.out_of_time:
            gap = current.score - (rival or current).score - _CLOSE * costs.edge
            if gap > _PACE * (past[-_LAST_MOVES] - current.score):
                break
            moves = promising_moves(self.score, current, self.knowledge, costs, kind, refused)
            for structure in islice(moves, _LIKELIEST if gap > 0 else None):
                trial = self.score(structure, current.parameters, current)
                if trial.beats(current):
                    past.append(current.score)
                    current, costs, idle = trial, self.costs(structure), 0
                    break
                flipped = structure.graph != current.structure.graph
                refused |= flipped & (np.count_nonzero(flipped) == 1)
            else:
                kind, idle = (kind + 1) % KINDS_OF_MOVE, idle + 1
        return current

    def turn(self, current: Point) -> Point:
        """The best reversal of one edge, each fitted afresh, since the latents may have to move."""
        best, structure = None, current.structure
        for i, j in np.argwhere(structure.graph).tolist():
            turned = structure.flipping((i, j), (j, i))
            if self.knowledge.allows(turned.graph) and not turned.loops:
                trial = self.score(turned, cold_start(self.score.layout(turned)), best or current)
                best = trial if trial.beats(best or current) else best
        return current if best is None else self.adjust(best).point


def _for(whole: Parameters, layout: Layout) -> Layout:
    """With the hidden causes of the confounded pairs among the latents, as `whole` has them."""
    if whole.loadings.shape[1] == layout.structure.n_latents:
        return layout
    structure = replace(
        layout.structure, n_latents=whole.loadings.shape[1], spared=None, pairs=None
    )
    return Layout(layout.moments, LatentForm.of("full", range(len(whole.noise))), structure)
