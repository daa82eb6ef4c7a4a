"""What each term of the model buys: `discover` with and without it, where it should matter."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np

import utlvce_pm as ut
from harness import FRESH, Row, parser, seeds, show, warm_up
from scenarios import draw, with_offsets
from studies import STUDIES, Study, directed_edges, simulated
from utlvce_pm._fit.score import Score
from utlvce_pm._model import structure_prior
from utlvce_pm._model.blocks import DriftOffsets, MeanTerms
from utlvce_pm._model.likelihood import BEND, CENTRE
from utlvce_pm._model.parameters import Structure

Removal = AbstractContextManager[Any]


def ruled_out(has_it: Callable[[Structure], Any]) -> Removal:
    usual = structure_prior.StructurePrior.log_density
    return patch.object(
        structure_prior.StructurePrior,
        "log_density",
        lambda prior, structure: usual(prior, structure) - 1e7 * bool(has_it(structure)),
    )


def held(term: int, value: float) -> Removal:
    is_it = np.arange(len(MeanTerms.prior_mean)) == term
    return patch.multiple(
        MeanTerms,
        prior_mean=np.where(is_it, value, MeanTerms.prior_mean),
        prior_sd=np.where(is_it, 0.02, MeanTerms.prior_sd),
        encode=lambda _, parameters: np.where(is_it, value, parameters.mean_terms),
    )


def prior_of_hits(instead: Callable[..., float]) -> Removal:
    return patch.object(structure_prior, "log_prior_of_hits", instead)


def fixed_odds(states: np.ndarray, *_: np.ndarray) -> float:
    return float(-np.count_nonzero(states) * np.log(len(states)))


_LEARNT = structure_prior.log_prior_of_hits
TERMS: dict[str, tuple[Removal, list[str]]] = {
    "drift by variable": (patch.object(DriftOffsets, "prior_sd", 0.02), ["uneven-drift"]),
    "bend": (held(BEND, -20), ["saturating", "light-tunnel"]),
    "trust": (ruled_out(lambda s: s.trust < np.inf), ["saturating", "light-tunnel"]),
    "slow edges": (ruled_out(lambda s: s.slow), ["gene-networks"]),
    "loops": (ruled_out(lambda s: s.loops), ["feedback"]),
    "confounded pairs": (ruled_out(lambda s: len(s.pair_ends)), ["pairs"]),
    "free means": (ruled_out(lambda s: s.free_means), ["offsets"]),
    "spared variables": (ruled_out(lambda s: s.n_spared), ["local-latents", "light-tunnel"]),
    "shared sign": (held(CENTRE, 0), ["faint-screen"]),
    "learnt hits": (
        patch.multiple(
            structure_prior, log_prior_of_hits=fixed_odds, log_prior_of_free_choice=fixed_odds
        ),
        ["faint-screen"],
    ),
    "other places": (patch.object(Score, "_other_places", lambda *_: 0.0), ["faint-screen"]),
    "shared first label": (
        prior_of_hits(lambda states, groups: _LEARNT(states, np.arange(len(groups)))),
        ["doses"],
    ),
}


def study(case: str, seed: int) -> Study:
    rng = np.random.default_rng([seed, 3])
    if case == "offsets":
        return simulated(case, with_offsets(draw("confounded", seed), seed))
    if case not in ("uneven-drift", "local-latents", "faint-screen"):
        return simulated(case, draw(case, seed))
    changes = {"hits": 0, "conditions": 20, "rows": 100} if case == "faint-screen" else {}
    truth = draw("drugs", seed, **changes | ({} if case == "uneven-drift" else {"n_latents": 0}))
    made, p = simulated(case, truth), len(truth.weights)
    codes, labels = truth.data["environment"].factorize()
    noise = np.sqrt(truth.noise_variances.to_numpy()[0])
    if case == "uneven-drift":  # a fifth of the variables drift far more than the rest
        added = rng.normal(0, np.where(np.arange(p) < p / 5, 0.3, 0.03), (len(labels), p))[codes]
    elif case == "local-latents":  # two hidden causes, each of four variables
        added = rng.normal(size=(len(codes), 2)) @ (rng.permutation(p) // 4 == [[0], [1]])
    else:  # each condition lowers a gene of its own, by two to eight standard errors
        added = -(np.eye(p + 1, p, -1) * rng.uniform(0.2, 0.8, p))[codes]
        targets = {e: [j] for e, j in zip(labels[1:], truth.weights, strict=True)}
        made = replace(made, targets=targets)
    data = truth.data.copy()
    data[made.variables] += added * noise @ np.linalg.inv(np.eye(p) - truth.weights.to_numpy())
    return replace(made, data=data)


@cache
def grades(term: str | None, case: str, trials: range) -> np.ndarray:
    """(problem, edge F1 or pair F1)."""
    rows = []
    for each in STUDIES[case]() if case in STUDIES else (study(case, seed) for seed in trials):
        with TERMS[term][0] if term else nullcontext():
            result = ut.discover(each.data, "environment", baseline=each.baseline)
        hits = result.interventions
        found = set(zip(hits["environment"], hits["variable"], strict=True))
        true = {(e, j) for e, hit in each.targets.items() for j in hit}
        pair_f1 = 2 * len(found & true) / (len(found) + len(true))
        rows.append((each.edge_f1(directed_edges(result)), pair_f1))
    return np.reshape(rows, (-1, 2))


def table(terms: list[str], trials: range) -> Iterator[Row]:
    for term in terms:
        for case in TERMS[term][1]:
            whole, without = grades(None, case, trials), grades(term, case, trials)
            if len(whole):
                row: dict[str, Any] = {"term": term, "case": case, "n": len(whole)}
                for k, name in enumerate(("edge F1", "pair F1")):
                    row |= {name: whole[:, k].mean(), f"{name} without": without[:, k].mean()}
                yield row


if __name__ == "__main__":
    arguments = parser(__doc__, trials=5, first_seed=FRESH)
    arguments.add_argument("terms", nargs="*", default=list(TERMS))
    given = arguments.parse_args()
    warnings.simplefilter("ignore", ut.UtlvceWarning)
    warm_up()
    show("Ablation", table(given.terms, seeds(given)))
