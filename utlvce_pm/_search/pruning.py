"""Backward deletion of edges (the paper's Algorithm 2) and of targets (Algorithm 1)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._search.criteria import ByPenalty, Criterion

_TOLERANCE = 0.01  # on the scale of N x loss
_PATIENCE = 10  # deletions without a better validation loss before a path is left

Item = tuple[int, ...]  # (cause, effect) for an edge, (variable,) for a target


class Step(NamedTuple):
    """One deletion that was tried. The first step of a path has no item."""

    item: Item
    value: float
    accepted: bool


def refit(like: Layout, structure: Structure, start: Parameters, worth: float = np.inf) -> Estimate:
    """Fit `structure` to the data of `like`, closely enough to compare it with others."""
    layout, n = Layout(like.moments, like.form, structure), like.moments.total
    return minimise(layout, start, tolerance=_TOLERANCE / n, max_steps=100, worth=worth)


def prune_edges(
    start: Estimate, knowledge: Knowledge, criterion: Criterion
) -> tuple[Estimate, list[Step]]:
    """Delete edges, the smallest standardised weight first."""

    def sizes(estimate: Estimate) -> dict[Item, float]:
        free = np.argwhere(estimate.structure.graph & ~knowledge.required).tolist()
        return {(i, j): abs(estimate.parameters.weights[i, j]) for i, j in free}

    return _delete_backward(start, sizes, criterion)


def prune_targets(
    start: Estimate, knowledge: Knowledge, criterion: Criterion
) -> tuple[Estimate, list[Step]]:
    """Delete targets, the smallest strength xi first."""

    def sizes(estimate: Estimate) -> dict[Item, float]:
        free = np.flatnonzero(estimate.structure.targets & ~knowledge.known_targets).tolist()
        strengths = estimate.parameters.noise.var(axis=0)
        return {(j,): strengths[j] for j in free}

    return _delete_backward(start, sizes, criterion)


def _delete_backward(
    start: Estimate, sizes: Callable[[Estimate], dict[Item, float]], criterion: Criterion
) -> tuple[Estimate, list[Step]]:
    """A penalty accepts or refuses each deletion; validation picks a point on the whole path.

    The paper stops at the first refusal. Going on to the next smallest item costs little, and
    one small true edge then cannot shield the false ones above it.
    """
    best = current = start
    steps, refused = [Step((), criterion(start), True)], set[Item]()
    at = 0  # the step that led to `best`
    while remaining := {k: size for k, size in sizes(current).items() if k not in refused}:
        item = min(remaining, key=remaining.__getitem__)
        structure = _without(current.structure, item)
        worth = np.inf
        if isinstance(criterion, ByPenalty):
            layout = Layout(start.layout.moments, start.layout.form, structure)
            worth = steps[at].value - criterion.cost(layout)
        trial = refit(start.layout, structure, current.parameters, worth)
        steps.append(Step(item, criterion(trial), False))
        if steps[-1].value <= steps[at].value:
            best, current, at = trial, trial, len(steps) - 1
        elif isinstance(criterion, ByPenalty):
            refused.add(item)
        elif len(steps) - at > _PATIENCE:
            break
        else:
            current = trial
    return best, [
        step._replace(accepted=k <= at and step.item not in refused) for k, step in enumerate(steps)
    ]


def _without(structure: Structure, item: Item) -> Structure:
    if len(item) == 1:
        return structure.flipping_target(item[0])
    return structure.flipping((item[0], item[1]))
