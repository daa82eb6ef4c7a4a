"""Relations that a straight line misses, which only the rows can show.

Under the model, a variable's residual has no curved relation with a variable that it does not
cause, as in Ramsey's RESET test, nor with the residual of one that it does. That matters since
a search readily turns a curve into a loop. Two curves are tried: a U and an S, each less its
straight part within the environment.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from utlvce_pm._graphs.paths import descendants

SMALLEST = 0.2  # a correlation; a slighter curve explains under 4% of what the line leaves
_FEWEST_ROWS = 20
_FALSE_ALARMS = 1e-3  # the chance of any
_MOST_WORK = 2e9  # rows x variables², beyond which rows are skipped
_MOST_EXAMINED = 20
_CLEAR, _CLOSE = 4.0, 0.3  # standard errors; a correlation
_LEFT_BY_RANKS = 0.25  # of the squared bends, if the scale of the readings is their cause


class Bends(NamedTuple):
    pairs: tuple[tuple[int, int, float], ...] = ()  # with the correlation that a curve explains
    of_scale: bool = False  # they go once each variable is made normal

    @classmethod
    def of(cls, blocks: Sequence[np.ndarray], weights: np.ndarray, holds: np.ndarray) -> Bends:
        """`blocks` are each environment's rows in the units of `weights`, and `holds` says in
        which (environment, variable) the usual equation does."""
        step = int(sum(map(len, blocks)) * len(weights) ** 2 // _MOST_WORK) + 1
        usable = [e for e, rows in enumerate(blocks) if len(rows) >= step * _FEWEST_ROWS]
        centred = [blocks[e][::step] - blocks[e][::step].mean(axis=0) for e in usable]
        single = [x.astype(np.float32) for x in centred]  # several times quicker, for a first look
        if _sizes(single, weights.astype(np.float32), holds[usable]).max() <= SMALLEST:
            return cls()
        sizes = _sizes(centred, weights, holds[usable])
        largest = np.argsort(-sizes, axis=None, kind="stable")[:_MOST_EXAMINED].tolist()
        pairs = tuple(
            (i, j, float(sizes[i, j]))
            for i, j in (divmod(k, len(sizes)) for k in largest)
            if sizes[i, j] > SMALLEST
            and not any(_is_straight([x[:, ends] for x in centred]) for ends in ([i, j], [j, i]))
        )
        if not pairs:
            return cls()
        on_ranks = _sizes([_normal_scores(x) for x in centred], weights, holds[usable])
        return cls(pairs, bool((on_ranks**2).sum() < _LEFT_BY_RANKS * (sizes**2).sum()))


def _sizes(centred: Sequence[np.ndarray], weights: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """(cause, effect): the correlation that a curve would explain, or 0 if chance explains it."""
    p = len(weights)
    # By whether the cause is taken as its residual or as measured, by shape, cause and effect.
    (sums, squares, lengths), powers = np.zeros((3, 2, 2, p, p)), np.zeros(p)
    for x, usual in zip(centred, holds, strict=True):
        residuals = x.T - weights.T @ x.T
        effects = residuals.T * usual
        squared = effects**2
        powers += squared.sum(axis=0)
        for k, causes in enumerate((residuals, x.T)):
            shapes = _shapes(causes)
            sums[k] += shapes @ effects
            shapes *= shapes
            squares[k] += shapes @ squared  # a variance that allows for heavy tails
            lengths[k] += shapes.sum(axis=2, keepdims=True) * usual
    evidence = (sums**2 / np.maximum(squares, 1e-12)).sum(axis=1)
    sizes = np.sqrt((sums**2 / np.maximum(lengths * powers, 1e-12)).sum(axis=1))
    sizes[evidence < 2 * np.log(p * p / _FALSE_ALARMS)] = 0.0
    return np.where(descendants(weights != 0).T, *sizes) * (1 - np.eye(p))


def _shapes(x: np.ndarray) -> np.ndarray:
    """(shape, variable, row), of centred rows. They grow slowly, so no few rows can decide."""
    n = x.shape[1]
    z = x * (1 / np.maximum(np.sqrt(np.vecdot(x, x) / n), 1e-9))[:, None]
    shapes = np.array([np.sqrt(1 + z * z), np.tanh(z)])
    for shape in shapes:
        shape -= shape.mean(axis=1, keepdims=True)
        shape -= z * (np.vecdot(shape, z) / n)[:, None]
        shape[np.vecdot(shape, shape) < n * 1e-18] = 0.0  # two levels have only rounding left
    return shapes


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    scores = ndtri((rankdata(rows, axis=0) - 0.5) / len(rows))
    return np.asarray((scores - scores.mean(axis=0)) * rows.std(axis=0))


def _is_straight(pairs: Sequence[np.ndarray]) -> bool:
    """Whether the first column is a line in the second, with noise that does not depend on it.

    Skewed noise makes such a relation look curved from its effect's side, and an edge whose
    direction is open may have been written from that side.
    """
    first, second = np.concatenate(pairs).T
    if abs(first @ second) < _CLOSE * np.linalg.norm(first) * np.linalg.norm(second):
        return False
    terms = []
    for x in pairs:
        residual = x[:, 0] - x[:, 1] * (x[:, 0] @ x[:, 1]) / max(x[:, 1] @ x[:, 1], 1e-12)
        spread = np.abs(residual) - np.abs(residual).mean()
        terms.append(np.vstack([_shapes(x.T[1:])[:, 0] * residual, x[:, 1] * spread]))
    products = np.hstack(terms)
    return bool((products.sum(axis=1) ** 2 < _CLEAR**2 * (products**2).sum(axis=1)).all())
