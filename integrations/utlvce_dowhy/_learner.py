"""The `GraphLearner` behind `CausalModel.learn_graph("utlvce")`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import pandas as pd
from dowhy import CausalModel
from dowhy.graph_learner import GraphLearner

from utlvce_dowhy._frames import (
    check_options,
    checked_frame,
    statistics,
    taken_for_reading,
    with_labels_as_text,
)
from utlvce_dowhy._graph import KEY, Source, best_result, source_of, to_graph, warn_if_open
from utlvce_dowhy._latent_model import LatentModel
from utlvce_dowhy._registry import PREFIX, get_method


class LearntGraph(nx.DiGraph):
    """Tells the hook in `CausalModel.init_graph` that the graph comes from this learner."""


class UTLVCE(GraphLearner):
    """Runs a method of the registry. DoWhy derives this class's name from "utlvce"."""

    def __init__(
        self,
        data: pd.DataFrame,
        method_name: str = PREFIX,
        *arguments: Any,
        environment: Hashable | None = None,
        columns: Iterable[Hashable] | None = None,
        hidden: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(checked_frame(data), method_name)
        check_options(options)
        self._reading = taken_for_reading(options)
        self._method, self._arguments, self._options = get_method(method_name), arguments, options
        self._environment, self._columns, self._hidden = environment, columns, hidden
        self.result: Any = None

    def learn_graph(self) -> nx.DiGraph:
        label = self._environment
        data = statistics(self._data, label, self._columns, **self._reading)
        self.result = self._method(data, *self._arguments, **self._options)
        graph = LearntGraph(to_graph(self.result, hidden=self._hidden, environment=label))
        graph.add_nodes_from(data.variables)
        graph.graph[KEY] = Source(self.result, label)
        self._labels = list(graph)
        self._adjacency_matrix = nx.to_numpy_array(graph, weight=None)
        return graph


def adopt(model: CausalModel) -> None:
    """Make a model that has just learnt its graph behave as one from `causal_model`."""
    source = source_of(model)
    model._data = with_labels_as_text(model._data, source.environment, best_result(source.answer))
    if type(model) is CausalModel:  # a user's own subclass keeps its methods
        model.__class__ = LatentModel
    if len(question := [*model._treatment, *model._outcome]) == 2:
        warn_if_open(source.answer, *question)
