"""Refit a result to the rows that a refuter has altered, with edges to take the change up."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import networkx as nx
import numpy as np
import pandas as pd
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

import utlvce_pm as ut
from utlvce_dowhy._frames import describing, fitted_to
from utlvce_dowhy._graph import Source
from utlvce_dowhy._names import spelt_as

Edges = list[tuple[Hashable, Hashable]]


def fingerprint(frame: pd.DataFrame, variables: Sequence[Hashable]) -> np.ndarray:
    """A number for each column that changes when its values or their order do."""
    columns = [spelt_as(name, frame.columns, "the DataFrame") for name in variables]
    return np.cos(np.arange(len(frame))) @ frame[columns].apply(
        pd.to_numeric, errors="coerce"
    ).fillna(0).to_numpy(dtype=float)


def effect_in(
    frame: pd.DataFrame,
    source: Source,
    ends: tuple[Hashable, Hashable],
    estimand: IdentifiedEstimand,
    altered: set[Hashable],
) -> ut.Effect:
    """`ends` are the cause and the outcome in the result. `estimand` may name other columns.

    `altered` are the variables whose values differ from those of the original estimate.
    """
    result, (cause, outcome) = source.answer, ends
    treatment, response = estimand.treatment_variable[0], estimand.outcome_variable[0]
    column_of = {name: name for name in result.fit.data.variables} | {cause: treatment}
    others = describing(result.fit.data)
    known = {*map(str, [*column_of, *others]), str(source.environment)}
    covariates = _covariates(estimand)

    common_causes = [name for name in covariates if name not in known]
    edges: Edges = [(name, end) for name in common_causes for end in ends]
    column_of |= {name: name for name in common_causes}
    if str(response) != str(outcome):
        # A dummy outcome joins as a new variable, since the real one may have effects of its own.
        # DoWhy makes it from the treatment, the real outcome and the covariates.
        inputs = [name for name in column_of if name in ends or str(name) in covariates]
        edges += [(name, response) for name in inputs]
        column_of[response] = outcome = response
    elif altered and altered <= set(ends) and len(column_of) > 2:
        edges += _for_an_unobserved_cause(result.graph, cause, outcome)

    columns = {n: frame[spelt_as(c, frame.columns, "the DataFrame")] for n, c in column_of.items()}
    if columns[cause].nunique() == 1:  # DoWhy's default placebo is a column of zeros
        return ut.Effect(cause, outcome, 0.0, 0.0, 0.0, 0.0, over_class=((0.0, 0.0),))
    if source.environment is not None:
        columns[source.environment] = frame[source.environment]
    columns |= {name: frame[spelt_as(name, frame.columns, "the DataFrame")] for name in others}
    table = pd.DataFrame(columns)
    return fitted_to(table, source.environment, list(column_of), result, edges).effect(
        cause, outcome
    )


def _covariates(estimand: IdentifiedEstimand) -> list[str]:
    """A refuter files its column under the estimand's latest method, which need not be ours."""
    sets = [
        *(estimand.backdoor_variables or {}).values(),
        *(estimand.general_adjustment_variables or {}).values(),
        estimand.instrumental_variables,
    ]
    return list(dict.fromkeys(str(name) for names in sets for name in names or ()))


def _for_an_unobserved_cause(graph: nx.DiGraph, cause: Hashable, outcome: Hashable) -> Edges:
    """It was added to these two columns alone, so only an edge between them can show its bias."""
    if nx.has_path(graph, outcome, cause) and not nx.has_path(graph, cause, outcome):
        raise ut.InputError(
            f"Only the columns {cause!r} and {outcome!r} were altered, as by an added common "
            f"cause. But in this graph {outcome!r} comes before {cause!r}, so the estimate is zero "
            "whatever is added. Refute the effect in the other direction instead."
        )
    return [(cause, outcome)]
