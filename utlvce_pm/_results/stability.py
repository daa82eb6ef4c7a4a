"""`Stability`: how often each edge and intervention is found again in part of the rows."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._results.archive import write_archive
from utlvce_pm._results.consensus import consensus_of, write_consensus
from utlvce_pm._results.posterior_wording import WORTH_SHOWING, edges_section, latents_fact
from utlvce_pm._results.result import Result
from utlvce_pm._results.schema import Contents
from utlvce_pm._results.summary import Section, Summarised, Summary
from utlvce_pm._results.tables import axis
from utlvce_pm._results.wording import counted, data_facts, named


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Summarised):
    """The share of subsamples in which `discover` finds each thing. Made by `stability`.

    Attributes
    ----------
    result
        The answer on all rows, as `discover` gives it.
    settings
        The seed and options that produced the frequencies.
    warnings
        Every warning about all rows, the model or the resampling, as text.
    """

    result: Result
    _edges: np.ndarray  # (cause, effect), the mean over subsamples and the members of their classes
    _disturbed: np.ndarray  # (subsample, environment, variable)
    _n_latents: np.ndarray  # (subsample,)
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    # (3, variable, variable): edges both ways; on a diagonal, being in a loop; confounded pairs.
    _relations: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def edge_frequency(self) -> pd.DataFrame:
        """How often the row is a direct cause of the column. An open edge is shared out."""
        return self.result.fit._by_edge(self._edges)

    @property
    def adjacency_frequency(self) -> pd.DataFrame:
        """How often there is an edge in either direction."""
        either = self._edges + self._edges.T - self._relation(0)
        return self.result.fit._by_edge(np.minimum(np.round(either, 12), 1))

    @property
    def loop_frequency(self) -> pd.Series:
        """How often each variable lies in a loop."""
        variables = axis(self.result.fit.data.variables, "variable")
        return pd.Series(self._relation(1).diagonal(), variables, name="frequency", copy=True)

    @property
    def confounding_frequency(self) -> pd.DataFrame:
        """How often the two variables share a hidden cause of their own."""
        return self.result.fit._by_edge(self._relation(2)).rename_axis(index=None, columns=None)

    @property
    def intervention_frequency(self) -> pd.DataFrame:
        """How often the environment (row) is found to disturb the variable (column) directly."""
        data = self.result.fit.data
        axes = axis(data.names, "environment"), axis(data.variables, "variable")
        return pd.DataFrame(self._disturbed.mean(axis=0), *axes)

    @property
    def target_frequency(self) -> pd.Series:
        """How often each variable is found to be disturbed somewhere."""
        variables = axis(self.result.fit.data.variables, "variable")
        return pd.Series(self._disturbed.any(axis=1).mean(axis=0), variables, name="frequency")

    @property
    def latent_frequency(self) -> pd.Series:
        """How often each number of hidden causes is chosen."""
        counts = self.settings["n_latents"]
        shares = [np.mean(self._n_latents == count) for count in counts]
        return pd.Series(shares, axis(counts, "n_latents"), name="frequency")

    def consensus(self, threshold: float = 0.5) -> nx.DiGraph:
        """As `Posterior.consensus`, with `frequency` for `probability` in the attributes' names.

        It is a DAG, so it leaves out the least frequent edge of a loop.
        """
        most_parents = self.settings.get("max_in_degree")
        return consensus_of(
            self._edges, self.target_frequency, threshold, most_parents, "frequency"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file that `load` reads back."""
        write_archive(path, "stability", self._contents())

    def export(self, path: str | os.PathLike[str], threshold: float = 0.5) -> None:
        """Write the consensus graph, in the formats of `Result.export`."""
        write_consensus(self.consensus(threshold), path)

    def _relation(self, which: int) -> np.ndarray:
        return 0 * self._edges if self._relations is None else self._relations[which]

    def _contents(self) -> Contents:
        return {
            "result": self.result._contents(),
            "edges": self._edges,
            "relations": self._relations,
            "disturbed": self._disturbed,
            "n_latents": self._n_latents,
            "settings": self.settings,
            "warnings": list(self.warnings),
        }

    @classmethod
    def _from_contents(cls, saved: Contents, version: int) -> Stability:
        result = Result._from_contents(saved["result"], version)
        edges, disturbed, n_latents = saved["edges"], saved["disturbed"], saved["n_latents"]
        m, p = result.fit.data.means.shape
        if (edges.shape, disturbed.shape) != ((p, p), (*n_latents.shape, m, p)):
            raise ValueError("The arrays disagree about their sizes.")
        others = saved["settings"], tuple(saved["warnings"])
        return cls(result, edges, disturbed, n_latents, *others, _relations=saved.get("relations"))

    def _summary(self) -> Summary:
        data, count = self.result.fit.data, counted(len(self._n_latents), "subsample")
        facts = [
            *data_facts(data),
            ("Resampling", f"{count} of {self.settings['fraction']:.0%} of the rows"),
            latents_fact(self.latent_frequency),
        ]
        names, pairs = data.variables, np.triu(self._relation(2))
        if len(looped := self.loop_frequency[self.loop_frequency >= WORTH_SHOWING]):
            facts.append(("In a loop", named(f"{j} ({share:.0%})" for j, share in looped.items())))
        if len(shown := np.argwhere(pairs >= WORTH_SHOWING)):
            listed = (f"{names[a]} <-> {names[b]} ({pairs[a, b]:.0%})" for a, b in shown)
            facts.append(("Confounded pairs", named(listed)))
        sections = [
            edges_section(self._edges, names, "frequency", self._relation(0)),
            self._interventions_section(),
        ]
        return Summary("UT-LVCE stability", facts, sections, self.warnings, data.variables)

    def _interventions_section(self) -> Section:
        data, shares = self.result.fit.data, self._disturbed.mean(axis=0)
        kinds = {row[:2]: row[2] for row in self.result.interventions.itertuples(index=False)}
        e, j = np.nonzero(shares >= WORTH_SHOWING)
        order = np.lexsort((-shares[e, j], e))
        strengths = shares[e, j][order]
        pairs = [(data.names[e[k]], data.variables[j[k]]) for k in order]
        rows = [
            (*map(str, pair), kinds.get(pair, "not found"), f"{share:.2f}")
            for pair, share in zip(pairs, strengths, strict=True)
        ]
        note = f"{'Those' if rows else 'None'} with a frequency of {WORTH_SHOWING} or more."
        header = "environment", "variable", "on all rows", "frequency"
        return Section(
            "Interventions", note, header, rows, 3, strengths, [pair[1:] for pair in pairs]
        )
