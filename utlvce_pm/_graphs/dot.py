"""Graphviz's DOT language.

It is written here, with every name quoted, because pydot's writer takes `a:b` for a port, `<b>`
for HTML and `node` for a keyword. Parsing is left to pydot.
"""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Mapping
from typing import Any

import networkx as nx
import pydot

from utlvce_pm._errors import InputError

_ESCAPES = {"\\": r"\\", '"': r"\"", "\n": r"\n", "\r": r"\r", "\t": r"\t"}
_UNESCAPES = {escaped: character for character, escaped in _ESCAPES.items()} | {"\\\n": ""}
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*)"', re.DOTALL)


def to_dot(graph: nx.DiGraph) -> str:
    """The DOT text of a graph whose names are text. Targets are drawn as boxes."""
    lines = ["digraph {"]
    for node, attributes in graph.nodes(data=True):
        look = {"shape": "box"} if attributes.get("target") else {}
        lines.append(f"  {_quote(node)}{_attribute_list(attributes | look)};")
    for cause, effect, attributes in graph.edges(data=True):
        # To Graphviz a `weight` is a layout hint, which may be neither negative nor a fraction.
        shown = {"coefficient" if key == "weight" else key: v for key, v in attributes.items()}
        if not attributes.get("directed", True):
            shown["dir"] = "none"
        lines.append(f"  {_quote(cause)} -> {_quote(effect)}{_attribute_list(shown)};")
    return "\n".join([*lines, "}", ""])


def _quote(text: str) -> str:
    return '"' + "".join(_ESCAPES.get(character, character) for character in text) + '"'


def _attribute_list(attributes: Mapping[str, Any]) -> str:
    pairs = [
        f"{key if key.isidentifier() else _quote(key)}="
        + (str(value).lower() if isinstance(value, bool) else _quote(str(value)))
        for key, value in attributes.items()
    ]
    return f" [{', '.join(pairs)}]" if pairs else ""


def from_dot(text: str) -> nx.DiGraph:
    """The nodes, with their labels, and the edges; an undirected one in both directions."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:  # pydot prints its parse errors
        parsed = pydot.graph_from_dot_data(text)
    if not parsed:
        reason = printed.getvalue().strip().rpartition("\n")[2]
        raise InputError(f'It is not valid DOT ({reason}). Put names such as "p44/42" in quotes.')
    if len(parsed) > 1:
        raise InputError(f"It holds {len(parsed)} graphs. Give each one a file of its own.")
    graph = nx.DiGraph()
    direction = "forward" if parsed[0].get_type() == "digraph" else "none"
    _add_block(graph, parsed[0].obj_dict, {"dir": direction})
    return graph


def _add_block(
    graph: nx.DiGraph, block: Mapping[str, Any], edge_defaults: dict[str, Any]
) -> list[str]:
    """Add a graph's or a subgraph's statements in order, and return the nodes that it names."""
    statements = [
        (kind, statement)
        for kind in ("nodes", "edges", "subgraphs")
        for group in block[kind].values()
        for statement in group
    ]
    named = []
    for kind, statement in sorted(statements, key=lambda pair: pair[1]["sequence"]):
        attributes = statement["attributes"]
        if kind == "subgraphs":
            named += _add_block(graph, statement, edge_defaults)
        elif kind == "edges":
            tails, heads = (
                [_name(end)] if isinstance(end, str) else _add_block(graph, end, edge_defaults)
                for end in statement["points"]
            )
            for tail in tails:
                for head in heads:
                    _add_edge(graph, tail, head, edge_defaults | dict(attributes))
            named += tails + heads
        elif statement["name"].lower() == "edge":
            edge_defaults = edge_defaults | dict(attributes)
        elif statement["name"].lower() not in ("node", "graph"):
            node = _name(statement["name"])
            graph.add_node(node)
            if attributes.get("label") not in (None, r'"\N"'):
                graph.nodes[node]["label"] = _name(attributes["label"])
            named.append(node)
    return named


def _add_edge(graph: nx.DiGraph, tail: str, head: str, attributes: Mapping[str, Any]) -> None:
    """Go by the arrowheads that Graphviz would draw."""
    direction = _name(attributes["dir"])
    shapes = {end: _name(attributes.get(end, "normal")) for end in ("arrowhead", "arrowtail")}
    at_head = shapes["arrowhead"] if direction in ("forward", "both") else "none"
    at_tail = shapes["arrowtail"] if direction in ("back", "both") else "none"
    if "none" not in (at_head, at_tail) or "odot" in (at_head, at_tail):
        raise InputError(
            f"The edge between {tail!r} and {head!r} is bidirected or has a circle mark. "
            "Direct it, remove it, or make it undirected with dir=none."
        )
    if at_tail == "none":
        graph.add_edge(tail, head)
    if at_head == "none":
        graph.add_edge(head, tail)


def _name(token: str) -> str:
    """An identifier without its quotes, its escapes and its port."""
    if quoted := _QUOTED.match(token):
        return re.sub(r"(?s)\\.", lambda found: _UNESCAPES.get(found[0], found[0]), quoted[1])
    return token.partition(":")[0]
