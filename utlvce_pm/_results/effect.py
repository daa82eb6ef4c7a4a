"""Total effects, read from a fitted model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.coerce import index_of
from utlvce_pm._graphs.paths import descendants
from utlvce_pm._model.parameters import Parameters


@dataclass(frozen=True)
class Effect:
    """The change in `outcome` when `cause` is raised by one unit, along all paths.

    Attributes
    ----------
    value, standard_error
        From a `Result`: the estimate for `result.dag`, and its sampling error if that graph is
        right. From a `Posterior`: the mean and the standard deviation over all graphs.
    lower, upper
        From a `Result`: the least and greatest estimate over the equivalence class. They are equal
        when the class identifies the effect, and are no confidence interval. From a `Posterior`:
        a credible interval.
    """

    cause: Hashable
    outcome: Hashable
    value: float
    lower: float
    upper: float
    standard_error: float


def effect_ends(
    cause: Hashable, outcome: Hashable, variables: Sequence[Hashable]
) -> tuple[int, int]:
    i, j = index_of(cause, variables, "cause"), index_of(outcome, variables, "outcome")
    if i == j:
        raise InputError(f"The cause and the outcome are both {cause!r}. Name two variables.")
    return i, j


def along_paths(parameters: Parameters) -> np.ndarray:
    """Total effects, exactly zero where no path leads."""
    return np.where(descendants(parameters.weights != 0), parameters.total_effects, 0.0)


def over_class(
    parameters: Parameters, parent_sets: Iterable[frozenset[int]], cause: int, outcome: int
) -> list[float]:
    """The effect for each set of parents that `cause` may have.

    All members of a class imply the same covariance of the variables given the latents. In that
    covariance nothing is confounded, so adjusting for the cause's parents gives the effect.
    """
    total = along_paths(parameters)
    covariance = total.T * parameters.noise.mean(axis=0) @ total
    values = []
    for parents in parent_sets:
        given = [cause, *sorted(parents)]
        value = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, outcome])[0]
        values.append(0.0 if outcome in parents or abs(value) < 1e-9 else float(value))
    return values
