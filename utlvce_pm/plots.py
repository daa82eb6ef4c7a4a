"""Pictures of results. Each function draws on `ax`, or on axes of its own, and returns them."""

from utlvce_pm._plots.fitted import candidates, pruning_path, strengths
from utlvce_pm._plots.graphs import against_truth, graph
from utlvce_pm._plots.probabilities import edge_probabilities, effect, target_probabilities

__all__ = [
    "against_truth",
    "candidates",
    "edge_probabilities",
    "effect",
    "graph",
    "pruning_path",
    "strengths",
    "target_probabilities",
]
