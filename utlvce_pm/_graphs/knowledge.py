"""What the user knows beforehand about edges, targets and interventions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError, listing
from utlvce_pm._graphs.arguments import whole_number
from utlvce_pm._graphs.bitsets import edges_of
from utlvce_pm._graphs.coerce import as_mask, as_matrix, find_cycle
from utlvce_pm._graphs.forms import named_edges
from utlvce_pm._graphs.interventions import SEVERED, as_interventions
from utlvce_pm._graphs.names import arrow, is_one_name, positions
from utlvce_pm._graphs.paths import acyclic_part, descendants

_ANY_KIND = -1


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Background knowledge as arrays over the variables, free of contradictions."""

    required: np.ndarray
    forbidden: np.ndarray  # with self-loops, edges against the tiers, and required edges reversed
    known_targets: np.ndarray
    known_non_targets: np.ndarray
    max_in_degree: int
    baseline: int | None  # an environment in which nothing is disturbed
    known_interventions: np.ndarray  # (environment, variable): disturbed, in whichever way
    known_kinds: np.ndarray  # their states where the kind is stated, and 0 elsewhere
    # The edges above are for DAGs. Where loops may occur, these are required and forbidden instead.
    cyclic: tuple[np.ndarray, np.ndarray] | None = None
    allows_loops: bool = False  # true of `with_loops`

    @classmethod
    def build(
        cls,
        variables: Sequence[Hashable],
        environments: Sequence[Hashable] = (),
        *,
        baseline: Hashable | None = None,
        known_interventions: Any = None,
        required_edges: Any = (),
        forbidden_edges: Any = (),
        tiers: Any = (),
        max_in_degree: int | None = None,
        known_targets: Any = (),
        known_non_targets: Any = (),
        feedback: bool = False,
    ) -> Knowledge:
        """Check the user's statements against the data's names and against each other.

        No edge leads from a later tier to an earlier one; variables in no tier are free.
        """
        required = _edge_matrix(required_edges, variables, "required_edges")
        forbidden = _edge_matrix(forbidden_edges, variables, "forbidden_edges")
        backward = _against_tiers(tiers, variables)
        if edge := _first_edge(required & forbidden, variables):
            raise InputError(f"The edge {edge} is both required and forbidden. Drop one of these.")
        if cycle := find_cycle(np.diag(required.diagonal()) if feedback else required, variables):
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

        states = as_interventions(
            known_interventions, environments, variables, "known_interventions", _ANY_KIND
        )
        untouched = None if baseline is None else positions([baseline], environments, "baseline")[0]

        forbidden |= backward | np.eye(len(variables), dtype=bool)
        in_a_dag = acyclic_part(required)
        knowledge = cls(
            in_a_dag,
            forbidden | in_a_dag.T,
            targets,
            non_targets,
            most_parents,
            baseline=untouched,
            known_interventions=states != 0,
            known_kinds=np.maximum(states, 0),
            cyclic=(required, forbidden) if feedback else None,
        )
        knowledge._check_interventions(variables, environments)
        return knowledge

    def _check_interventions(
        self, variables: Sequence[Hashable], environments: Sequence[Hashable]
    ) -> None:
        for e, j in edges_of(self.known_interventions):
            claim = f"known_interventions says that {environments[e]!r} disturbed {variables[j]!r}"
            if e == self.baseline:
                raise InputError(
                    f"{claim}, but it is the baseline, in which nothing is disturbed. "
                    "Drop that intervention or choose another baseline."
                )
            if self.known_non_targets[j]:
                raise InputError(
                    f"{claim}, which is among known_non_targets. Keep it in one of them."
                )
        if self.baseline is not None and len(environments) == 1 and self.known_targets.any():
            target = variables[int(self.known_targets.argmax())]
            raise InputError(
                f"known_targets holds {target!r}, but the baseline "
                f"{environments[0]!r} is the only environment. Add another, or drop known_targets."
            )
        always_cut = (self.known_kinds == SEVERED).all(axis=0) & (len(environments) > 0)
        if edge := _first_edge(self.required & always_cut, variables):
            raise InputError(
                f"The edge {edge} is required, but known_interventions cuts it in every "
                "environment. Drop the edge, or add an environment in which it acts."
            )

    def with_loops(self) -> Knowledge:
        """As it applies to any graph, unless loops are ruled out."""
        if self.cyclic is None:
            return self
        return replace(self, required=self.cyclic[0], forbidden=self.cyclic[1], allows_loops=True)

    def allows(self, adjacency: np.ndarray) -> bool:
        """Whether a graph obeys all that is known about edges."""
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

    def permuted(
        self,
        variable_order: Sequence[int] | np.ndarray,
        environment_order: Sequence[int] | np.ndarray | None = None,
    ) -> Knowledge:
        """The same knowledge when new variable or environment k is the old one at `order[k]`."""
        if environment_order is None:
            environment_order = range(len(self.known_kinds))
        old, rows = np.asarray(variable_order, dtype=int), np.asarray(environment_order, dtype=int)
        edges = np.ix_(old, old)
        return Knowledge(
            self.required[edges],
            self.forbidden[edges],
            self.known_targets[old],
            self.known_non_targets[old],
            self.max_in_degree,
            None if self.baseline is None else rows.tolist().index(self.baseline),
            self.known_interventions[np.ix_(rows, old)],
            self.known_kinds[np.ix_(rows, old)],
            None if self.cyclic is None else (self.cyclic[0][edges], self.cyclic[1][edges]),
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


def addable_edges(graph: np.ndarray, reach: np.ndarray, knowledge: Knowledge) -> np.ndarray:
    """The absent edges that would break no rule. `reach` is the graph's `descendants`."""
    has_room = graph.sum(axis=0) < knowledge.max_in_degree
    return ~graph & (~reach.T | knowledge.allows_loops) & ~knowledge.forbidden & has_room


def mended(graph: np.ndarray, knowledge: Knowledge) -> np.ndarray:
    """The required edges, and as many of the graph's as are allowed, reversed if need be."""
    if knowledge.allows(graph):
        return graph
    kept = knowledge.required.copy()
    reach = descendants(kept)
    for edges in (graph, graph.T):
        for cause, effect in np.argwhere(edges):
            if addable_edges(kept, reach, knowledge)[cause, effect] and not kept[effect, cause]:
                kept[cause, effect] = True
                reach = reach | np.outer(reach[:, cause], reach[effect])
    return kept
