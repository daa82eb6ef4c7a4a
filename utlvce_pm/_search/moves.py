"""The small changes to a fitted structure that tests predict to pay, the likeliest first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from utlvce_pm._fit.lone_hits import lone_shifts
from utlvce_pm._fit.occam import INDEX_OF_STATE
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.score import Score, Scored
from utlvce_pm._fit.screening import Departures, edge_changes
from utlvce_pm._fit.terms import promising_terms
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, SEVERED, STATES, VARIANCE
from utlvce_pm._graphs.knowledge import Knowledge, addable_edges
from utlvce_pm._graphs.paths import descendants
from utlvce_pm._model.parameters import Structure
from utlvce_pm._search.costs import Costs

_SINGLES = 6  # changes of one kind that are tried on their own
KINDS_OF_MOVE = 5
ANY_SIGNS = (-1, 1, 0)  # for `one_each`


def promising_moves(
    score: Score,
    current: Scored,
    knowledge: Knowledge,
    costs: Costs,
    kind: int,
    refused: np.ndarray,
) -> Iterator[Structure]:
    """Those of one `kind`, without the changes of an edge that the score has just `refused`."""
    estimate = current.estimate
    kinds = [_of_edges(estimate, knowledge, costs, refused)]
    if costs.states is None:
        kinds.append(_of_targets(estimate, knowledge, costs))
    else:
        kinds += [
            _of_states(score, estimate, knowledge, costs.states),
            _of_gains(estimate, costs.states),
            _of_confounded_pairs(estimate, knowledge, costs),
            promising_terms(score, current),
        ]
    return kinds[kind] if kind < len(kinds) else iter(())


def against_the_baseline(estimate: Estimate, costs: np.ndarray, baseline: int) -> Structure:
    """Where the baseline stands out, propose that every condition is disturbed in its place.

    The usual mean and variance follow the majority, so otherwise no condition would stand out.
    """
    states, departures = estimate.structure.interventions, Departures.of(estimate)
    for flag, evidence in (
        (VARIANCE, departures.variance_evidence),
        (MEAN, departures.mean_evidence),
    ):
        before, after = (
            np.take_along_axis(costs, INDEX_OF_STATE[each].T[:, :, None], axis=2)[:, :, 0].T
            for each in (states, states | flag)
        )
        allowed = np.isfinite(after) & np.isfinite(before) & (states & flag == 0)
        price = np.subtract(after, before, out=np.zeros(after.shape), where=allowed).clip(0)
        needed = price.sum(axis=0) / 2 + price.max(axis=0)  # some may then be dropped again
        states = np.where(allowed & (evidence[baseline] > needed), states | flag, states)
    return replace(estimate.structure, interventions=states)


def one_each(sizes: np.ndarray, costs: np.ndarray, signs: Sequence[int] = ANY_SIGNS) -> np.ndarray:
    """Costs under which each condition shifts one variable, as in a screen, and edges do the rest.

    That one has a large standardised change, and is best not another condition's too. All have
    the best of the `signs`, of which 0 stands for either.
    """
    p, m, _ = costs.shape
    is_open = np.isfinite(costs[:, :, 0]).all(axis=0)[:, None] & np.isfinite(costs[:, :, 1].T)
    share, offers = -(-(m - 1) // p), []
    for sign in signs:
        signed = (sign * sizes).clip(0) if sign else np.abs(sizes)
        worth = np.minimum(signed, 5) ** 2 / 2 + np.log1p(signed) + np.log(2) * abs(sign)
        worth = np.where(is_open, worth, -np.log(p) - 1)
        slots = np.hstack([*[worth] * share, np.diag(worth.max(axis=1) - np.log(p))])
        rows, chosen = linear_sum_assignment(slots, maximize=True)
        variables = np.where(chosen < share * p, chosen % p, worth.argmax(axis=1))
        offers.append((slots[rows, chosen].sum(), variables))
    chosen = max(offers, key=lambda offer: offer[0])[1]
    costs, which = costs.copy(), np.flatnonzero(is_open[np.arange(m), chosen])
    costs[:, :, 1:] = costs[:, :, 1:].clip(0) + 2 * np.log(m * p)
    costs[chosen[which], which, 1] = 0
    return costs


def hits_under(costs: np.ndarray) -> np.ndarray:
    """(environment, variable): the cheapest states, with ties going to an intervention."""
    return np.array(STATES[::-1], np.int8)[costs[:, :, ::-1].argmin(axis=2)].T.copy()


def _of_edges(
    estimate: Estimate, knowledge: Knowledge, costs: Costs, refused: np.ndarray
) -> Iterator[Structure]:
    structure, n = estimate.structure, estimate.layout.moments.total
    dag, p = structure.graph, len(structure.graph)
    reach = descendants(dag)
    addable = addable_edges(dag, reach, knowledge)
    changes = n * edge_changes(estimate, estimate.rough_curvature, addable, 200 + 2 * p)
    changes += np.where(dag, -costs.edges, costs.edges)
    changes[refused | (~addable & ~(dag & ~knowledge.required))] = np.inf
    ranked = np.argsort(changes, axis=None, kind="stable")[: 3 * p]
    edges = [divmod(int(k), p) for k in ranked if changes.flat[k] < 0.3 * costs.edge]

    # Changes that touch different variables rarely interact, so try them together first.
    batch, touched = [], set[int]()
    for cause, effect in edges:
        if changes[cause, effect] >= 0 or touched & {cause, effect}:
            continue
        if not dag[cause, effect]:
            if reach[effect, cause]:
                continue
            reach = reach | np.outer(reach[:, cause], reach[effect])
        batch.append((cause, effect))
        touched |= {cause, effect}
    while len(batch) > 1:
        yield structure.flipping(*batch)
        batch = batch[: len(batch) // 2]
    for edge in edges[:_SINGLES]:
        yield structure.flipping(edge)


def _of_gains(estimate: Estimate, costs: np.ndarray) -> Iterator[Structure]:
    """Regressions tell a gain from a cut or from none, except where least squares is biased."""
    structure, gains = estimate.structure, estimate.parameters.gains
    if structure.is_recursive and not structure.noisy:
        return
    gained = np.argwhere(structure.interventions & GAIN).tolist()
    for e, j in sorted(gained, key=lambda pair: abs(abs(gains[*pair] - 0.5) - 0.5))[:_SINGLES]:
        state = SEVERED if gains[e, j] < 0.5 else MEAN | VARIANCE
        if costs[j, e, INDEX_OF_STATE[state]] < np.inf:
            yield structure.with_states((e, j), state)


def _of_confounded_pairs(
    estimate: Estimate, knowledge: Knowledge, costs: Costs
) -> Iterator[Structure]:
    """Drop the weakest, or put an edge in its place."""
    structure, model = estimate.structure, estimate.parameters
    if not len(ends := structure.pair_ends):
        return
    squares = estimate.fields.pair_loadings**2
    shares = squares / (squares + np.median(model.noise, axis=0)[ends])
    evidence = estimate.layout.moments.total * shares.prod(axis=1)
    addable = addable_edges(structure.graph, descendants(structure.graph), knowledge)
    for k in np.argsort(evidence)[: _SINGLES // 2]:
        if evidence[k] < 5 * costs.edge:
            a, b = ends[k].tolist()
            yield (without := structure.flipping_pair(a, b))
            yield from (without.flipping(edge) for edge in ((a, b), (b, a)) if addable[edge])


def _of_targets(estimate: Estimate, knowledge: Knowledge, costs: Costs) -> Iterator[Structure]:
    """The paper's targets. Nothing else adjusts in the prediction, so it is given slack."""
    structure = estimate.structure
    relative = Departures.of(estimate).variance_evidence.sum(axis=0) / costs.targets
    relative = np.where(structure.targets, relative / 3, 0.6 / np.maximum(relative, 1e-9))
    relative[knowledge.known_targets | knowledge.known_non_targets] = np.inf
    for variable in np.argsort(relative, kind="stable")[:4]:
        if relative[variable] < 1:
            yield structure.flipping_target(variable)


