"""The `GraphLearner` behind `CausalModel.learn_graph("utlvce")`."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import pandas as pd
from dowhy import CausalModel
from dowhy.graph_learner import GraphLearner

from utlvce_dowhy._frames import check_options, checked_frame, statistics
from utlvce_dowhy._graph import KEY, Source, to_graph
from utlvce_dowhy._registry import PREFIX, get_method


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
        self._method, self._arguments, self._options = get_method(method_name), arguments, options
        self._environment, self._columns, self._hidden = environment, columns, hidden
        self.result: Any = None
        # DoWhy tells a learner nothing of the question, which the warning on open effects needs.
        caller = sys._getframe(1).f_locals.get("self")
        asked = [*caller._treatment, *caller._outcome] if isinstance(caller, CausalModel) else []
        self._question = asked if len(asked) == 2 else []

    def learn_graph(self) -> nx.DiGraph:
        data = statistics(self._data, self._environment, self._columns)
        self.result = self._method(data, *self._arguments, **self._options)
        graph = to_graph(self.result, *self._question, hidden=self._hidden)
        graph.add_nodes_from(data.variables)
        graph.graph[KEY] = Source(self.result, self._environment)
        self._labels = list(graph)
        self._adjacency_matrix = nx.to_numpy_array(graph, weight=None)
        return graph
