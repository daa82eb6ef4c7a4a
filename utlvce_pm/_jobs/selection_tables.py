"""The record of a selection: how each candidate did, and what was deleted from the winner."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from utlvce_pm._jobs.problem import Problem
from utlvce_pm._search.selection import Choice


def candidate_table(
    problem: Problem,
    dags: Mapping[Hashable, np.ndarray],
    choices: Sequence[Choice],
    best: int,
    *,
    validated: bool,
) -> pd.DataFrame:
    """One row a candidate, the best first, with every variable that may be a target as one."""
    offset, rows = problem.moments.loss_offset, []
    for k, dag in enumerate(dags.values()):
        edges = int(dag.sum())
        if validated:  # each candidate with its own best number of latents, averaged over splits
            entries = [min((at[k] for at in c.entries), key=lambda e: e.value) for c in choices]
        else:
            entries = [choices[best].entries[choices[best].level][k]]
        structures = [entry.estimate.structure for entry in entries]
        average = np.mean if validated else sum
        row = {
            "edges": edges,
            "pruned": average([edges - int(structure.graph.sum()) for structure in structures]),
            "n_latents": average([structure.n_latents for structure in structures]),
            "loss": offset + np.mean([entry.estimate.loss for entry in entries]),
            "score": offset + np.mean([entry.value for entry in entries]),
        }
        if validated:
            row["splits_won"] = sum(choice.winner == k for choice in choices)
        rows.append(row | {"chosen": k == choices[best].winner})
    table = pd.DataFrame(rows, pd.Index(list(dags), name="candidate", tupleize_cols=False))
    return table.sort_values("score", kind="stable")


def path_table(problem: Problem, choice: Choice) -> pd.DataFrame:
    """Each deletion that was tried on the winner: its edges first, then its targets."""
    names, offset = problem.variables, problem.moments.loss_offset
    paths = {
        "edges": choice.entries[choice.level][choice.winner].path,
        "targets": choice.target_path,
    }
    rows = [
        (stage, " -> ".join(str(names[k]) for k in step.item), offset + step.value, step.accepted)
        for stage, path in paths.items()
        for step in path
    ]
    return pd.DataFrame(rows, columns=["stage", "deleted", "score", "accepted"]).rename_axis("step")
