"""Other people's experiments with a known truth, and how an answer on them is graded.

`ut.datasets` has the light tunnel and the proteins. The rest are the folders under
$UTLVCE_PM_DATA/gene_networks, dream4 and screens. Each has a data.csv with an
`environment` column, and a truth.json with `baseline`, `targets` by environment, and `edges`.
"""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import utlvce_pm as ut

Edge = tuple[Hashable, Hashable]

# What each reagent is meant to act on. Most change a protein's activity and not its amount.
_REAGENTS = {
    "cd3cd28+aktinhib": ["AKT"],
    "cd3cd28+g0076": ["PKC"],
    "cd3cd28+ly": ["PIP3"],
    "cd3cd28+psitect": ["PIP2"],
    "cd3cd28+u0126": ["MEK"],
    "b2camp": ["PKA"],
    "pma": ["PKC"],
}


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    data: pd.DataFrame
    baseline: Hashable
    targets: dict[Hashable, list[Hashable]]
    edges: frozenset[Edge]

    @property
    def variables(self) -> list[Hashable]:
        return list(self.data.columns.drop("environment"))

    def edge_f1(self, found: Iterable[Edge]) -> float:
        """Over the variables that were measured."""
        true, found = {edge for edge in self.edges if {*edge} <= {*self.variables}}, set(found)
        return 2 * len(true & found) / (len(true) + len(found)) if true else np.nan

    def named_rightly(self, guesses: pd.Series) -> str:
        """Of the conditions whose target was measured, how many the guess has right."""
        present, variables = set(self.data["environment"]), set(self.variables)
        known = [e for e, hit in self.targets.items() if e in present and variables & set(hit)]
        return f"{sum(guesses.get(e) in self.targets[e] for e in known)} of {len(known)}"

    def largest_changes(self) -> pd.Series:
        """In each condition, the variable whose mean moved most, in the baseline's spread."""
        groups = self.data.groupby("environment")
        if self.baseline is None:  # the values are changes
            means = groups.mean()
            noise = (groups.std().pow(2).mean() ** 0.5).fillna(means.std())  # without replicates
            return (means / noise).abs().fillna(0).idxmax(axis=1)
        centres, spread = groups.mean(), groups.std().loc[self.baseline]
        return ((centres - centres.loc[self.baseline]) / spread).abs().idxmax(axis=1)


def directed_edges(result: ut.Result) -> list[Edge]:
    edges = result.edges.query("directed")
    return list(zip(edges["cause"], edges["effect"], strict=True))


def simulated(name: str, truth: ut.simulate.Simulation) -> Study:
    targets = truth.interventions.groupby("environment")["variable"].agg(list).to_dict()
    return Study(name, truth.data, truth.baseline, targets, frozenset(truth.graph.edges))


def light_tunnel() -> Iterator[Study]:
    data = ut.datasets.light_tunnel().rename(columns={"condition": "environment"})
    edges = frozenset(ut.datasets.light_tunnel_graph().edges)
    yield Study("light tunnel", data, "reference", ut.datasets.light_tunnel_targets(), edges)


def tunnel_subsets() -> Iterator[Study]:
    (whole,) = light_tunnel()
    data, condition = whole.data, whole.data["environment"]
    groups = data.groupby("environment", sort=False)
    subsets = {
        "colour conditions": data[~condition.str.startswith("t_")],
        "strong conditions": data[condition.str.contains("reference|strong")],
        "a fifth of the rows": groups.sample(frac=0.2, random_state=0),
        "no LEDs": data.drop(columns=data.filter(regex="^l_").columns),
        **{f"{colour} hidden": data.drop(columns=colour) for colour in ("red", "green", "blue")},
    }
    for name, subset in subsets.items():
        yield replace(whole, name=f"light tunnel, {name}", data=subset)


def proteins() -> Iterator[Study]:
    data = ut.datasets.proteins(log=True).rename(columns={"condition": "environment"})
    edges = frozenset(ut.datasets.protein_graphs()["Consensus"].edges)
    yield Study("log proteins", data, "cd3cd28", dict(_REAGENTS), edges)


def folders(kind: str) -> Iterator[Study]:
    root = os.environ.get("UTLVCE_PM_DATA")
    files = sorted(Path(root, kind).glob("*/truth.json")) if root else []
    if not files:
        print(f"Skipped: $UTLVCE_PM_DATA has no {kind}/*/truth.json.", file=sys.stderr)
    for file in files:
        truth, data = json.loads(file.read_text()), pd.read_csv(file.with_name("data.csv"))
        edges = frozenset(map(tuple, truth["edges"] or ()))
        yield Study(f"{kind}/{file.parent.name}", data, truth["baseline"], truth["targets"], edges)


STUDIES = {
    "light-tunnel": light_tunnel,
    "gene-networks": lambda: folders("gene_networks"),
    "proteins": proteins,
    "screens": lambda: folders("screens"),
    "dream4": lambda: folders("dream4"),
    "tunnel-subsets": tunnel_subsets,
}
