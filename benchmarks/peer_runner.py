"""Run one peer on one problem. `peers.py` starts this with the peers' own Python."""

from __future__ import annotations

import json
import resource
import sys
import time
from typing import Any

import numpy as np


def utlvce_fit(samples: list[np.ndarray], dag: np.ndarray) -> dict[str, Any]:
    from utlvce.score import Score

    # The settings that the package's own top-level functions use by default.
    score = Score(samples, 2, None, False, 1000, 1e-3, 1e-5, 5, 1e-5, 1, B_solver="grad")
    model = score.score_dag(dag, set(range(len(dag))))[0]
    psi = [np.diag(variances) for variances in model.psis]
    return {"weights": model.B, "loadings": model.gamma.T, "noise": model.omegas, "psi": psi}


def utlvce(samples: list[np.ndarray], _: np.ndarray) -> dict[str, Any]:
    import utlvce

    graph, targets, _ = utlvce.equivalence_class_w_ges(samples)
    return {"graph": graph, "targets": sorted(targets)}


def gnies(samples: list[np.ndarray], _: np.ndarray) -> dict[str, Any]:
    import gnies

    _, graph, targets = gnies.fit(samples, approach="rank")
    return {"graph": graph, "targets": sorted(targets)}


def permscore(samples: list[np.ndarray], _: np.ndarray) -> dict[str, Any]:
    import permscore

    result = permscore.PermScore(seed=0).fit(samples).result_
    return {"graph": result.graph, "targets": sorted(result.targets)}


if __name__ == "__main__":
    name, problem_file, answer_file, cap = sys.argv[1:]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(cap), int(cap) + 5))
    problem = np.load(problem_file)
    __import__(name.removesuffix("_fit"))  # importing is not timed
    method = {f.__name__: f for f in (utlvce_fit, utlvce, gnies, permscore)}[name]
    arguments = list(problem["samples"]), problem["dag"]
    start = time.process_time()
    answer = method(*arguments)
    answer["seconds"] = time.process_time() - start
    with open(answer_file, "w") as file:  # noqa: PTH123
        json.dump(answer, file, default=lambda value: np.asarray(value).tolist())
