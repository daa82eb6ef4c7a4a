"""How well `discover`, with default settings, recovers the truth in each scenario."""

from __future__ import annotations

from functools import partial

import numpy as np

import utlvce_pm as ut
from harness import Row, graded, parser, repeated, show, timed, warm_up
from scenarios import SCENARIOS, draw
from utlvce_pm._fit.restarts import best_fit
from utlvce_pm._jobs.discover import climber_of, search
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._parallel import one_thread


def trial(name: str, seed: int) -> Row:
    truth = draw(name, seed)
    result, seconds = timed(ut.discover, truth.data, "environment")
    exact = result.equivalence_class == truth.equivalence_class
    is_truth = exact and result.n_latents == truth.n_latents
    return graded(result, truth) | {
        "exact class": exact,
        "right latents": result.n_latents == truth.n_latents,
        "worse score than the truth": not is_truth and search_failed(result, truth),
        "seconds": seconds,
    }


def search_failed(result: ut.Result, truth: ut.simulate.Simulation) -> bool:
    """Whether the true structure beats the answer on the score that the search minimises."""
    problem = Problem.of(result.fit.data, None, "full")
    structure = problem.structure(truth.dag, truth.targets, truth.n_latents)
    structure = structure.permuted(problem.variable_order)
    with one_thread():
        start = best_fit(problem.layout(structure), np.random.default_rng(0)).parameters
        found = search(problem, result.settings["n_latents"], result.settings["seed"], None, False)
        return climber_of(problem).score(structure, start).beats(found[0])


if __name__ == "__main__":
    options = parser(__doc__, trials=30)
    options.add_argument("names", nargs="*", default=[s for s in SCENARIOS if s != "p200"])
    given = options.parse_args()
    warm_up()
    show(
        f"Means over {given.trials} problems",
        ({"scenario": s, **repeated(partial(trial, s), given).mean()} for s in given.names),
    )
