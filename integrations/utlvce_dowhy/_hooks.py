"""Everything that is changed in DoWhy, which has no entry points for plugins."""

from __future__ import annotations

import inspect
import sys

from dowhy import CausalModel

from utlvce_dowhy import _estimator, _learner


def register() -> None:
    """Make `learn_graph("utlvce", ...)` and its dotted names work. Calling it again is harmless."""
    sys.modules["dowhy.graph_learners.utlvce"] = _learner
    register_estimator()
    if _learn_graph_is_broken():
        CausalModel.init_graph.__defaults__ = (False,)  # as in CausalModel's constructor


def register_estimator() -> None:
    sys.modules["dowhy.causal_estimators.latent_scm_estimator"] = _estimator


def _learn_graph_is_broken() -> bool:
    """DoWhy 0.14's `learn_graph` calls `init_graph` without its required `identify_vars`."""
    *_, last = inspect.signature(CausalModel.init_graph).parameters.values()
    is_required = last.name == "identify_vars" and last.default is last.empty
    return is_required and ("graph",) in CausalModel.learn_graph.__code__.co_consts
