"""Pictures of results. Each function draws on `ax`, or on axes of its own, and returns them."""

from utlvce_pm._plots.disturbances import interventions
from utlvce_pm._plots.fitted import candidates, pruning_path, strengths
from utlvce_pm._plots.graphs import against_truth, graph
from utlvce_pm._plots.probabilities import (
    edge_probabilities,
    effect,
    intervention_probabilities,
    target_probabilities,
)
from utlvce_pm._plots.validation import validation

__all__ = [
    "against_truth",
    "candidates",
    "edge_probabilities",
    "effect",
    "graph",
    "intervention_probabilities",
    "interventions",
    "pruning_path",
    "strengths",
    "target_probabilities",
    "validation",
]
