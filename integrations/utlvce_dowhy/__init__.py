"""UT-LVCE as a DoWhy plugin: discovery, and effects that survive hidden confounding.

Start with `causal_model`, or with `register` to use `CausalModel.learn_graph`. Importing this
package changes nothing in DoWhy.
"""

from utlvce_dowhy._graph import result_of, to_graph
from utlvce_dowhy._hooks import register
from utlvce_dowhy._model import causal_model, estimate_effect
from utlvce_dowhy._registry import add_method, get_method, list_methods

__all__ = [
    "add_method",
    "causal_model",
    "estimate_effect",
    "get_method",
    "list_methods",
    "register",
    "result_of",
    "to_graph",
]
