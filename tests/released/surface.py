"""The public surface as plain data: what `signatures.json` and `flags.json` hold."""

import argparse
import inspect

import utlvce_dowhy
import utlvce_pm as ut
from utlvce_pm._cli.arguments import parser

_MODULES = {
    "ut": ut,
    "ut.datasets": ut.datasets,
    "ut.metrics": ut.metrics,
    "ut.plots": ut.plots,
    "ut.simulate": ut.simulate,
    "utlvce_dowhy": utlvce_dowhy,
}
_NEVER_MADE_DIRECTLY = (ut.Fit, ut.Posterior, ut.Result, ut.Stability)
_PROTOCOLS = ("__len__", "__iter__", "__contains__")


def python_names():
    """For each name, its parameters as [name, kind, default], or None if it is never called."""
    names = {}
    for prefix, module in _MODULES.items():
        for name in module.__all__:
            value = getattr(module, name)
            names[f"{prefix}.{name}"] = _parameters(value)
            if inspect.isclass(value):
                for member in _members(value):
                    names[f"{prefix}.{name}.{member}"] = _parameters(getattr(value, member, None))
    return names


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("utlvce")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if name[0] != "_" or name in _PROTOCOLS)


def _parameters(value):
    if inspect.isclass(value):
        if issubclass(value, BaseException) or value in _NEVER_MADE_DIRECTLY:
            return None
    elif not (inspect.isfunction(value) or inspect.ismethod(value)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
    ]


def flags():
    """For each "command --flag", its default and some ways to give it values."""
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {"default": repr(action.default), "values": _examples(action)}
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings
        if action.dest != "help"
    }


def _examples(action):
    if action.choices:
        return [[choice] for choice in action.choices]
    word = {int: "2", float: "0.5"}.get(action.type, "a")
    counts = {None: [1], "?": [0, 1], "+": [1, 3], "*": [0, 3]}.get(action.nargs, [action.nargs])
    return [[word] * count for count in counts]
