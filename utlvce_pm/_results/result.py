"""`Result`: what a search or a selection found."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.files import write_graph
from utlvce_pm._results.archive import write_archive
from utlvce_pm._results.contents import result_contents
from utlvce_pm._results.effect import Effect, along_paths, effect_ends, over_class
from utlvce_pm._results.fit import Fit, axis
from utlvce_pm._results.summary import Summarised, Summary
from utlvce_pm._results.wording import STRONG, of_result
from utlvce_pm._version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """A graph, its targets and its hidden causes. Made by `discover` and `select`.

    Attributes
    ----------
    fit
        The parameters of `dag`.
    settings
        The method, seed and options that produced it.
    candidates
        From `select`: one row for each candidate, the best first. Otherwise None.
    pruning_path
        From `select`: each deletion of an edge or a target that was tried on the winner.
    version
        The version of this package that produced it.
    """

    fit: Fit
    _forbidden: np.ndarray
    settings: Mapping[str, Any]
    candidates: pd.DataFrame | None = None
    pruning_path: pd.DataFrame | None = None
    version: str = __version__

    @classmethod
    def _of_fit(cls, fit: Fit, **settings: Any) -> Result:
        """A given graph as a result, for its class, its effects and its files."""
        forbidden = np.eye(len(fit.data.variables), dtype=bool)
        return cls(fit, forbidden, {"method": "fit", **settings})

    @property
    def dag(self) -> nx.DiGraph:
        """One member of the equivalence class, over all variables."""
        return self.fit.dag

    @property
    def targets(self) -> frozenset[Hashable]:
        """The variables that were disturbed in some environment."""
        return self.fit.targets

    @property
    def n_latents(self) -> int:
        """The number of hidden causes."""
        return self.fit.n_latents

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every doubt about the data or the model, as text."""
        return self.fit.warnings

    @cached_property
    def equivalence_class(self) -> EquivalenceClass:
        """All the DAGs that fit equally well and obey the background knowledge."""
        return self._class_with(self.fit._structure.targets)

    @property
    def edges(self) -> pd.DataFrame:
        """The edges of `dag` with their weights. `directed` is false where the class disagrees."""
        causes, effects = np.nonzero(self.fit._structure.dag)
        names = axis(self.fit.data.variables, None)
        return pd.DataFrame(
            {
                "cause": names[causes],
                "effect": names[effects],
                "directed": ~self.equivalence_class._pattern[effects, causes],
                "weight": self.fit.weights.to_numpy()[causes, effects],
                "standard_error": self.fit.weight_errors.to_numpy()[causes, effects],
            }
        )

    def conservative_class(self, threshold: float = STRONG) -> EquivalenceClass:
        """The larger class that trusts only the targets whose strength xi exceeds `threshold`.

        A false target fixes directions that the data do not. Known targets are always trusted.
        """
        if not (isinstance(threshold, Real) and float(threshold) >= 0):
            raise InputError(f"threshold must be a number from 0 up, not {threshold!r}.")
        known = self.settings.get("known_targets", ())
        is_known = np.array([name in known for name in self.fit.data.variables])
        return self._class_with(is_known | (self.fit.intervention_strengths.to_numpy() > threshold))

    def parent_sets(self, response: Hashable) -> set[frozenset[Hashable]]:
        """Every set of direct causes that `response` has in some member of the class."""
        return self.equivalence_class.parent_sets(response)

    def effect(self, cause: Hashable, outcome: Hashable) -> Effect:
        """The total effect of `cause` on `outcome`, allowing for the hidden causes."""
        fit = self.fit
        i, j = effect_ends(cause, outcome, fit.data.variables)
        layout, total = fit._estimate.layout, along_paths(fit._parameters)
        slopes = total[i, layout.causes] * total[layout.effects, j]
        variance = slopes @ fit._covariance[: layout.n_edges, : layout.n_edges] @ slopes
        value = total[i, j]
        members = over_class(fit._parameters, self.equivalence_class._parent_index_sets(i), i, j)
        values = [value, *(other for other in members if abs(other - value) > 1e-9)]
        unit = fit._moments.scale[j] / fit._moments.scale[i]
        numbers = unit * np.array([value, min(values), max(values), np.sqrt(max(variance, 0))])
        return Effect(fit.data.variables[i], fit.data.variables[j], *numbers.tolist())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file that `load` reads back."""
        write_archive(path, "result", result_contents(self))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the graph as .gml, .graphml or .dot, or its edges as .csv, .tsv or .xlsx."""
        graph = self.dag
        nx.set_node_attributes(graph, {name: name in self.targets for name in graph}, "target")
        for edge in self.edges.to_dict("records"):
            graph.edges[edge.pop("cause"), edge.pop("effect")].update(edge)
        write_graph(graph, path)

    def _summary(self) -> Summary:
        return of_result(self)

    def _class_with(self, targets: np.ndarray) -> EquivalenceClass:
        dag, variables = self.fit._structure.dag, self.fit.data.variables
        return EquivalenceClass._from_arrays(dag, targets, variables, self._forbidden)
