"""`Result`: what a search or a selection found."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.coerce import index_of, to_digraph
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.files import write_graph
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, VARIANCE
from utlvce_pm._graphs.loops import irreversible, settled_in_loops
from utlvce_pm._results import wording
from utlvce_pm._results.archive import write_archive
from utlvce_pm._results.effect import Effect
from utlvce_pm._results.explanation import explanation
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.fit_check import FitCheck
from utlvce_pm._results.prediction import Predictor
from utlvce_pm._results.schema import Contents, fit_contents, fit_from, table_contents, table_from
from utlvce_pm._results.suggestions import by_open_directions
from utlvce_pm._results.summary import Summarised, Summary
from utlvce_pm._results.table_files import write_table
from utlvce_pm._results.wording import STRONG
from utlvce_pm._version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """A graph, its interventions and its hidden causes. Made by `discover` and `select`.

    Attributes
    ----------
    fit
        The parameters of `graph`.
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
    _steps: pd.DataFrame | None = field(default=None, kw_only=True)

    @classmethod
    def from_fit(cls, fit: Fit) -> Result:
        """A given graph as a result, for its class, its effects, its predictions and its files."""
        if not isinstance(fit, Fit):
            raise InputError(f"Expected the Fit that ut.fit returns, not a {type(fit).__name__}.")
        return cls._of_fit(fit)

    @classmethod
    def _of_fit(cls, fit: Fit, **settings: Any) -> Result:
        forbidden = np.eye(len(fit.data.variables), dtype=bool)
        return cls(fit, forbidden, {"method": "fit", **settings})

    @property
    def dag(self) -> nx.DiGraph:
        """One member of the equivalence class, over all variables. It is always acyclic.

        Without loops it equals `graph`. With them it leaves out each edge that would close a cycle
        with stronger ones, by standardised weight.
        """
        return to_digraph(self._dag, self.fit.data.variables)

    @property
    def graph(self) -> nx.DiGraph:
        """Every edge, over all variables. It may have loops."""
        return self.fit.graph

    @property
    def loops(self) -> list[frozenset[Hashable]]:
        """The sets of variables that feed back on each other; empty for a DAG."""
        return self.fit.loops

    @property
    def confounded_pairs(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of variables that share a hidden cause of their own."""
        return self.fit.confounded_pairs

    @property
    def targets(self) -> frozenset[Hashable]:
        """The variables that were disturbed in some environment."""
        return self.fit.targets

    @property
    def interventions(self) -> pd.DataFrame:
        """One row for each disturbed (environment, variable); an environment's largest first.

        `kind` is "mean", "variance", "gain" or "cut". `mean_shift` is the direct change of the
        mean, in the variable's units; `variance_ratio` that of its own noise; and `gain` the factor
        on all that acts on it. `size` sums these up, in standard deviations of the variable.
        `evidence` is roughly twice the log likelihood ratio against an untouched pair.
        """
        return self.fit.interventions

    @property
    def negligible_interventions(self) -> pd.DataFrame:
        """Departures that are significant but tiny, where the model is only approximate."""
        return self.fit._table(self.fit._disturbances.negligible)

    @property
    def steps(self) -> pd.DataFrame:
        """One row for each stage of the default search: `step`, the `log_posterior` of the best
        model that it proposed, whether that was `accepted`, and its `seconds`. Empty without one.
        """
        if self._steps is None:
            return pd.DataFrame(columns=["step", "log_posterior", "accepted", "seconds"])
        return self._steps.copy()

    @property
    def check(self) -> FitCheck:
        """How well the model describes the data."""
        return self.fit.check

    @property
    def n_latents(self) -> int:
        """The number of hidden causes."""
        return self.fit.n_latents

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning about the data or the model, as text."""
        return self.fit.warnings

    @cached_property
    def equivalence_class(self) -> EquivalenceClass:
        """All the DAGs that fit equally well and obey the background knowledge.

        Where there are loops it is the class of `dag`, and keeps every edge at a loop as it is.
        """
        structure = self.fit._structure
        if not self.fit._disturbances.negligible.any():
            return self._class_with(structure.interventions)
        # A negligible departure makes no target, but it does rule some graphs out.
        pattern = self._class_with(structure.interventions)._pattern
        return self._class_with(self.fit._disturbances.reported, pattern.T & ~pattern)

    @property
    def edges(self) -> pd.DataFrame:
        """The edges of `graph` with their weights. `directed` is false where the class disagrees,
        and in a loop where no condition tells the two ends apart."""
        directed, at = ~self.equivalence_class._pattern.T, self.fit.data.variables.index
        for (cause, effect), is_settled in self._loop_edges.items():
            directed[at(cause), at(effect)] = is_settled
        return self.fit._edges(directed)

    def conservative_class(self, threshold: float = STRONG) -> EquivalenceClass:
        """The larger class that trusts only the targets whose strength xi exceeds `threshold`.

        A false target fixes directions that the data do not. Known targets are always trusted, and
        a shift of mean counts with the square of its size.
        """
        if not (isinstance(threshold, Real) and float(threshold) >= 0):
            raise InputError(f"threshold must be a number from 0 up, not {threshold!r}.")
        known = self.settings.get("known_targets", ())
        is_known = np.array([name in known for name in self.fit.data.variables])
        strengths, found = self.fit.intervention_strengths.to_numpy(), self.fit._disturbances
        if not self.fit._variant.by_pair:
            return self._class_with(
                self.fit._structure.interventions * (is_known | (strengths > threshold))
            )
        moved = np.where(found.reported & MEAN > 0, found.sizes**2, 0).max(axis=0)
        stated = [name for _, name in self.settings.get("known_interventions", ())]
        is_known |= [name in stated for name in self.fit.data.variables]
        return self._class_with(
            found.reported * (is_known | (np.maximum(strengths, moved) > threshold))
        )

    def parent_sets(self, response: Hashable) -> set[frozenset[Hashable]]:
        """Every set of direct causes that `response` has in some member of the class."""
        sets = self.equivalence_class.parent_sets(response)
        j = index_of(response, self.fit.data.variables, "response")
        left_out = np.flatnonzero(self.fit._structure.graph[:, j] & ~self._dag[:, j])
        return {each.union(self.fit.data.variables[i] for i in left_out) for each in sets}

    def effect(self, cause: Hashable, outcome: Hashable) -> Effect:
        """The total effect of `cause` on `outcome`, allowing for the hidden causes.

        With loops it is the change at equilibrium, while `cause` is held at its new value.
        """
        return self._predictor.effect(cause, outcome)

    def predict(self, moves: Mapping[Any, float], probability: float = 0.95) -> pd.DataFrame:
        """What happens to every variable's mean if some are moved, as in `{"A": -1.0}`.

        Each named variable ends up moved by just that amount, in the units of the fitted data, and
        the system is otherwise untouched. `change` is the estimate for `graph`. `lower` and `upper`
        span the confidence interval of every member of the class, given the skeleton.
        """
        return self._predictor.table(moves, probability)

    def explain(self, rows: Any) -> pd.DataFrame:
        """What one new condition disturbed directly, the likeliest variable first.

        `rows` is a table, an array or a file's path, and is transformed as the fitted data were.
        The columns are those of `interventions` without `environment`. What only follows from
        upstream changes, the hidden causes or drift is not listed, so the table may be empty.
        """
        return explanation(self.fit, self.equivalence_class, rows)

    def suggest_experiments(self) -> pd.DataFrame:
        """The variables, ranked by how many open directions disturbing each alone would settle.

        `settled` is the mean over the members of the class, and `at_least` the least. Among equals,
        variables that were never `disturbed` come first, and then those with more edges.
        """
        return by_open_directions(self.equivalence_class)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file that `load` reads back."""
        write_archive(path, "result", self._contents())

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the graph as .gml, .graphml or .dot, or its edges as .csv, .tsv or .xlsx."""
        graph = self.graph
        for name, others in nx.Graph(self.confounded_pairs).adjacency():
            graph.nodes[name]["confounded_with"] = "; ".join(map(str, others))
        nx.set_node_attributes(graph, {name: name in self.targets for name in graph}, "target")
        for name, rows in self.interventions.groupby("variable", sort=False):
            hits = zip(rows["environment"], rows["kind"], strict=True)
            graph.nodes[name]["disturbed_in"] = "; ".join(f"{e} ({kind})" for e, kind in hits)
        for edge in self.edges.to_dict("records"):
            graph.edges[edge.pop("cause"), edge.pop("effect")].update(edge)
        write_graph(graph, path)

    def export_interventions(self, path: str | os.PathLike[str]) -> None:
        """Write `interventions` as .csv, .tsv or .xlsx. No name becomes a spreadsheet formula."""
        write_table(self.interventions, path)

    @cached_property
    def _dag(self) -> np.ndarray:
        return self.fit._acyclic(self._forbidden)  # the reverse of a required edge goes first

    @cached_property
    def _loop_edges(self) -> dict[tuple[Hashable, Hashable], bool]:
        fit, states = self.fit, self.fit._disturbances.reported
        states = states * ((states != MEAN) | (fit.drift is not None))
        return settled_in_loops(fit._structure.graph, states, self._forbidden, fit.data.variables)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.fit, self.equivalence_class)

    def _summary(self) -> Summary:
        fit, edges, size = self.fit, self.edges, self.equivalence_class.size
        n_open, kind = int((~edges["directed"]).sum()), "graph" if self.loops else "DAG"
        members = f"{size:,}" if size < 10**12 else f"about 10^{round(math.log10(size))}"
        facts = [
            *wording.data_facts(fit.data),
            (
                "Edges",
                f"{len(edges)}: {len(edges) - n_open} directed, {n_open} with an open direction",
            ),
            ("Class", f"{members} {kind}s fit equally well" if size > 1 else f"a single {kind}"),
            *fit._facts(),
        ]
        sections = [wording.edges_section(edges), *fit._sections()]
        if self.candidates is not None and len(self.candidates) > 1:
            sections.append(wording.candidates_section(self.candidates))
        return Summary("UT-LVCE result", facts, sections, self.warnings, fit.data.variables)

    def _contents(self) -> Contents:
        return {
            "package_version": self.version,
            "settings": self.settings,
            **fit_contents(self.fit),
            "forbidden": self._forbidden,
            "candidates": table_contents(self.candidates),
            "pruning_path": table_contents(self.pruning_path),
            "steps": table_contents(self._steps),
        }

    @classmethod
    def _from_contents(cls, saved: Contents, version: int) -> Result:
        fit = fit_from(saved, version)
        if saved["forbidden"].shape != fit._structure.graph.shape:
            raise ValueError("The arrays disagree about their sizes.")
        tables = (
            table_from(saved["candidates"], "candidate"),
            table_from(saved["pruning_path"], "step"),
        )
        steps = table_from(saved["steps"], None) if version > 2 else None
        others = saved["forbidden"], saved["settings"], *tables, saved["package_version"]
        return cls(fit, *others, _steps=steps)

    def _class_with(
        self, states: np.ndarray, ruled_out: np.ndarray | bool = False
    ) -> EquivalenceClass:
        fit, forbidden = self.fit, self._forbidden | ruled_out
        dag, variables = self._dag, fit.data.variables
        if not fit._structure.is_recursive:
            forbidden = (
                forbidden | irreversible(fit._structure.graph, fit._structure.pairs)
            ) & ~dag
        if not fit._variant.by_pair:
            targets = np.asarray(states.any(axis=0))
            return EquivalenceClass._from_arrays(dag, targets, variables, forbidden)
        states = _as_distinguishable(states, dag, fit.n_latents > 0)
        if fit.drift is None:  # every mean is free, so a known shift of one tells nothing
            states[states == MEAN] = 0
        no_targets = np.zeros(len(dag), dtype=bool)
        return EquivalenceClass._from_arrays(
            dag, no_targets, variables, forbidden, states, fit.n_latents > 0
        )


def _as_distinguishable(states: np.ndarray, dag: np.ndarray, has_latents: bool) -> np.ndarray:
    """Rewrite the states that the data cannot tell from others, so that they direct no edge."""
    states = states.copy()
    # With nothing to be cut off from, a cut is just a change of mean and variance.
    for root in np.flatnonzero(~dag.any(axis=0) & (not has_latents)):
        for child in np.flatnonzero(dag[root]):
            alike = (states[:, root] & VARIANCE > 0) & (states[:, child] & (GAIN | CUT) > 0)
            states[alike, root] = states[alike, child]
    return states
