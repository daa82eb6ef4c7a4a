"""What moving some variables does to the rest, in each member of the class and with its error.

Given the latents nothing is confounded, so a regression on a variable and its parents gives its
total effects (Maathuis, Kalisch and Bühlmann's IDA). Standard errors are by the delta method.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from utlvce_pm._errors import InputError
from utlvce_pm._fit.uncertainty import covariance_of_effects
from utlvce_pm._graphs.arguments import proportion
from utlvce_pm._graphs.coerce import index_of
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.effect import Effect, along_paths, effect_ends
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.untouched import Untouched, given_parents

_ROUNDING = 1e-9  # of a standardised effect
_MOST_JOINT_CHOICES = 5000

ParentSets = tuple[frozenset[int], ...]  # one for each moved variable


class Predictor:
    """Holds what all questions to one result share."""

    def __init__(self, fit: Fit, members: EquivalenceClass) -> None:
        self._fit, self._members, self._system = fit, members, Untouched.of(fit)
        self._total = along_paths(fit._parameters.lasting)

    def effect(self, cause: Hashable, outcome: Hashable) -> Effect:
        variables, scale = self._fit.data.variables, self._fit._moments.scale
        i, j = effect_ends(cause, outcome, variables)
        values, errors = (part[:, 0] for part in self._over_class([i], np.ones(1), [j]))
        values[np.abs(values - values[0]) < _ROUNDING] = values[0]
        kept = np.sort(np.unique(values, return_index=True)[1])
        values, errors = ((part[kept] * scale[j] / scale[i]).tolist() for part in (values, errors))
        numbers = values[0], min(values), max(values), errors[0]
        pairs = tuple(zip(values, errors, strict=True))
        return Effect(variables[i], variables[j], *numbers, over_class=pairs)

    def table(self, moves: Mapping[Any, float], probability: float) -> pd.DataFrame:
        scale = self._fit._moments.scale
        moved, amounts = checked_moves(moves, self._fit.data.variables)
        reach = ndtri((1 + proportion(probability, "probability")) / 2)
        values, errors = self._over_class(moved, amounts / scale[moved], range(len(scale)))
        lower, upper = (values - reach * errors).min(axis=0), (values + reach * errors).max(axis=0)
        numbers = np.column_stack([values[0], lower, upper]) * scale[:, None] + 0.0
        numbers[moved] = amounts[:, None]
        return pd.DataFrame(numbers, self._fit._axis("variable"), ["change", "lower", "upper"])

    def _over_class(
        self, moved: list[int], amounts: np.ndarray, outcomes: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Changes and their standard errors as (member, outcome), the fitted graph first."""
        own = tuple(self._own_parents(i) for i in moved)
        left_out = [parents - self._class_parents(i) for i, parents in zip(moved, own, strict=True)]
        choices = (tuple(map(frozenset.union, s, left_out)) for s in self._parent_choices(moved))
        others = [sets for sets in choices if sets != own]
        with one_thread():
            found = [self._in_member(moved, sets, amounts, outcomes) for sets in (own, *others)]
        values, errors = np.swapaxes(found, 0, 1)
        return values, errors

    def _parent_choices(self, moved: list[int]) -> list[ParentSets]:
        if len(moved) == 1:
            return list(_joint_parent_sets(self._members, moved))
        choices = list(islice(_joint_parent_sets(self._members, moved), _MOST_JOINT_CHOICES + 1))
        if len(choices) > _MOST_JOINT_CHOICES:
            raise InputError(
                f"These variables may have their parents in over {_MOST_JOINT_CHOICES:,} ways. "
                "Move fewer at once, or settle some directions with required_edges or tiers."
            )
        return choices

    def _in_member(
        self, moved: list[int], sets: ParentSets, amounts: np.ndarray, outcomes: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        k, columns = len(moved), [*moved, *outcomes]
        found = [self._effects_of(i, each, columns) for i, each in zip(moved, sets, strict=True)]
        totals = np.array([effects for effects, _ in found])
        # A moved variable may be upstream of another, or of itself, which then needs another push.
        pushes = np.linalg.solve(totals[:, :k].T, amounts)
        held = np.linalg.solve(totals[:, :k], totals[:, k:])
        slopes = np.tensordot(pushes, [slopes for _, slopes in found], 1)
        slopes = slopes[:, k:] - slopes[:, :k] @ held
        variances = (slopes * (self._covariance @ slopes)).sum(axis=0)
        reached = (np.abs(held[amounts != 0]) > _ROUNDING).any(axis=0)
        return reached * (amounts @ held) + 0.0, reached * np.sqrt(variances.clip(min=0))

    def _effects_of(
        self, i: int, parents: frozenset[int], columns: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Total effects on `columns`, and their slopes in the weights and the log noises."""
        layout, total = self._fit._estimate.layout, self._total
        causes, effects, p = layout.causes, layout.effects, len(total)
        if parents == self._own_parents(i):
            by_weight = total[i, causes, None] * total[effects[:, None], columns]
            return total[i, columns], np.vstack([by_weight, np.zeros((p, len(columns)))])

        covariance, given = self._system.covariance, [i, *sorted(parents)]
        inverse = np.linalg.inv(covariance[np.ix_(given, given)])
        coefficients = inverse @ covariance[np.ix_(given, columns)]
        coefficients[0, np.isin(columns, given[1:])] = 0
        # The first coefficient moves by left' d(covariance) right.
        left, right = np.zeros((p, 1)), np.eye(p)[:, columns]
        left[given, 0] = inverse[0]
        right[given] -= coefficients
        by_weight = (covariance @ left)[causes] * (total @ right)[effects]
        by_weight += (covariance @ right)[causes] * (total @ left)[effects]
        by_noise = self._system.noise[:, None] * (total @ left) * (total @ right)
        return coefficients[0], np.vstack([by_weight, by_noise])

    def _class_parents(self, i: int) -> frozenset[int]:
        """Of a variable in a loop, those in the class's DAG; of any other, its own."""
        if self._fit._estimate.layout.constants.looped[i] < 0:
            return self._own_parents(i)
        return frozenset(np.flatnonzero(self._members._adjacency[:, i]).tolist())

    def _own_parents(self, i: int) -> frozenset[int]:
        return frozenset(np.flatnonzero(self._fit._structure.graph[:, i]).tolist())

    @cached_property
    def _covariance(self) -> np.ndarray:
        return covariance_of_effects(self._fit._estimate, self._fit._curvature)


def checked_moves(moves: Any, variables: Sequence[Hashable]) -> tuple[list[int], np.ndarray]:
    if not isinstance(moves, Mapping | pd.Series) or len(moves) == 0:
        example = {variables[0]: -1.0}
        raise InputError(f"Say how far to move each variable, as in {example}, not {moves!r}.")
    moved, amounts = [], []
    for name, amount in moves.items():
        i = index_of(name, variables, "moves")
        if isinstance(amount, bool) or not (isinstance(amount, Real) and math.isfinite(amount)):
            raise InputError(f"The move of {name!r} is {amount!r}. Give a finite number.")
        if i in moved:
            raise InputError(f"{name!r} is moved twice. Give one amount for it.")
        moved.append(i)
        amounts.append(float(amount))
    return moved, np.array(amounts)


def _joint_parent_sets(members: EquivalenceClass, moved: list[int]) -> Iterator[ParentSets]:
    """The parents that the variables can have together, in some member."""
    first, *rest = moved
    choices = members._parent_index_sets(first)
    for parents in sorted(choices, key=sorted):
        if not rest:
            yield (parents,)
            continue
        narrowed = given_parents(members, first, parents) if len(choices) > 1 else members
        yield from ((parents, *others) for others in _joint_parent_sets(narrowed, rest))
