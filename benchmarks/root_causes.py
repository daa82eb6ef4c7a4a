"""Name the root cause of faults injected into running services, beside `dowhy.gcm` and pandas.

The studies are the folders under $UTLVCE_PM_DATA/services, laid out as `studies` describes.
`discover` sees all of a study's rows. `explain` and gcm are fitted to its calm period alone.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import pandas as pd
from dowhy import gcm

import utlvce_pm as ut
from harness import Row, show
from questions import ENV, blamed_by_gcm
from studies import Study, folders

Lists = dict[Hashable, list[Hashable]]  # by fault, the likeliest cause first
OPTIONS = {"serial": True, "missing": "model"}


def cases(study: Study) -> Iterator[Study]:
    """A column `case` divides a study into faults that each have a calm period of their own."""
    if "case" not in study.data:
        yield study
        return
    for _, rows in study.data.groupby("case"):
        yield replace(study, data=rows.drop(columns="case"))


def periods(study: Study) -> tuple[pd.DataFrame, dict[Hashable, pd.DataFrame]]:
    rows = {name: part.drop(columns=ENV) for name, part in study.data.groupby(ENV)}
    return rows.pop(study.baseline), rows


def by_discover(study: Study) -> Lists:
    hits = ut.discover(study.data, ENV, baseline=study.baseline, **OPTIONS).interventions
    return {fault: list(hits.variable[hits[ENV] == fault]) for fault in periods(study)[1]}


def by_explain(study: Study) -> Lists:
    calm, faults = periods(study)
    result = ut.discover(calm, **OPTIONS)
    return {fault: list(result.explain(rows).variable) for fault, rows in faults.items()}


def most_anomalous(dag: nx.DiGraph, old: pd.DataFrame, new: pd.DataFrame, outcome: Any) -> Any:
    """With linear mechanisms, for the row in which the outcome is furthest from usual."""
    gcm.config.disable_progress_bars()
    gcm.config.set_default_n_jobs(1)
    gcm.util.general.set_random_seed(0)
    model = gcm.InvertibleStructuralCausalModel(nx.DiGraph(dag))
    for node, parents in dag.pred.items():
        linear = gcm.AdditiveNoiseModel(gcm.ml.create_linear_regressor())
        model.set_causal_mechanism(node, linear if parents else gcm.EmpiricalDistribution())
    gcm.fit(model, old)
    worst = new.loc[[(new[outcome] - old[outcome].mean()).abs().idxmax()]]
    shares = gcm.attribute_anomalies(model, outcome, worst)
    return max(shares, key=lambda name: shares[name][0])


def by_gcm(blame: Callable[..., Any], study: Study) -> Lists:
    """It gets the published call graph, or else ours, and explains the largest change of mean."""
    calm, faults = periods(study)
    dag = nx.DiGraph(sorted(study.edges)) if study.edges else ut.discover(calm, **OPTIONS).dag
    dag.add_nodes_from(study.variables)
    usual, spread = calm.mean().dropna(), calm.std().clip(lower=study.data[list(calm)].std() / 100)
    lists = {}
    for fault, rows in faults.items():
        symptom = ((rows.mean() - usual).abs() / spread.where(spread > 1e-9)).idxmax()
        upstream = dag.subgraph(usual.index.intersection([symptom, *nx.ancestors(dag, symptom)]))
        lists[fault] = [blame(upstream, calm.fillna(usual), rows.fillna(usual), symptom)]
    return lists


def by_largest_change(study: Study) -> dict[str, Lists]:
    """The variable whose mean moved most, in each of three units."""
    values, labels = study.data[study.variables], study.data[ENV]
    values = values.loc[:, values.std() > 0]
    values = (values - values.mean()) / values.std()
    means, noise = values.groupby(labels).mean(), values[labels == study.baseline].std()
    change, unusual = (means - means.loc[study.baseline]).abs(), (means - means.median()).abs()
    scaled = {
        "the calm period": change / noise.where(noise > 1e-9),
        "all rows": change,
        "the periods' means": unusual / unusual.median().clip(lower=1e-9),
    }
    return {
        f"largest change, over the spread of {unit}": {
            fault: [name] for fault, name in table.fillna(0).idxmax(axis=1).items()
        }
        for unit, table in scaled.items()
    }


METHODS = {
    "discover": by_discover,
    "explain": by_explain,
    "gcm.distribution_change": partial(by_gcm, blamed_by_gcm),
    "gcm.attribute_anomalies": partial(by_gcm, most_anomalous),
}


def outcomes(methods: list[str]) -> Iterator[Row]:
    for study in folders("services"):
        for case in cases(study):
            answers = {name: METHODS[name](case) for name in methods} | by_largest_change(case)
            for method, lists in answers.items():
                for fault in periods(case)[1]:
                    names, true = lists[fault], set(study.targets[fault])
                    yield {
                        "study": study.name,
                        "method": method,
                        "first": bool(true & set(names[:1])),
                        "listed": bool(true & set(names)),
                        "length": len(names),
                    }


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--methods", nargs="*", choices=METHODS, default=list(METHODS))
    warnings.simplefilter("ignore")
    found = pd.DataFrame(outcomes(arguments.parse_args().methods))
    if len(found):
        groups = pd.concat([found, found.assign(study="all")]).groupby(["method", "study"])
        table = groups[["first", "listed"]].sum().assign(faults=groups.size())
        show("Root causes", table.assign(**{"median list": groups["length"].median()}))
