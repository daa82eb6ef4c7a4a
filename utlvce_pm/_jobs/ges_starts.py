"""The starting graphs of `discover(method="ges")`."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from utlvce_pm._data.names import positions
from utlvce_pm._graphs.arguments import generator
from utlvce_pm._graphs.coerce import Candidates, as_candidates
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._jobs.select import MOST_PRUNED
from utlvce_pm._parallel import progress_bar, run_all
from utlvce_pm._search.greedy_equivalence import ges_pattern

_POOLED = "pooled"
_MOST_ENVIRONMENTS = 5


def ges_graphs(
    problem: Problem, choice: Hashable | None, seed: int, n_jobs: int | None, progress: bool | None
) -> Candidates:
    """Pruning cannot turn an edge round, so by default several samples each propose directions."""
    moments = problem.moments.bounded()
    names = [problem.data.names[e] for e in problem.environment_order]
    samples: dict[str, tuple[np.ndarray, float]] = {}
    if choice is None or (choice == _POOLED and choice not in names):
        samples["GES"] = moments.pooled, moments.total
        most = _MOST_ENVIRONMENTS if choice is None and len(names) > 1 else 0
        chosen = np.argsort(-moments.sizes, kind="stable")[:most].tolist()
    else:
        chosen = positions([choice], names, "ges_environment")
    for e in chosen:
        samples[f"GES ({names[e]})"] = moments.covariances[e], moments.sizes[e]

    with progress_bar(progress, "Running GES", len(samples), "samples") as bar:
        patterns = run_all(ges_pattern, list(samples.values()), n_jobs, bar)
    distinct: dict[bytes, tuple[str, np.ndarray]] = {}
    for label, pattern in zip(samples, patterns, strict=True):
        distinct.setdefault(pattern.tobytes(), (label, pattern))
    # Members are listed in the canonical order, so that the columns' order cannot matter.
    return as_candidates(
        dict(distinct.values()),
        range(moments.n_variables),
        most=MOST_PRUNED // len(distinct),
        rng=generator(seed),
    )
