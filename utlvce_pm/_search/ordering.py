"""The best graph given imputed latents, by a search over causal orders.

Given the latents the score is a sum over variables. A sweep takes each variable out of the order
and puts it back at its best place, growing and shrinking the parent sets that this touches. That
is the best order score search of Andrews et al. (NeurIPS 2023), here among near neighbours only.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.imputation import Products, pooled_covariance
from utlvce_pm._fit.least_squares import Work, scratch, weigh_means, weighted_product
from utlvce_pm._fit.regression import n_others, regress
from utlvce_pm._fit.rules import Rules
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._kernels import kernel, lean_subroutine
from utlvce_pm._model.moments import Moments

_TIE = 0.01  # on the scale of N x loss
_MOST_SWEEPS = 30
_WORTH_A_SWEEP = 0.005  # edge costs for each variable
_NEIGHBOURS = 8
_EVERY_PAIR_UP_TO = 30  # variables
_WORTH_A_FIT = 0.25  # of an edge's cost, as predicted with the weights held
_FITS_PER_STEP = 3
_LIGHT_ROWS = 0.2
_PROBES = 8  # entries of the memo that are tried before one is overwritten
_MOVED = 16.0  # squared standard errors of a mean


class _Scorer(NamedTuple):
    """What the kernels need to score one variable's parents. A place counts its neighbours."""

    products: Products
    rules: Rules
    work: Work
    shifted: np.ndarray  # room to list environments
    afresh: bool  # the rows count too little for their slopes to be the only start
    edge_cost: float  # a typical one
    edge_costs: np.ndarray  # (effect, place of the cause)
    neighbours: np.ndarray  # (variable, place), padded with -1
    places: np.ndarray  # (variable, neighbour)
    required: np.ndarray  # (effect, place of the cause)
    forbidden: np.ndarray  # likewise
    max_parents: int
    codes: np.ndarray  # (variable, place + 1): random numbers whose exclusive or names a family
    memo_keys: np.ndarray
    memo: np.ndarray
    promises: np.ndarray  # (entry of the memo, place): the predicted gain of one more parent


def best_dag(
    products: Products,
    rules: Rules,
    moments: Moments,
    start: np.ndarray,
    knowledge: Knowledge,
    edge_costs: np.ndarray,
    rng: np.random.Generator,
    temperatures: tuple[float, ...] = (),
    deadline: float = np.inf,
    ordered: bool = True,
) -> np.ndarray:
    """Sweep from `start` until nothing improves. `edge_costs` are (cause, effect).

    A sweep at each of the `temperatures` comes first; it places variables at random, with odds
    that follow the score, to leave a local optimum. Unless it is `ordered`, each variable just
    chooses its own parents, and the graph may have loops.
    """
    p, edge_cost = len(start), max(float(np.median(edge_costs)), 1.0)
    near = _neighbourhoods(products, moments, start, edge_cost - edge_costs)
    width = max(int(near.sum(axis=1).max()), 1)
    neighbours = np.argsort(~near, axis=1, kind="stable")[:, :width]
    at = np.arange(p)[:, None], neighbours
    memo_size = 1 << int(np.log2(500 * p))
    scorer = _Scorer(
        products,
        rules,
        scratch(products, width),
        np.empty(moments.n_environments, np.int64),
        products.sizes.sum() < _LIGHT_ROWS * moments.measured.max(axis=1).sum(),
        edge_cost,
        edge_costs.T[at],
        np.where(near[at], neighbours, -1),
        near.cumsum(axis=1) - 1,
        knowledge.required.T[at] & near[at],
        knowledge.forbidden.T[at] | ~near[at],
        int(knowledge.max_in_degree),
        rng.integers(1, 1 << 62, (p, width + 1)),
        np.zeros(memo_size, np.int64),
        np.empty(memo_size),
        np.empty((memo_size, width), np.float32),
    )
    rank, parents = _random_rank(start, rng), start.T[at] & near[at]
    if not ordered:
        _sweep(scorer, np.zeros(p), parents, np.arange(0), np.zeros((p, width + 1)), np.zeros(p))
    for temperature in (*temperatures, *[0.0] * _MOST_SWEEPS) * ordered:
        luck = rng.gumbel(size=(p, width + 1)) * max(temperature, _TIE / 10)
        gain = _sweep(scorer, rank, parents, rng.permutation(p), luck, rng.random(p))
        rank = rank.argsort().argsort().astype(float)
        if time.time() > deadline or (temperature == 0 and gain < edge_cost * p * _WORTH_A_SWEEP):
            break
    dag = np.zeros((p, p), dtype=bool)
    dag.T[at] = parents
    return dag


