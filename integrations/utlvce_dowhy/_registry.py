"""The named methods that lead from data to a graph."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import utlvce_pm as ut
from utlvce_dowhy._graph import FittedClass
from utlvce_dowhy._names import spelt_as

PREFIX = "utlvce"
Method = Callable[..., Any]


def list_methods() -> list[str]:
    """The names that `learn_graph` takes. Plain "utlvce" stands for "utlvce.discover"."""
    return [f"{PREFIX}.{name}" for name in _METHODS]


def get_method(name: str) -> Method:
    """The function behind a name, with or without "utlvce.". Call it as `method(data, ...)`."""
    short = "discover" if name == PREFIX else str(name).removeprefix(f"{PREFIX}.")
    spelt_as(f"{PREFIX}.{short}", list_methods(), "the registry")
    return _METHODS[short]


def add_method(name: str, method: Method, *, replace: bool = False) -> None:
    """Offer `method(data, **options)` as "utlvce.<name>".

    It is given `ut.Environments`, and returns a `Result`, `Posterior`, `Fit`, `EquivalenceClass`
    or networkx DAG. Only the first three can estimate effects.
    """
    short = name.removeprefix(f"{PREFIX}.") if isinstance(name, str) else ""
    if short in ("", PREFIX) or not callable(method):
        raise ut.InputError(f"Give a name of your own and a function, not {name!r} and {method!r}.")
    if short in _METHODS and not replace:
        raise ut.InputError(f"{name!r} is taken. Choose another name, or pass replace=True.")
    _METHODS[short] = method


def _imec(
    data: Any, dag: Any = None, *, environment: Hashable | None = None, **options: Any
) -> ut.EquivalenceClass:
    """The class of `dag` and `targets` or `interventions`. The hidden causes are always found."""
    data = ut.Environments(data, environment)
    if isinstance(options.get("interventions"), Mapping | pd.DataFrame):
        return FittedClass(_with_interventions(data, dag, **options))
    if "targets" in options:
        options |= _just_these(options.pop("targets"), data)
    found = ut.discover(data, **options) if dag is None else ut.select_targets(data, dag, **options)
    return FittedClass(found)


def _just_these(targets: Any, data: ut.Environments) -> dict[str, list[Hashable]]:
    """As for `ut.fit`, None is every variable, and a single environment has no targets."""
    if len(data) == 1:
        return {}
    is_one = isinstance(targets, str) or not isinstance(targets, Iterable)
    given = data.variables if targets is None else [targets] if is_one else targets
    known = [spelt_as(name, data.variables, "targets") for name in given]
    others = [name for name in data.variables if name not in known]
    return {"known_targets": known, "known_non_targets": others}


def _with_interventions(
    data: ut.Environments, dag: Any, interventions: Any, targets: Any = None, **options: Any
) -> ut.Result:
    """A search settles the graph, if none is given, and the number of hidden causes."""
    options["known_interventions"] = interventions
    found = ut.discover(data, **options) if dag is None else _interventions(data, dag, **options)
    fit = ut.fit(
        data,
        found.graph,
        targets,
        found.n_latents,
        options.get("latent_covariance", "full"),
        interventions=_with_kinds(interventions, found.interventions),
        confounded_pairs=found.confounded_pairs,
        measurement_noise=bool(found.fit.measurement_variances.any()),
    )
    return ut.Result.from_fit(fit)


def _with_kinds(given: Any, found: pd.DataFrame) -> pd.DataFrame:
    """The rows of `found` that were given. Unstated kinds would otherwise all be "gain"."""
    if isinstance(given, pd.DataFrame):
        pairs = list(zip(given["environment"], given["variable"], strict=True))
    else:
        listed = {e: [hit] if np.isscalar(hit) else hit or () for e, hit in given.items()}
        pairs = [(e, name) for e, names in listed.items() for name in names]
    wanted = {(str(e), str(name)) for e, name in pairs}
    rows = zip(found["environment"], found["variable"], strict=True)
    return found.loc[[(str(e), str(name)) in wanted for e, name in rows]]


def _interventions(
    data: Any, dag: Any = None, *, environment: Hashable | None = None, **options: Any
) -> ut.Result:
    """What each environment disturbed, and the hidden causes, with the graph held at `dag`."""
    data = ut.Environments(data, environment)
    if dag is None:
        raise ut.InputError("Pass the graph as dag=, or use 'utlvce.discover' to find it too.")
    given = dag if isinstance(dag, nx.DiGraph) and options.get("feedback") is True else None
    given = given or ut.EquivalenceClass(dag).dag
    if isinstance(dag, np.ndarray):  # a matrix without labels is in the data's order
        given = nx.relabel_nodes(given, dict(enumerate(data.variables)))
    graph = nx.relabel_nodes(given, lambda name: spelt_as(name, data.variables, "dag"))
    graph.add_nodes_from(data.variables)
    absent = list(nx.non_edges(graph))
    found = ut.discover(data, required_edges=list(graph.edges), forbidden_edges=absent, **options)
    # Holding the graph was no knowledge of its directions, so the class must not inherit it.
    return dataclasses.replace(ut.Result.from_fit(found.fit), settings=found.settings)


def _late(name: str, **fixed: Any) -> Method:
    """Looked up when called, so that importing the plugin does not load PyMC."""

    def method(data: Any, *arguments: Any, **options: Any) -> Any:
        return getattr(ut, name)(data, *arguments, **fixed, **options)

    return method


_METHODS: dict[str, Method] = {
    "discover": _late("discover"),
    "ges": _late("discover", method="ges"),
    "select": _late("select"),
    "score": _late("fit"),
    "targets": _late("select_targets"),
    "interventions": _interventions,
    "imec": _imec,
    "posterior": _late("sample_posterior"),
    "stability": _late("stability"),
}