def _of_states(
    score: Score, estimate: Estimate, knowledge: Knowledge, costs: np.ndarray
) -> Iterator[Structure]:
    """Free or tie one pair's mean or variance. Gains and cuts are plain to the order search."""
    structure, departures = estimate.structure, Departures.of(estimate)
    states = structure.interventions
    of_variance = departures.variance_evidence
    options = np.array([0, MEAN, VARIANCE, MEAN | VARIANCE], np.int8)
    evidence = departures.mean_evidence[:, :, None] * (options & MEAN > 0)
    evidence += of_variance[:, :, None] * (options & VARIANCE > 0)
    values = costs[:, :, INDEX_OF_STATE[options]].transpose(1, 0, 2) - evidence
    settled = states & (GAIN | CUT) > 0
    values[settled] = 0
    last = (states > 0) & ((states > 0).sum(axis=0) == 1) & knowledge.known_targets
    values[last, 0] = np.inf
    now = np.take_along_axis(values, (states & (MEAN | VARIANCE))[:, :, None], axis=2)[:, :, 0]
    changes, wanted = values.min(axis=2) - now, options[values.argmin(axis=2)]

    # A variable's changes interact through its usual mean and variance: one of each at a time.
    variables = np.argsort(changes.min(axis=0), kind="stable")
    variables = variables[changes.min(axis=0)[variables] < -1]
    pairs = changes.argmin(axis=0)[variables], variables
    count = len(variables)
    while count > 1:
        some = pairs[0][:count], pairs[1][:count]
        yield structure.with_states(some, wanted[some])
        count //= 2
    for pair in list(zip(*pairs, strict=True))[: _SINGLES // 2]:
        yield structure.with_states(pair, wanted[pair])

    # Faint shifts can pay together where none does alone, since the prior then expects them.
    prices = np.where(states == 0, values[:, :, 1], np.inf)
    best, least = prices.argmin(axis=1), prices.min(axis=1)
    for most in (np.inf, np.log(states.size)):
        empty = np.flatnonzero(~states.any(axis=1) & (least < most))
        if len(empty) > 1 and states.any():
            yield structure.with_states((empty, best[empty]), MEAN)

    # So can a whole screen, in which the variables are hit equally often.
    if 0 < np.count_nonzero(states) <= 2 * len(states):
        chosen = hits_under(one_each(departures.standardised_shifts, costs))
        screen = replace(structure, interventions=np.where(chosen * states > 0, states, chosen))
        added = (screen.interventions & MEAN) - (states & MEAN)
        gain = np.vdot(added, departures.mean_evidence) + np.log(states.size)
        faint = max(len(lone_shifts(screen)) - len(lone_shifts(structure)), 0)
        gain += 2 * faint * np.log(max(faint, 1))  # at most, from the ways to exchange them
        is_new = added.any() and (screen.targets >= knowledge.known_targets).all()
        if is_new and score.cost(screen) - gain < score.cost(structure):
            yield screen

    # Where the prior expects one in each condition, a shift can only move in a single step.
    is_open = np.isfinite(values[:, :, :2])
    likeliest = np.where(is_open[:, :, 1], departures.mean_evidence, -np.inf).argmax(axis=1)
    lone = lone_shifts(structure)
    lone = lone[(states[lone, likeliest[lone]] == 0) & is_open[lone, :, 0].all(axis=1)]
    if len(lone):
        yield structure.with_states(lone, 0).with_states((lone, likeliest[lone]), MEAN)
