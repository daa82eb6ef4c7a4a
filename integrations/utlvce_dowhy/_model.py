"""`causal_model` and `estimate_effect`: from a DataFrame to a DoWhy estimate."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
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
    check_one_label,
    check_options,
    checked_frame,
    environment_column,
    fitted_to,
    has_fitted_values,
    statistics,
    taken_for_reading,
    with_labels_as_text,
)
from utlvce_dowhy._graph import KEY, Source, best_result, source_of, to_graph
from utlvce_dowhy._hooks import register_estimator
from utlvce_dowhy._latent_model import LatentModel
from utlvce_dowhy._names import listing, spelt_as
from utlvce_dowhy._registry import get_method

_OTHER_ROWS = (
    "These are not the rows that the result was fitted to, so the estimator will refit its graph "
    "to them. "
)
_OTHER_SCALE = (
    "The result was found on transformed values, and its estimator keeps to that scale. DoWhy's "
    "own estimators and refuters take the DataFrame as it is: pass them the transformed values."
)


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
        other columns). The model sees every column name, and the environments' labels, as text.
    result
        An existing `Result`, `Posterior` or `Fit`, to use instead of discovering.
    method, **options
        A name from `list_methods`, and its options, such as `baseline` or `n_latents`; also
        `covariates`, `serial`, `ranks` and `outliers`, as in `ut.Environments`.
    hidden
        As in `to_graph`.
    """
    frame, is_given = checked_frame(df), result is not None
    check_options(options)
    check_one_label(environment)
    treatment, outcome = _one_name(treatment, "treatment"), _one_name(outcome, "outcome")
    if result is None:
        data = statistics(frame, environment, columns, **taken_for_reading(options))
        for name in (treatment, outcome):
            spelt_as(name, data.variables, "treatment and outcome")
        result = get_method(method)(data, **options)
    elif options or columns is not None or method != "discover":
        raise ut.InputError("With result= nothing is discovered. Leave the other options out.")
    elif environment is None and (best := best_result(result)) is not None:
        environment = environment_column(frame, best.fit.data)

    frame = frame.rename(columns=str)
    if environment is not None:
        environment = spelt_as(environment, frame.columns, "environment")
    graph = to_graph(result, treatment, outcome, hidden=hidden, environment=environment)
    graph = nx.relabel_nodes(graph, str)
    _check_columns(graph, frame)
    for name in (treatment, outcome):
        spelt_as(name, [n for n in graph if n in frame and n != environment], "the question")
    if is_given and (best := best_result(result)) is not None:
        _check_rows(frame, environment, best)
    frame = with_labels_as_text(frame, environment, best_result(result))
    graph.graph[KEY] = Source(result, environment)
    register_estimator()
    with _expected_complaints_silenced():
        return LatentModel(frame, str(treatment), str(outcome), graph=graph)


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


def _one_name(given: Any, role: str) -> Hashable:
    if not isinstance(given, list):
        return given
    if len(given) != 1:
        raise ut.InputError(f"Name one {role}, not {given!r}. Make a model for each, with result=.")
    return given[0]


def _check_columns(graph: nx.DiGraph, frame: pd.DataFrame) -> None:
    variables = [name for name, observed in graph.nodes(data="observed") if observed != "no"]
    if lacking := [name for name in variables if name not in frame.columns]:
        raise ut.InputError(f"The DataFrame lacks {listing(lacking)}. Pass the result's own data.")


def _check_rows(frame: pd.DataFrame, environment: Hashable | None, result: ut.Result) -> None:
    fit, is_same = result.fit, False
    columns: list[Hashable] = list(map(str, fit.data.variables))
    if has_fitted_values(frame, environment, columns, fit):
        return
    with suppress(ut.InputError):  # only our own estimator needs the rows to suit the result
        is_same = fitted_to(frame, environment, columns, result) is result
    message = "" if is_same else _OTHER_ROWS
    if fit.data.transforms:
        message += _OTHER_SCALE
    if message:
        warnings.warn(message.strip(), ut.DataWarning, stacklevel=3)


@contextmanager
def _expected_complaints_silenced() -> Iterator[None]:
    """DoWhy takes hidden nodes, and columns outside the graph, for typing errors."""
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