def _neighbourhoods(
    products: Products, moments: Moments, dag: np.ndarray, discounts: np.ndarray
) -> np.ndarray:
    """The pairs that a sweep may join: with many variables, only the most strongly related.

    Any other edge can still enter through the score tests that follow each search over orders.
    """
    p = len(dag)
    near = np.ones((p, p), dtype=bool) if p <= _EVERY_PAIR_UP_TO else dag.copy()
    if p > _EVERY_PAIR_UP_TO:
        joint, rows = pooled_covariance(products), products.sizes.sum()
        precision = np.linalg.inv(joint + np.eye(len(joint)) / (1 + moments.total))[:p, :p]
        # Partial correlations miss an edge that a collider cancels; those given the latents do not.
        by_rows = int(_NEIGHBOURS * min(rows / p, 1))
        measures = [(precision, by_rows), (np.linalg.inv(precision), by_rows)]
        if moments.models_means:  # where rows are few or mostly noise, only the means show an edge
            weighted = products.means[:p].T / np.sqrt(moments.mean_scales)
            measures.append(
                (weighted.T @ weighted + len(weighted) * np.eye(p), _NEIGHBOURS - by_rows // 2)
            )
        for matrix, count in measures:
            closeness = np.abs(matrix) / np.sqrt(matrix.diagonal())
            closest = np.argpartition(-closeness, count + 1, axis=1)[:, : count + 1]
            np.put_along_axis(near, closest, True, axis=1)
        cheapest = np.sort(discounts, axis=0)[-_NEIGHBOURS]
        near |= discounts >= np.maximum(cheapest, 4)  # odds of e^2 over the typical edge
    return (near | near.T) & ~np.eye(p, dtype=bool)


def _random_rank(dag: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each variable's place in a causal order of `dag`, with ties broken at random."""
    waiting, priority = dag.sum(axis=0), rng.random(len(dag))
    rank = np.empty(len(dag))
    for place in range(len(dag)):
        chosen = (waiting + priority).argmin()
        rank[chosen], priority[chosen] = place, np.inf
        waiting -= dag[chosen]
    return rank


@lean_subroutine
def _entry(scorer: _Scorer, key: int) -> int:
    """Where the memo has this family, or else where it would go."""
    mask = len(scorer.memo) - 1
    for probe in range(_PROBES):
        entry = (key + probe) & mask
        if scorer.memo_keys[entry] == key or scorer.memo_keys[entry] == 0:
            return entry
    return key & mask


@lean_subroutine
def _evaluate(scorer: _Scorer, j: int, parents: np.ndarray, key: int) -> int:
    """The entry of the memo with the score of `j` on `parents`, and each further one's promise."""
    entry = _entry(scorer, key)
    if scorer.memo_keys[entry] == key:
        return entry
    products, work, count, cost = scorer.products, scorer.work, np.int64(0), 0.0
    for place in range(len(parents)):
        if parents[place]:
            work.columns[count] = scorer.neighbours[j, place]
            count, cost = count + 1, cost + scorer.edge_costs[j, place]
    scorer.memo_keys[entry] = key
    score = regress(products, scorer.rules, j, count, work, scorer.afresh)
    scorer.memo[entry] = score + cost

    k, m = count + n_others(products, scorer.rules, j), len(products.sizes)
    root, has_means, rows, n_shifted = work.root, products.means.shape[1] > 0, 0.0, 0
    for e in range(m):
        rows += 0.0 if work.states[0, e] & (GAIN | CUT) else products.sizes[e] + has_means
        if work.states[0, e] & MEAN and has_means:
            scorer.shifted[n_shifted], n_shifted = e, n_shifted + 1
    for place in range(len(parents)):
        if parents[place] or scorer.forbidden[j, place]:
            continue
        i, own = scorer.neighbours[j, place], 0.0
        work.columns[k + 1] = i
        weigh_means(products, work, k + 1)
        for a in range(k + 2):  # one more row of Cholesky's factor
            own = weighted_product(products, work, k + 1, a)
            for c in range(a if a < k else k):
                own -= root[k + 1, c] * root[a, c]
            root[k + 1, a] = own * root[a, a] if a <= k else 0.0
        explained = min(root[k + 1, k] ** 2 / max(own, 1e-12), 0.999)
        promise = rows * explained / (1 - explained / 2)
        promise += scorer.edge_cost - scorer.edge_costs[j, place]
        # The weights ignore a shifted mean, but a parent that moved with it may explain it.
        for a in range(n_shifted):
            e = scorer.shifted[a]
            if products.means[i, e] ** 2 > _MOVED * scorer.rules.mean_scales[i, e]:
                promise += min(scorer.rules.costs[j, e, 1], scorer.edge_cost)
        scorer.promises[entry, place] = promise
    return entry


@lean_subroutine
def _improve(
    scorer: _Scorer, j: int, parents: np.ndarray, rank: np.ndarray, newcomer: int
) -> float:
    """Change `parents` greedily, among the variables ranked before `j`, and return the score.

    A `newcomer` other than -1 is the place of the only candidate that has not been tried before.
    """
    memo, codes = scorer.memo, scorer.codes[j]
    width, key, count = len(parents), codes[len(parents)], 0
    for place in range(width):
        key ^= codes[place] * parents[place]
        count += parents[place]

    best = np.inf
    first, last = (0, width) if newcomer < 0 else (newcomer, newcomer + 1)
    for _ in range(4 * width):  # far more changes than a family ever needs
        entry = _evaluate(scorer, j, parents, key)
        score, best, flip, ceiling = memo[entry], np.inf, -1, np.inf
        for _ in range(_FITS_PER_STEP):  # the most promising additions
            promise, chosen = _WORTH_A_FIT * scorer.edge_cost, -1
            if scorer.memo_keys[entry] != key:
                break
            for place in range(first, last):
                if not (parents[place] or scorer.forbidden[j, place]):
                    hope = scorer.promises[entry, place]
                    if promise < hope < ceiling and rank[scorer.neighbours[j, place]] <= rank[j]:
                        promise, chosen = hope, place
            if chosen < 0 or best < score + scorer.edge_cost - promise:
                break
            parents[chosen], ceiling = True, promise
            trial = memo[_evaluate(scorer, j, parents, key ^ codes[chosen])]
            parents[chosen] = False
            if trial < best:
                best, flip = trial, chosen

        # Failing a plain change, the addition that comes closest to paying for itself may still be
        # worth more than a parent that it would replace.
        added, dropped = flip, -1
        if count >= scorer.max_parents:
            flip = -1
        near_miss = added >= 0 and best < score + (1 - _WORTH_A_FIT) * scorer.edge_cost
        best = best if flip >= 0 else np.inf
        for swapping in range(2):
            if best < score - _TIE or (not near_miss if swapping else newcomer >= 0):
                continue
            for place in range(width):
                if parents[place] and not scorer.required[j, place]:
                    other = key ^ codes[place] ^ (codes[added] if swapping else 0)
                    parents[place] = False
                    parents[added] |= swapping > 0
                    trial = memo[_evaluate(scorer, j, parents, other)]
                    parents[added] &= swapping == 0
                    parents[place] = True
                    if trial < best:
                        best, dropped, flip = trial, place, added if swapping else -1
        if not best < score - _TIE:
            return score
        for place in (flip, dropped):
            if place >= 0:
                count += -1 if parents[place] else 1
                parents[place], key = not parents[place], key ^ codes[place]
        first, last, newcomer = 0, width, -1
    return best


@kernel
def _sweep(
    scorer: _Scorer,
    rank: np.ndarray,
    parents: np.ndarray,
    turns: np.ndarray,
    luck: np.ndarray,
    shares: np.ndarray,
) -> float:
    """Move every variable once, and return the gain.

    `rank` and `parents`, which is (effect, place), change in place.
    Only passing a neighbour changes anything; `shares` say where between two a variable lands.
    """
    (p, width), anyone = parents.shape, np.int64(-1)
    scores, gain = np.empty(p), 0.0
    for j in range(p):
        scores[j] = _improve(scorer, j, parents[j], rank, anyone)
        gain += scores[j]

    # Row k: the parents of x's kth neighbour with x on its other side, and those of x beyond it.
    crossed, mine = np.empty((width, width), np.bool_), np.empty((width, width), np.bool_)
    crossed_scores, my_scores = np.empty(width), np.empty(width)
    walking, line, ranks = np.empty(width, np.bool_), np.empty(width, np.int64), np.empty(width + 2)
    for x in turns:
        count, home = 0, 0
        while count < width and scorer.neighbours[x, count] >= 0:  # sort the neighbours by rank
            y, k = scorer.neighbours[x, count], count
            while k > 0 and ranks[k] > rank[y]:
                line[k], ranks[k + 1] = line[k - 1], ranks[k]
                k -= 1
            line[k], ranks[k + 1] = y, rank[y]
            count, home = count + 1, home + (rank[y] < rank[x])
        if count == 0:
            continue
        ranks[0], ranks[count + 1] = min(ranks[1], 0.0) - 1, max(ranks[count], p) + 1

        best, destination = -luck[x, home], home  # gap g lies between ranks[g] and ranks[g + 1]
        for step in range(-1, 2, 2):
            for i in range(width):
                walking[i] = parents[x, i]
            change, my_score, gap = 0.0, scores[x], home + step
            while 0 <= gap <= count:
                k = gap - (step > 0)
                y = line[k]
                y_in_x, x_in_y = scorer.places[x, y], scorer.places[y, x]
                if scorer.required[x, y_in_x] or scorer.required[y, x_in_y]:
                    break
                rank[x] = (ranks[gap] + ranks[gap + 1]) / 2
                for i in range(width):
                    crossed[k, i] = parents[y, i]
                crossed_scores[k] = scores[y]
                if step < 0:
                    crossed_scores[k] = _improve(scorer, y, crossed[k], rank, x_in_y)
                    if walking[y_in_x]:
                        walking[y_in_x] = False
                        my_score = _improve(scorer, x, walking, rank, anyone)
                else:
                    my_score = _improve(scorer, x, walking, rank, y_in_x)
                    if crossed[k, x_in_y]:
                        crossed[k, x_in_y] = False
                        crossed_scores[k] = _improve(scorer, y, crossed[k], rank, anyone)
                for i in range(width):
                    mine[k, i] = walking[i]
                my_scores[k] = my_score
                change += crossed_scores[k] - scores[y]
                if change + my_score - scores[x] - luck[x, gap] < best:
                    best, destination = change + my_score - scores[x] - luck[x, gap], gap
                gap += step

        step = 1 if destination > home else -1
        for gap in range(home, destination, step):
            k = gap - (step < 0)
            scores[line[k]], scores[x] = crossed_scores[k], my_scores[k]
            for i in range(width):
                parents[line[k], i], parents[x, i] = crossed[k, i], mine[k, i]
        share = 0.1 + 0.8 * shares[x]
        rank[x] = ranks[destination] * (1 - share) + ranks[destination + 1] * share

    for j in range(p):
        gain -= scores[j]
    return gain
