"""Everything that is changed in DoWhy, which has no entry points for plugins."""

from __future__ import annotations

import functools
import sys
from types import ModuleType
from typing import Any

from dowhy import CausalModel

from utlvce_dowhy import _estimator


def register() -> None:
    """Make `learn_graph("utlvce", ...)` and its dotted names work. Calling it again is harmless."""
    # Late, as nothing else needs the learners: a proposal to remove them is open (dowhy 1039).
    from utlvce_dowhy import _learner

    sys.modules["dowhy.graph_learners.utlvce"] = _learner
    register_estimator()
    if not hasattr(CausalModel.init_graph, "adopts_utlvce"):
        _wrap_init_graph(_learner)


def register_estimator() -> None:
    sys.modules["dowhy.causal_estimators.latent_scm_estimator"] = _estimator


def _wrap_init_graph(learner: ModuleType) -> None:
    """A learner never sees its model, so the two meet where `learn_graph` hands the graph over."""
    original = CausalModel.init_graph

    @functools.wraps(original)
    def init_graph(self: CausalModel, graph: Any, *arguments: Any, **options: Any) -> None:
        if not arguments:  # DoWhy 0.14's `learn_graph` omits this required argument
            options.setdefault("identify_vars", False)
        original(self, graph, *arguments, **options)
        if isinstance(graph, learner.LearntGraph):
            learner.adopt(self)

    vars(init_graph)["adopts_utlvce"] = True
    CausalModel.init_graph = init_graph
