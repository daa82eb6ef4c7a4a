"""The named methods that lead from data to a graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import utlvce_pm as ut
from utlvce_pm._errors import unknown_name

PREFIX = "utlvce"
Method = Callable[..., Any]


def list_methods() -> list[str]:
    """The names that `learn_graph` takes. Plain "utlvce" stands for "utlvce.discover"."""
    return [f"{PREFIX}.{name}" for name in _METHODS]


def get_method(name: str) -> Method:
    """The function behind a name, with or without "utlvce.". Call it as `method(data, ...)`."""
    short = "discover" if name == PREFIX else str(name).removeprefix(f"{PREFIX}.")
    if short not in _METHODS:
        raise unknown_name(f"{PREFIX}.{short}", list_methods(), "the registry")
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
    """The class of `dag` and `targets`; whichever of the two is not given is found."""
    data = ut.Environments(data, environment)
    if dag is None:
        return ut.discover(data, **options).equivalence_class
    if "targets" not in options:
        return ut.select_targets(data, dag, **options).equivalence_class
    fit = ut.fit(data, dag, n_latents=options.pop("n_latents", 0), **options)
    return ut.EquivalenceClass(fit.dag, fit.targets)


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
    "imec": _imec,
    "posterior": _late("sample_posterior"),
}
