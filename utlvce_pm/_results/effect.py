"""Total effects, read from a fitted model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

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
        From a `Result`: the estimate for `result.graph`, and its sampling error if that graph is
        right. From a `Posterior`: the mean and the standard deviation over all graphs.
    lower, upper
        From a `Result`: the least and greatest estimate over the equivalence class. They are equal
        when the class identifies the effect, and are no confidence interval. From a `Posterior`:
        a credible interval.
    over_class
        From a `Result`: each distinct (estimate, standard error) that a member of the class gives.
    """

    cause: Hashable
    outcome: Hashable
    value: float
    lower: float
    upper: float
    standard_error: float
    over_class: tuple[tuple[float, float], ...] = field(
        default=(), kw_only=True, repr=False, compare=False
    )


def effect_ends(
    cause: Hashable, outcome: Hashable, variables: Sequence[Hashable]
) -> tuple[int, int]:
    i, j = index_of(cause, variables, "cause"), index_of(outcome, variables, "outcome")
    if i == j:
        raise InputError(f"The cause and the outcome are both {cause!r}. Name two variables.")
    return i, j


def along_paths(parameters: Parameters) -> np.ndarray:
    """The effects of a push to each equation, exactly zero where no path leads."""
    return np.where(descendants(parameters.weights != 0), parameters.total_effects, 0.0)
