"""The best graph and targets given imputed latents, by a search over causal orders.

Given the latents the score is a sum over variables. A sweep takes each variable out of the order
and puts it back at its best place, growing and shrinking the parent sets that this touches.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.imputation import regress, scratch
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.likelihood import kernel, lean_subroutine
from utlvce_pm._model.parameters import Structure

_GAIN = 1e-6  # smaller differences are ties
_MEMO_SIZE = 1 << 16
_NEIGHBOURS = 8
FEW_VARIABLES = 30


class _Scorer(NamedTuple):
    """What the kernels need to score one variable's parents, per row of data."""

    joint: np.ndarray
    shares: np.ndarray
    edge_cost: float
    flag_costs: np.ndarray  # (variable, 2): of being no target and of being one; may be infinite
    required: np.ndarray  # (effect, cause)
    forbidden: np.ndarray  # (effect, cause)
    max_parents: int
    codes: np.ndarray  # (2, variable): random numbers whose exclusive or names a parent set
    memo_keys: np.ndarray
    memo: np.ndarray  # (entry, 2): the score, and whether a target achieves it
    columns: np.ndarray
    work: np.ndarray


def best_structure(
    joint: np.ndarray,
    shares: np.ndarray,
    start: Structure,
    knowledge: Knowledge,
    costs: tuple[float, np.ndarray],
    rng: np.random.Generator,
    temperatures: tuple[float, ...] = (),
) -> Structure:
    """Sweep from `start` until nothing improves. `costs` are an edge's and each target's.

    A sweep at each of the `temperatures` comes first; it places variables at random, with odds
    that follow the score, to leave a local optimum.
    """
    p = len(start.dag)
    scorer = _Scorer(
        joint,
        shares,
        costs[0],
        np.column_stack(
            [
                np.where(knowledge.known_targets, np.inf, 0.0),
                np.where(knowledge.known_non_targets, np.inf, costs[1]),
            ]
        ),
        np.ascontiguousarray(knowledge.required.T).copy(),
        np.ascontiguousarray(knowledge.forbidden.T | ~_neighbourhoods(joint, start.dag)),
        int(knowledge.max_in_degree),
        rng.integers(1, 1 << 62, (2, p)),
        np.zeros(_MEMO_SIZE, np.int64),
        np.empty((_MEMO_SIZE, 2)),
        np.empty(len(joint), np.uint32),
        scratch(joint),
    )
    rank = _random_rank(start.dag, rng)
    parents, targets = start.dag.T.copy(), start.targets.copy()
    best, idle = np.inf, 0
    for temperature in _schedule(temperatures):
        luck = rng.gumbel(size=(p, p)) * max(temperature, _GAIN / 10)
        score = _sweep(scorer, rank, parents, targets, rng.permutation(p), luck)
        if temperature == 0:
            best, idle = (score, 0) if score < best - 10 * p * _GAIN else (best, idle + 1)
            if idle == 2:
                break
    return Structure(parents.T.copy(), targets, start.n_latents)


def _neighbourhoods(joint: np.ndarray, dag: np.ndarray) -> np.ndarray:
    """The pairs that a sweep may join: with many variables, only the most strongly related.

    Any other edge can still enter through the score tests that follow each search over orders.
    """
    p = len(dag)
    if p <= FEW_VARIABLES:
        return np.ones((p, p), dtype=bool)
    precision = np.linalg.inv(joint[:, :, -1] + 1e-9 * np.eye(len(joint)))[:p, :p]
    near = dag.copy()
    # Partial correlations miss an edge that a collider cancels; those given the latents do not.
    for matrix in (precision, np.linalg.inv(precision)):
        closeness = np.abs(matrix) / np.sqrt(matrix.diagonal())
        np.put_along_axis(near, np.argsort(-closeness, axis=1)[:, : _NEIGHBOURS + 1], True, axis=1)
    return near | near.T


def _schedule(temperatures: tuple[float, ...]) -> Iterator[float]:
    yield from temperatures
    yield from (0.0,) * 30


