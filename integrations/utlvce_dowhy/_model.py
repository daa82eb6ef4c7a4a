"""`causal_model` and `estimate_effect`: from a DataFrame to a DoWhy estimate."""

from __future__ import annotations

import copy
import logging
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import networkx as nx
import pandas as pd
from dowhy import CausalModel
from dowhy.causal_estimator import CausalEstimate
from dowhy.causal_identifier import EstimandType
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

import utlvce_pm as ut
from utlvce_dowhy._estimator import METHOD, with_latent_estimand
from utlvce_dowhy._frames import (
    check_options,
    checked_frame,
    environment_column,
    same_rows,
    statistics,
)
from utlvce_dowhy._graph import KEY, Source, best_result, source_of, to_graph
from utlvce_dowhy._hooks import register_estimator
from utlvce_dowhy._registry import get_method
from utlvce_pm._data.names import positions
from utlvce_pm._errors import listing


def causal_model(
    df: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable,
    environment: Hashable | None = None,
    *,
    result: Any = None,
    method: str = "discover",
    hidden: bool = True,
    columns: Iterable[Hashable] | None = None,
    **options: Any,
) -> CausalModel:
    """A `CausalModel` on the discovered graph. Estimate with `method_name="utlvce.latent_scm"`.

    Parameters
    ----------
    df, environment, columns
        The rows, the column that names their environments, and the variables (by default, the
        other columns). The model sees every column name as text.
    result
        An existing `Result`, `Posterior` or `Fit`, to use instead of discovering.
    method, **options
        A name from `list_methods`, and its options, such as `seed` or `n_latents`.
    hidden
        As in `to_graph`.
    """
    frame, is_given = checked_frame(df), result is not None
    check_options(options)
    treatment, outcome = _one_name(treatment, "treatment"), _one_name(outcome, "outcome")
    if result is None:
        data = statistics(frame, environment, columns)
        positions([treatment, outcome], data.variables, "treatment and outcome")
        result = get_method(method)(data, **options)
    elif options or columns is not None or method != "discover":
        raise ut.InputError("With result= nothing is discovered. Leave the other options out.")
    elif environment is None and (best := best_result(result)) is not None:
        environment = environment_column(frame, best.fit.data)

    graph = nx.relabel_nodes(to_graph(result, treatment, outcome, hidden=hidden), str)
    frame = frame.rename(columns=str)
    environment = None if environment is None else str(environment)
    _check_columns(graph, frame, environment)
    positions([treatment, outcome], [name for name in graph if name in frame], "the question")
    if is_given and (best := best_result(result)) is not None:
        _check_rows(frame, environment, best.fit.data)
    graph.graph[KEY] = Source(result, environment)
    register_estimator()
    with _expected_complaints_silenced():
        return _LatentModel(frame, str(treatment), str(outcome), graph=graph)


def estimate_effect(model: CausalModel, **options: Any) -> CausalEstimate:
    """The UT-LVCE estimate for a model from `causal_model`, or after `learn_graph`.

    It skips DoWhy's search for adjustment sets. The options are those of
    `CausalModel.estimate_effect`. Refuters take `estimate.target_estimand`.
    """
    register_estimator()
    bare = IdentifiedEstimand(
        None, model._treatment, model._outcome, EstimandType.NONPARAMETRIC_ATE
    )
    return model.estimate_effect(with_latent_estimand(bare, source_of(model)), METHOD, **options)


class _LatentModel(CausalModel):
    def identify_effect(self, *arguments: Any, **options: Any) -> Any:
        is_default = len(arguments) < 2 and options.get("method_name", "default") == "default"
        model: Any = self._on_ancestors() if is_default else self
        estimand = CausalModel.identify_effect(model, *arguments, **options)
        self.identifier = model.identifier
        total_effects = (None, EstimandType.NONPARAMETRIC_ATE)  # None where no path leads
        if isinstance(estimand, IdentifiedEstimand) and estimand.estimand_type in total_effects:
            return with_latent_estimand(estimand, source_of(self))
        return estimand

    def estimate_effect(
        self, identified_estimand: Any, method_name: str | None = None, *more: Any, **options: Any
    ) -> CausalEstimate:
        method_name = method_name or METHOD
        if method_name == METHOD and identified_estimand.no_directed_path:
            # DoWhy would answer 0 unasked, though other members of the class may have a path.
            identified_estimand.set_identifier_method(KEY)
            identified_estimand = copy.copy(identified_estimand)
            identified_estimand.no_directed_path = False
        return super().estimate_effect(identified_estimand, method_name, *more, **options)

    def _on_ancestors(self) -> CausalModel:
        """DoWhy tries subsets of all variables, though only ancestors can identify anything."""
        graph, ends = self._graph._graph, [*self._treatment, *self._outcome]
        kept = set(ends).union(*(nx.ancestors(graph, end) for end in ends))
        smaller = copy.copy(self)
        smaller.init_graph(graph.copy(), identify_vars=False)
        smaller._graph._graph.remove_nodes_from(set(graph) - kept)
        return smaller


def _one_name(given: Any, role: str) -> Hashable:
    if not isinstance(given, list):
        return given
    if len(given) != 1:
        raise ut.InputError(f"Name one {role}, not {given!r}. Make a model for each, with result=.")
    return given[0]


def _check_columns(graph: nx.DiGraph, frame: pd.DataFrame, environment: str | None) -> None:
    variables = [name for name, observed in graph.nodes(data="observed") if observed != "no"]
    if lacking := [name for name in variables if name not in frame.columns]:
        raise ut.InputError(f"The DataFrame lacks {listing(lacking)}. Pass the result's own data.")
    if environment is not None:
        positions([environment], [c for c in frame.columns if c not in graph], "environment")


def _check_rows(frame: pd.DataFrame, environment: str | None, fitted: ut.Environments) -> None:
    rows = statistics(frame, environment, list(map(str, fitted.variables)))
    if not same_rows(rows, fitted):
        message = (
            "These are not the rows that the result was fitted to, so the estimator will refit its "
            "graph to them. If the result was found on logarithms, pass the logarithms."
        )
        warnings.warn(message, ut.DataWarning, stacklevel=3)


@contextmanager
def _expected_complaints_silenced() -> Iterator[None]:
    """DoWhy takes hidden nodes, and the environment column outside the graph, for typing errors."""
    logger = logging.getLogger("dowhy.causal_model")

    def is_news(record: logging.LogRecord) -> bool:
        return not record.funcName.startswith("_warn_if_")

    logger.addFilter(is_news)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ variables are assumed unobserved")
            yield
    finally:
        logger.removeFilter(is_news)
