"""What the user knows beforehand about edges and targets."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError, listing
from utlvce_pm._graphs.arguments import whole_number
from utlvce_pm._graphs.bitsets import edges_of
from utlvce_pm._graphs.coerce import as_mask, as_matrix, find_cycle
from utlvce_pm._graphs.forms import named_edges
from utlvce_pm._graphs.names import arrow, is_one_name


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Background knowledge as arrays over the variables, free of contradictions."""

    required: np.ndarray
    forbidden: np.ndarray  # with self-loops, edges against the tiers, and required edges reversed
    known_targets: np.ndarray
    known_non_targets: np.ndarray
    max_in_degree: int

    @classmethod
    def build(
        cls,
        variables: Sequence[Hashable],
        *,
        required_edges: Any = (),
        forbidden_edges: Any = (),
        tiers: Any = (),
        max_in_degree: int | None = None,
        known_targets: Any = (),
        known_non_targets: Any = (),
    ) -> Knowledge:
        """Check the user's statements against the variables and against each other.

        No edge leads from a later tier to an earlier one; variables in no tier are free.
        """
        required = _edge_matrix(required_edges, variables, "required_edges")
        forbidden = _edge_matrix(forbidden_edges, variables, "forbidden_edges")
        backward = _against_tiers(tiers, variables)
        if edge := _first_edge(required & forbidden, variables):
            raise InputError(f"The edge {edge} is both required and forbidden. Drop one of these.")
        if cycle := find_cycle(required, variables):
            raise InputError(f"The required edges form a cycle: {cycle}. Drop one of them.")
        if edge := _first_edge(required & backward, variables):
            raise InputError(
                f"The required edge {edge} leads from a later tier to an earlier one. "
                "Drop the edge or change the tiers."
            )

        most_parents = len(variables)
        if max_in_degree is not None:
            most_parents = min(most_parents, whole_number(max_in_degree, "max_in_degree", least=0))
        if excess := _too_many_parents(required, most_parents, variables):
            raise InputError(
                f"By the required edges alone, {excess}. Raise the limit or require fewer edges."
            )

        targets = as_mask(known_targets, variables, "known_targets")
        non_targets = as_mask(known_non_targets, variables, "known_non_targets")
        if both := [variables[k] for k in np.flatnonzero(targets & non_targets).tolist()]:
            raise InputError(
                f"Both known_targets and known_non_targets hold {listing(both)}. "
                "Keep each variable in one of them."
            )

        forbidden |= backward | required.T | np.eye(len(variables), dtype=bool)
        return cls(required, forbidden, targets, non_targets, most_parents)

    def allows(self, adjacency: np.ndarray) -> bool:
        """Whether a DAG obeys all that is known about edges."""
        return not (
            (adjacency & self.forbidden).any()
            or (self.required > adjacency).any()
            or (adjacency.sum(axis=0) > self.max_in_degree).any()
        )

    def violation(self, adjacency: np.ndarray, variables: Sequence[Hashable]) -> str | None:
        """The first breach, as a clause for a message, or None if there is none."""
        if edge := _first_edge(self.required > adjacency, variables):
            return f"the required edge {edge} is missing"
        if edge := _first_edge(adjacency & self.forbidden, variables):
            return f"the edge {edge} is forbidden"
        return _too_many_parents(adjacency, self.max_in_degree, variables)

    def permuted(self, order: Sequence[int] | np.ndarray) -> Knowledge:
        """The same knowledge when new variable k is old variable `order[k]`."""
        old = np.asarray(order, dtype=int)
        return Knowledge(
            self.required[np.ix_(old, old)],
            self.forbidden[np.ix_(old, old)],
            self.known_targets[old],
            self.known_non_targets[old],
            self.max_in_degree,
        )


def _edge_matrix(edges: Any, variables: Sequence[Hashable], where: str) -> np.ndarray:
    try:
        read = named_edges(() if edges is None else edges, variables)
    except InputError as error:
        raise InputError(f"Cannot read {where}. {error}") from None
    return as_matrix(read, variables, where)


def _first_edge(matrix: np.ndarray, variables: Sequence[Hashable]) -> str | None:
    return next((arrow(variables[i], variables[j]) for i, j in edges_of(matrix)), None)


def _against_tiers(tiers: Any, variables: Sequence[Hashable]) -> np.ndarray:
    if tiers is None:
        tiers = ()
    ordered = isinstance(tiers, Iterable) and not isinstance(tiers, set | frozenset | dict)
    if not ordered or is_one_name(tiers, ()):
        raise InputError(
            f"tiers must be a list of lists of variables, earliest first, not {tiers!r}."
        )
    backward = np.zeros((len(variables), len(variables)), dtype=bool)
    earlier = np.zeros(len(variables), dtype=bool)
    for names in tiers:
        tier = as_mask(names, variables, "tiers")
        if twice := [variables[k] for k in np.flatnonzero(tier & earlier).tolist()]:
            raise InputError(f"Two tiers hold {listing(twice)}. Put each variable in one at most.")
        backward |= np.outer(tier, earlier)
        earlier |= tier
    return backward


def _too_many_parents(
    adjacency: np.ndarray, limit: int, variables: Sequence[Hashable]
) -> str | None:
    for name, parents in zip(variables, adjacency.sum(axis=0), strict=True):
        if parents > limit:
            return f"{name!r} has more parents ({parents}) than max_in_degree={limit} allows"
    return None