def _random_rank(dag: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each variable's place in a causal order of `dag`, with ties broken at random."""
    waiting, priority = dag.sum(axis=0), rng.random(len(dag))
    rank = np.empty(len(dag), np.int64)
    for place in range(len(dag)):
        chosen = (waiting + priority).argmin()
        rank[chosen], priority[chosen] = place, np.inf
        waiting -= dag[chosen]
    return rank


@lean_subroutine
def _key(scorer: _Scorer, j: int, parents: np.ndarray) -> int:
    key = scorer.codes[0, j]
    for i in range(len(parents)):
        key ^= scorer.codes[1, i] * parents[i]
    return key


@lean_subroutine
def _evaluate(scorer: _Scorer, j: int, parents: np.ndarray, key: int) -> None:
    """Score `j` on `parents` as a target or not, whichever is better, into the memo."""
    p, columns, k = len(parents), scorer.columns, np.int64(0)
    for i in range(len(scorer.joint)):
        if i >= p or parents[i]:
            columns[k] = i
            k += 1
    columns[k] = j
    plain, shifted = np.inf, np.inf
    for repeat in range(3):
        value = regress(scorer.joint, scorer.shares, columns, k, repeat > 0, scorer.work)
        if repeat == 0:
            plain = value + scorer.flag_costs[j, 0]
            if scorer.flag_costs[j, 1] == np.inf:
                break
        else:
            shifted = value + scorer.flag_costs[j, 1]
            if shifted > plain + scorer.flag_costs[j, 1] / 2:
                break
    slot = key & (_MEMO_SIZE - 1)
    scorer.memo_keys[slot] = key
    scorer.memo[slot, 0] = min(plain, shifted) + scorer.edge_cost * (k + p - len(scorer.joint))
    scorer.memo[slot, 1] = shifted < plain


@lean_subroutine
def _improve(
    scorer: _Scorer, j: int, parents: np.ndarray, rank: np.ndarray, newcomer: int
) -> float:
    """Change `parents` greedily, among the variables ranked before `j`, and return the score.

    A `newcomer` other than -1 is the only candidate that has not been tried before.
    """
    keys, memo, codes = scorer.memo_keys, scorer.memo, scorer.codes[1]
    p, key, count = len(parents), _key(scorer, j, parents), 0
    if keys[key & (_MEMO_SIZE - 1)] != key:
        _evaluate(scorer, j, parents, key)
    score = memo[key & (_MEMO_SIZE - 1), 0]
    for i in range(p):
        count += parents[i]

    first, last = (0, p) if newcomer < 0 else (newcomer, newcomer + 1)
    while True:
        # Find the best single change. Failing that, the addition that comes closest to paying for
        # itself may still be worth more than a parent that it would replace.
        best, flip, swap = np.inf, -1, -1
        for i in range(first, last):
            if parents[i]:
                if scorer.required[j, i]:
                    continue
            elif rank[i] >= rank[j] or scorer.forbidden[j, i]:
                continue
            trial = key ^ codes[i]
            if keys[trial & (_MEMO_SIZE - 1)] != trial:
                parents[i] = not parents[i]
                _evaluate(scorer, j, parents, trial)
                parents[i] = not parents[i]
            if memo[trial & (_MEMO_SIZE - 1), 0] < best:
                best, flip = memo[trial & (_MEMO_SIZE - 1), 0], i
        if flip < 0:
            return score
        full = count >= scorer.max_parents and not parents[flip]
        if full or best >= score - _GAIN:
            if parents[flip] or best > score + 0.8 * scorer.edge_cost:
                return score
            best = np.inf
            for i in range(p):
                if parents[i] and not scorer.required[j, i]:
                    trial = key ^ codes[flip] ^ codes[i]
                    if keys[trial & (_MEMO_SIZE - 1)] != trial:
                        parents[i], parents[flip] = False, True
                        _evaluate(scorer, j, parents, trial)
                        parents[i], parents[flip] = True, False
                    if memo[trial & (_MEMO_SIZE - 1), 0] < best:
                        best, swap = memo[trial & (_MEMO_SIZE - 1), 0], i
            if best >= score - _GAIN:
                return score
            parents[swap], key, count = False, key ^ codes[swap], count - 1
        count += -1 if parents[flip] else 1
        parents[flip], key, score = not parents[flip], key ^ codes[flip], best
        first, last = 0, p


@kernel
def _sweep(
    scorer: _Scorer,
    rank: np.ndarray,
    parents: np.ndarray,
    targets: np.ndarray,
    turns: np.ndarray,
    luck: np.ndarray,
) -> float:
    """Move every variable once. `rank`, `parents` (effect, cause) and `targets` change in place."""
    p, anyone = len(rank), np.int64(-1)
    order, scores = np.empty(p, np.int64), np.empty(p)
    for j in range(p):
        order[rank[j]] = j
        scores[j] = _improve(scorer, j, parents[j], rank, anyone)

    # Row y: the parents of y with x on its other side, and those of x next to y.
    crossed, mine = np.empty((p, p), np.bool_), np.empty((p, p), np.bool_)
    crossed_scores, my_scores, walking = np.empty(p), np.empty(p), np.empty(p, np.bool_)
    for x in turns:
        home = rank[x]
        for j in range(p):
            rank[j] *= 2  # so that x fits between any two
        best, destination = -luck[x, home], home
        for step in range(-1, 2, 2):
            for i in range(p):
                walking[i] = parents[x, i]
            change, my_score, place = 0.0, scores[x], home + step
            while 0 <= place < p:
                y = order[place]
                if scorer.required[x, y] or scorer.required[y, x]:
                    break
                rank[x] = 2 * place + step
                for i in range(p):
                    crossed[y, i] = parents[y, i]
                crossed_scores[y] = scores[y]
                if step < 0:
                    crossed_scores[y] = _improve(scorer, y, crossed[y], rank, x)
                    if walking[y]:
                        walking[y] = False
                        my_score = _improve(scorer, x, walking, rank, anyone)
                else:
                    my_score = _improve(scorer, x, walking, rank, y)
                    if crossed[y, x]:
                        crossed[y, x] = False
                        crossed_scores[y] = _improve(scorer, y, crossed[y], rank, anyone)
                for i in range(p):
                    mine[y, i] = walking[i]
                my_scores[y] = my_score
                change += crossed_scores[y] - scores[y]
                if change + my_score - scores[x] - luck[x, place] < best:
                    best, destination = change + my_score - scores[x] - luck[x, place], place
                place += step

        step = 1 if destination > home else -1
        for place in range(home, destination, step):
            y = order[place + step]
            order[place], order[place + step] = y, x
            scores[y], scores[x] = crossed_scores[y], my_scores[y]
            for i in range(p):
                parents[y, i], parents[x, i] = crossed[y, i], mine[y, i]
        for place in range(p):
            rank[order[place]] = place

    total = 0.0
    for j in range(p):
        key = _key(scorer, j, parents[j])
        _evaluate(scorer, j, parents[j], key)
        targets[j] = scorer.memo[key & (_MEMO_SIZE - 1), 1] > 0
        total += scores[j]
    return total
